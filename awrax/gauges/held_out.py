"""Score the years from `calibration.validate_from` apart, beside the simplest baseline."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.progress import counted
from awrax.gauges.results import (
    SERIES_DIMS,
    f_name,
    labels,
    medians,
    scored_series,
    series_of,
    step_in,
)
from awrax.gauges.study import Study
from awrax.gauges.unscored import some_of

VALIDATION, BASELINE = "validation_", "rival_"
MUCH_WORSE = 0.2  # in NSE


def baseline_text(step: str) -> str:
    season = " for the calendar month," * (step != "annual")
    return f"each gauge's mean flow{season} over the calibration years"


def scored_periods(study: Study, simulated: dict[str, np.ndarray]) -> xr.Dataset:
    """As `scored_series`. Where years are held out, their scores start with `validation_`."""
    if not (later := study.held_out):
        return scored_series(study, simulated)
    earlier, result = study.fitted, series_of(study, simulated)
    cut, baseline = len(earlier.scored), _seasonal_flow(study)
    for prefix, part, rows in ("", earlier, slice(cut)), (VALIDATION, later, slice(cut, None)):
        own = {name: values[rows] for name, values in simulated.items()}
        scores = scored_series(part, own).drop_dims(SERIES_DIMS, errors="ignore")
        baselines = scored_series(part, own | {"streamflow": baseline[rows]})
        scores = scores.assign(
            {BASELINE + k: baselines[k] for k in ("f", f"nse_{study.step.name}")}
        )
        scores["days"] = "catchment", np.isfinite(part.observed["streamflow"]).sum(axis=0)
        result.update({f"{prefix}{name}": each for name, each in scores.items()})
    return result.assign_coords(held_out=("time", np.arange(len(study.scored)) >= cut))


def validation_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """The held-out years' columns under their plain names, for the gauges that have any."""
    later = scores.filter(regex=f"^{VALIDATION}").rename(columns=lambda k: k[len(VALIDATION) :])
    return later.dropna(subset="f") if "f" in later else later.iloc[:0]


def period_medians(scores: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """For `calibration` and `validation`, or nothing if no years are held out."""
    if f"{VALIDATION}f" not in scores:
        return {}
    periods = {"calibration": scores.dropna(subset="f"), "validation": validation_scores(scores)}
    return {
        period: {
            "catchments": len(each),
            **medians(each),
            **{
                k: float(each[k].median())
                for k in (f"{BASELINE}nse_{step_in(scores)}", f"{BASELINE}f")
                if len(each)
            },
        }
        for period, each in periods.items()
    }


def period_lines(scores: pd.DataFrame) -> list[str]:
    """For the log."""
    step = step_in(scores)
    nse, baseline = f"nse_{step}", "mean flows" if step == "annual" else "monthly mean flows"
    return [
        f"{period} years: median {f_name(step)} {each['f']:.3f} and {step} NSE {each[nse]:.3f} at "
        f"{counted(each['catchments'], 'gauge')}; {baseline} score {each['rival_f']:.3f} "
        f"and {each[BASELINE + nse]:.3f}"
        for period, each in period_medians(scores).items()
        if each["catchments"]
    ]


def period_table(runs: dict[str, pd.DataFrame]) -> list[list[str]]:
    """A row for each run and period."""
    rows = [
        (f"{run}: {period} years" if len(runs) > 1 else f"{period.capitalize()} years", each)
        for run, scores in runs.items()
        for period, each in period_medians(scores).items()
    ]
    step = step_in(next(iter(runs.values())))
    names = labels(step) | {
        f"rival_nse_{step}": f"Baseline's {step} NSE",
        "rival_f": "Baseline's F",
    }
    shown = [key for key in names if any(key in each for _, each in rows)]
    return [["", "Gauges", *(names[key] for key in shown)]] + [
        [name, str(each["catchments"]), *(f"{each[k]:.3f}" if k in each else "" for k in shown)]
        for name, each in rows
    ]


def worse_when_held_out(scores: pd.DataFrame) -> list[str]:
    """Warnings, from the gauges that have both periods."""
    if (later := validation_scores(scores)).empty:
        return []
    step = step_in(scores)
    before, after = scores[f"nse_{step}"][later.index], later[f"nse_{step}"]
    fallen, warnings = after.index[before - after > MUCH_WORSE].tolist(), []
    if before.median() - after.median() > MUCH_WORSE:
        warnings.append(
            f"validation is much worse than calibration: the median {step} NSE falls from "
            f"{before.median():.3g} to {after.median():.3g}; the parameters may be overfitted, or "
            "the climate, the catchments or their ratings may have changed"
        )
    elif fallen:
        warnings.append(
            f"validation is much worse than calibration at {len(fallen)} of {len(later)} gauges, "
            f"whose {step} NSE falls by over {MUCH_WORSE}: {some_of(fallen)}"
        )
    if after.median() <= (baseline := later[f"{BASELINE}nse_{step}"].median()):
        warnings.append(
            f"validation is poor: the median {step} NSE is {after.median():.3g}, against "
            f"{baseline:.3g} for {baseline_text(step)}"
        )
    return warnings


def _seasonal_flow(study: Study) -> np.ndarray:
    """`(scored days, gauges)`. A month that was never observed takes the mean of all days."""
    month = pd.DatetimeIndex(study.dates).month * (study.step.name != "annual")
    flow = pd.DataFrame(study.fitted.observed["streamflow"])
    return flow.groupby(month[: len(flow)]).mean().reindex(month).fillna(flow.mean()).to_numpy()
