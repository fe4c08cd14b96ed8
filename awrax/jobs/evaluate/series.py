"""Score the flow of other models, on the gauges and days of the runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.gauges.held_out import scored_periods
from awrax.gauges.observations import OBSERVED, Observations, in_model_units, read_observations
from awrax.gauges.study import Study
from awrax.inputs.formats.locations import expand
from awrax.jobs.evaluate.results import Results
from awrax.settings.config import Config

FLOW = "streamflow"


def read_other_models(config: Config) -> dict[str, Observations]:
    """`evaluation.series`, as they are written."""
    return {
        name: read_observations(config, FLOW, expand(config, f"evaluation.series.{name}", files))
        for name, files in config.settings.evaluation.series.items()
    }


def flow_at_gauges(study: Study, series: Observations) -> np.ndarray:
    """`(scored days, gauges)` in mm/d. Refuse a series that can be scored at no gauge."""
    own = {id_: each for id_, each in series.gauges.items() if id_ in study.gauges}
    frame = in_model_units(study.job.config, OBSERVED[FLOW], own, study.areas)
    by_day = pd.DataFrame(np.nan, study.scored, study.gauges)
    for id_, step in ((id_, each.step) for id_, each in own.items()):
        if step != study.step and step.months >= max(study.step.months, 1):
            raise AwraxError(
                f"{series.label}: its flow at {id_} is {step}, so it cannot be scored against "
                f"{study.step} flow; give it by days, or by the same periods"
            )
        by_day[id_] = step.spread(frame[[id_]], study.scored)[id_]
    flow = by_day.to_numpy(float)
    if np.isnan(on_days_of(study, flow).fitted.observed[FLOW]).all():
        raise AwraxError(
            f"{series.label}: has too few of the scored days, {study.dates[0]} to "
            f"{study.fitted.dates[-1]}, at every gauge ({', '.join(study.gauges[:3])}, ...); ids "
            "must match those of calibration.streamflow to the letter"
        )
    return flow


def on_days_of(study: Study, flow: np.ndarray) -> Study:
    """With flow alone, observed only where another model has a value."""
    shared = np.where(np.isnan(flow), np.nan, study.observed[FLOW])
    return replace(study, observed={FLOW: shared}).in_whole_periods().without_short_records()


def compared(
    name: str, subset: str, study: Study, flow: np.ndarray, runs: Results
) -> tuple[Results, list[str]]:
    """A series' results. If it lacks some observed days, also the runs' on its days, and why."""
    shared = on_days_of(study, flow)
    own, every = (np.isfinite(each.observed[FLOW]).sum(axis=0) for each in (shared, study))

    def scored(simulated: np.ndarray) -> xr.Dataset:
        result = scored_periods(shared, {FLOW: simulated})
        return result.assign(coverage=("catchment", own / every))

    results = {(name, subset): scored(flow)}
    text = (
        f"{name}, {subset}: covers {own.sum():,} of the {every.sum():,} observed days, at "
        f"{np.count_nonzero(own)} of the {len(own)} gauges"
    )
    if (own == every).all():
        log.info("%s", text)
        return results, []
    for (run, gauges), result in runs.items():
        if gauges == subset and "coverage" not in result:
            again = scored(_by_day(result[f"simulated_{FLOW}"], study)).assign_attrs(days_of=name)
            results[f"{run} on the days of {name}", subset] = again
    return results, [f"{text}; compare it with the runs 'on the days of {name}'"]


def _by_day(flow: xr.DataArray, study: Study) -> np.ndarray:
    """A result's series, with any period's mean on each of its days."""
    stamps = flow[flow.dims[0]].values.astype("datetime64[D]").astype(int)
    return study.step.spread(pd.DataFrame(flow.values, stamps), study.scored).to_numpy()
