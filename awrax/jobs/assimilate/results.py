"""An assimilation's summary, table of scores and report."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.progress import log, warn_of
from awrax.inputs.grids.domain import LUMPED
from awrax.inputs.weather.derivation import derived_attrs
from awrax.inputs.weather.forcing import date_of
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.forecasts import scores as forecast_scores
from awrax.jobs.assimilate.forecasts.files import forecast_dataset, forecasts_of
from awrax.jobs.assimilate.forecasts.page import forecast_sections, learned_section, outlook_section
from awrax.jobs.assimilate.observations import ObservationSet
from awrax.jobs.assimilate.page import assimilation_sections
from awrax.jobs.assimilate.passes.resume import Progress
from awrax.jobs.assimilate.statistics import COUNTS, STAGES, Sums, scores
from awrax.pages.page import inputs_notice, render_page
from awrax_calibration.assimilation.water_balance import ErrorSizes

MOST_REJECTED = 0.1  # of a set; more suggests the wrong unit or error
WORSE, MUCH_WORSE = 1.01, 1.1  # times the open loop's RMSE: for a set, and for one of its sites


def require_overlap(design: Design) -> None:
    """Refuse a set with no date in the period."""
    days = design.job.days
    for each in design.sets:
        if not each.dated_within(days):
            span = f"{date_of(days[0])} to {date_of(days[-1])}"
            raise design.job.config.error(
                f"assimilation.observations.{each.name}", f"has no value from {span}"
            )


class Results:
    """The summary of a finished analysis, and the files that go with it."""

    def __init__(self, design: Design, state: Progress, outlook: xr.Dataset | None) -> None:
        self._design, self._state, self._outlook = design, state, outlook
        self.summary = summary = _summary(design, state)
        warnings = summary.pop("warnings")
        if state.learned and design.method.is_filter:
            sizes = np.median(state.tuning.sizes, axis=1).tolist()
            errors = zip(ErrorSizes._fields, sizes, design.free_sizes, strict=True)
            summary["learned"] = {
                "from": str(date_of(design.past[0])),
                "to": str(date_of(design.past[-1])),
                "errors": {name: size for name, size, is_free in errors if is_free},
            }
        self._forecasts = (
            forecasts_of(design, state.record, state.correction, design.settings.forecast)
            if design.settings.leads
            else None
        )
        self._verified = self._forecasts and forecast_scores.verify(
            design, state.record, self._forecasts
        )
        if self._verified:
            summary["forecasts"] = forecast_scores.medians(self._verified)
            for each in (each for each in summary["forecasts"] if each["nse"] is not None):
                log.info(
                    "Median NSE at a lead of %(lead)d d, at %(gauges)s gauges: %(nse).3f, against "
                    "%(nse_corrected_open_loop).3f for the corrected open loop, "
                    "%(nse_autoregressive).3f for the autoregressive correction and "
                    "%(nse_open_loop).3f for the open loop",
                    each,
                )
            warnings += forecast_scores.losses_to_baseline(summary["forecasts"])
            warnings += forecast_scores.doubts(summary["forecasts"])
        warnings += filter(None, [state.warning])
        warn_of(warnings)
        summary["warnings"] = warnings

    def files(self, analysis: xr.Dataset) -> dict[str, Any]:
        design, state, summary = self._design, self._state, self.summary
        outcome, *sections = assimilation_sections(design, state.sums, summary, analysis)
        files: dict[str, Any] = {"scores.csv": _score_table(design, state.sums)}
        ahead = []
        if self._forecasts:
            files["forecasts.nc"] = forecast_dataset(design, self._forecasts)
        if self._forecasts and self._verified:
            files["forecast_scores.csv"] = self._verified.table
            ahead += forecast_sections(
                design, state.record, self._forecasts, self._verified, summary["forecasts"]
            )
        if self._outlook is not None:
            files["outlook.nc"] = self._outlook
            ahead.append(outlook_section(design, self._outlook))
        if "learned" in summary:
            ahead.append(learned_section(summary["learned"]))
        page = render_page("Assimilation", [outcome, *ahead, *sections], inputs_notice(analysis))
        return files | {"report.html": page}


def _summary(design: Design, outcome: Progress) -> dict[str, Any]:
    """The errors at the top are against the first withheld set."""
    sets, warnings = {}, []
    for each, sums in zip(design.sets, outcome.sums, strict=True):
        found = {
            k: None if np.isnan(v) else v.item() for k, v in scores(sums.by_day.sum(axis=1)).items()
        }
        found |= {key: int(found[key] or 0) for key in COUNTS}
        sets[each.name] = {"withheld": each.settings.withheld, **found}
        if found["scored"]:
            log.info(
                "RMSE against %s%s: %.4g in the open loop, %.4g in the background, %.4g analysed",
                each.name,
                " (withheld)" * each.settings.withheld,
                *(found[f"rmse_{stage}"] for stage in STAGES),
            )
        doubts = _doubts(found, sums, _site_names(design, each))
        warnings += [f"{each.name}: {doubt}" for doubt in doubts]
    summary: dict[str, Any] = {
        "method": design.settings.method,
        "members": design.members,
        "observations": sets,
        **derived_attrs(design.job.config, design.job.forcing),
    }
    for found in [own for own in sets.values() if own["withheld"]][:1]:
        summary |= {key: found[key] for key in ("rmse_open_loop", "rmse_analysis")}
    if not design.method.is_filter:
        summary |= dict(
            zip(("cost_background", "cost_analysis"), outcome.costs.tolist(), strict=True)
        )
    return summary | {"warnings": warnings}


def _doubts(found: dict[str, Any], sums: Sums, sites: list[str]) -> list[str]:
    """What is wrong with one set's outcome."""
    used, rejected, doubts = found["used"], found["rejected"], []
    if not used or rejected > MOST_REJECTED * (used + rejected):
        doubts.append(
            f"{used:,} values were used and {rejected:,} rejected; "
            "check their dates, unit, error and rescale"
        )
    if not found["scored"]:
        return doubts
    free, by_site = found["rmse_open_loop"], scores(sums.by_site[:, : len(sites)])
    harmed = np.flatnonzero(by_site["rmse_analysis"] > MUCH_WORSE * by_site["rmse_open_loop"])
    if worse := [stage for stage in STAGES[1:] if found[f"rmse_{stage}"] > WORSE * free]:
        errors = " and ".join(f"{found[f'rmse_{stage}']:.4g} in the {stage}" for stage in worse)
        doubts.append(
            f"assimilation is worse than the open loop, with an RMSE of {errors} against "
            f"{free:.4g}; check the errors, rescale and controls"
        )
    elif len(harmed):
        doubts.append(
            f"the analysis is worse than the open loop at {len(harmed):,} of {len(sites):,} sites, "
            f"such as {sites[harmed[0]]}; see scores.csv"
        )
    return doubts


def _site_names(design: Design, each: ObservationSet) -> list[str]:
    """A grid's cells have none."""
    if each.frames:
        return list(each.frames[0])
    domain = design.job.domain
    return list(domain.per_cell("catchment")) if domain.dims == LUMPED else []


def _score_table(design: Design, each_set: list[Sums]) -> pd.DataFrame:
    """A row for each set, and for each of its sites unless they are grid cells."""
    rows = []
    for each, sums in zip(design.sets, each_set, strict=True):
        sites = _site_names(design, each)
        columns = np.column_stack([sums.by_site.sum(axis=1), sums.by_site[:, : len(sites)]])
        rows.append(
            pd.DataFrame({"observations": each.name, "site": ["all", *sites], **scores(columns)})
        )
    return pd.concat(rows).astype(dict.fromkeys(COUNTS, int))
