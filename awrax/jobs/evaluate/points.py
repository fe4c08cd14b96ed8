"""Score ET and soil moisture at flux towers and probes, as in Appendix 2 of Viney et al. (2015)."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import warn_of
from awrax.gauges.catchments import on_land
from awrax.gauges.coarse import as_daily
from awrax.gauges.flows import Areas
from awrax.gauges.observations import OBSERVED, in_model_units, read_observations
from awrax.gauges.scored_days import scored_days, within_records
from awrax.gauges.study import Given, Study, open_scored_job
from awrax.inputs.formats.locations import expand
from awrax.inputs.grids.domain import GRID, LUMPED, Domain
from awrax.inputs.grids.geometry import cells_holding
from awrax.inputs.normalise.sites import read_register
from awrax.settings.config import Config
from awrax_calibration.scores import LEAST_DAYS_IN_MONTH

KINDS = {"et": "ET", "soil_moisture": "soil moisture"}
LEAST_MONTHS = 3


def has_points(config: Config) -> bool:
    return any(getattr(config.settings.evaluation, name) for name in KINDS)


def open_points(config: Config, given: Given) -> Study:
    """A study whose gauges are the points, each of which is one cell."""
    settings = config.settings.evaluation
    listing = config.with_values("inputs", sites=settings.sites) if settings.sites else config
    read = {
        name: read_observations(listing, name, expand(config, f"evaluation.{name}", files))
        for name in KINDS
        if (files := getattr(settings, name))
    }
    ids = list(dict.fromkeys(id_ for each in read.values() for id_ in each.gauges))
    found = []

    def only_points(domain: Domain) -> Domain:
        found.append(_places(listing, domain, ids))
        return domain.keep(np.isin(domain.places, found[0]["place"]))

    deep = config.with_values("calibration", soil_depth=settings.soil_depth, validate_from=None)
    job = open_scored_job(deep, given, only_points)
    cells, (scored, _) = on_land(found[0], job.domain), scored_days(job)
    points, areas = cells["gauge"].tolist(), Areas(config, {})
    warnings = [
        f"point {id_} is left out: no land cell of the run holds it"
        for id_ in ids
        if id_ not in points
    ]
    observed = {}
    for name, each in read.items():
        daily = as_daily(name, each, points, scored)
        frame = in_model_units(config, OBSERVED[name], daily.gauges, areas)
        observed[name] = within_records(job, frame, scored).reindex(columns=points).to_numpy(float)
        months = _monthly(observed[name], np.array(scored).astype("datetime64[D]"))
        usable = (months.count() >= LEAST_MONTHS) & (months.std() > 0)
        need = f"{LEAST_MONTHS} months that differ, each with {LEAST_DAYS_IN_MONTH} observed days"
        if not usable.any():
            raise AwraxError(f"{each.label}: no point has {need}, in {job.calendar.span(scored)}")
        warnings += daily.warnings + [
            f"{each.label}: point {id_} has no monthly correlation, which needs {need}"
            for id_, is_usable in zip(points, usable, strict=True)
            if id_ in daily.gauges and not is_usable
        ]
    warn_of(warnings)
    return Study(job, points, cells, scored, observed, warnings, list(observed), False, areas)


def score_points(study: Study, simulated: dict[str, np.ndarray]) -> xr.Dataset:
    """Scores over `point`, and `simulated_*` and `observed_*` over `(time, point)`."""
    result = xr.Dataset(coords={"time": study.dates, "point": study.gauges})
    for name, observed in study.observed.items():
        paired = np.where(np.isnan(observed), np.nan, simulated[name])
        ours, theirs = (_monthly(each, study.dates) for each in (paired, observed))
        by_month = theirs.groupby(pd.DatetimeIndex(theirs.index).month)
        others = by_month.transform("count") - 1
        baseline = (by_month.transform("sum") - theirs) / others.where(others > 0)
        scores = {
            f"r_{name}": _correlation(ours, theirs),
            f"rival_r_{name}": _correlation(baseline, theirs),
            f"r_daily_{name}": _correlation(pd.DataFrame(paired), pd.DataFrame(observed)),
            f"months_{name}": theirs.count().to_numpy(),
        }
        if name == "et":
            totals = np.nansum(observed, axis=0)
            scores["bias_et"] = np.nansum(paired, 0) / np.where(totals > 0, totals, np.nan) - 1
        result.update({key: ("point", values) for key, values in scores.items()})
        result[f"simulated_{name}"] = ("time", "point"), study.where_run(simulated[name])
        result[f"observed_{name}"] = ("time", "point"), observed
    return result


def point_medians(run: str, result: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each kind of observation."""
    return [
        {
            "run": run,
            "observed": name,
            "points": int(result[f"r_{name}"].count()),
            **{
                key: float(result[f"{key}_{name}"].to_series().dropna().median())
                for key in ("r", "rival_r", "r_daily", "bias")
                if f"{key}_{name}" in result and result[f"{key}_{name}"].count()
            },
        }
        for name in KINDS
        if f"r_{name}" in result
    ]


def _places(config: Config, domain: Domain, ids: Collection[str]) -> pd.DataFrame:
    """Rows of `gauge`, `place` and `area`, for the points that the domain holds."""
    if domain.dims == LUMPED:
        cell = pd.Index(domain.per_cell("catchment")).get_indexer(pd.Index(list(ids)))
        problem = "is a site of the weather; ids must match to the letter"
    else:
        listed = read_register(config).facts
        facts = [listed.get(id_, listed.get("", {})) for id_ in ids]
        for id_, each in zip(ids, facts, strict=True):
            if not set(GRID) <= set(each):
                raise config.error(
                    "evaluation.sites",
                    f"point {id_} has no place; give a table of id, latitude and longitude",
                )
        latitude, longitude = (np.array([each[dim] for each in facts]) for dim in GRID)
        cell = cells_holding(domain, latitude, longitude, config.label)
        problem = "lies in the landscape or region; check the latitudes' signs"
    if (cell < 0).all():
        raise config.error("evaluation", f"no point ({', '.join(list(ids)[:3])}, ...) {problem}")
    rows = pd.DataFrame({"gauge": list(ids), "place": domain.places[cell], "area": 1.0})
    return rows[cell >= 0]


def _monthly(values: np.ndarray, dates: np.ndarray) -> pd.DataFrame:
    """Means of the months that have enough days."""
    months = pd.DataFrame(values, pd.DatetimeIndex(dates), dtype=float).resample("MS")
    return months.mean().where(months.count() >= LEAST_DAYS_IN_MONTH)


def _correlation(simulated: pd.DataFrame, observed: pd.DataFrame) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):  # for a series that never changes
        return np.array(
            [simulated[k].corr(observed[k], min_periods=LEAST_MONTHS) for k in observed], float
        )
