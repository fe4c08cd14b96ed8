"""What the config and its Python arguments add to the method, once they are checked."""

from dataclasses import replace
from functools import partial
from inspect import isfunction
from typing import Any

import jax
import numpy as np

from awrax.inputs.job import Job
from awrax.inputs.parameters.free import free_parameters
from awrax.jobs.assimilate.observations import ObservationSet
from awrax_calibration.assimilation.augmented import RAIN_DAYS, Augmentation
from awrax_calibration.assimilation.ensemble import Analysis
from awrax_calibration.assimilation.operators import Operator
from awrax_calibration.space import Bounded
from awrax_kernels.core.variables import Variable, flux, unknown_name
from awrax_kernels.simulation import steady_parameters

RAIN = (
    Variable("rain_multiplier", "1", "Estimated over given precipitation"),
    flux("rain_estimate", "Precipitation as later observations show it"),
)
_KEY = "assimilation.estimate"


def augmentation_of(job: Job, sets: list[ObservationSet]) -> Augmentation:
    settings = job.config.settings.assimilation
    is_filter = settings.method == "enkf"
    anomalies = [n for n, each in enumerate(sets) if is_filter and _has_datum(job, each)]
    rain_days = (RAIN_DAYS if is_filter else 1) * ("rain" in settings.estimate)
    operators = tuple(_operator(job, each) for each in sets)
    return Augmentation(operators, tuple(anomalies), _parameters(job), rain_days)


def estimated_outputs(job: Job, extra: Augmentation) -> dict[str, Variable]:
    declared = (job.model.parameters[each.name] for each in extra.parameters)
    own = [Variable(each.name, each.unit, f"{each.description}, as estimated") for each in declared]
    return {each.name: each for each in (*own, *RAIN * bool(extra.rain_days))}


def checked_analysis(job: Job, analysis: Analysis) -> Analysis:
    """In a form that can be a key of the compiled programs, even if it holds arrays."""
    if job.config.settings.assimilation.method != "enkf":
        raise job.config.error("assimilation.method", 'must be "enkf" with an analysis of your own')
    if _shape_of(analysis, _like(5, 7), _like(5, 2), _like(2), jax.random.key(0)) != (5, 7):
        raise job.config.error("assimilation", "the analysis must return the shape of its members")
    return analysis if isfunction(analysis) else partial(analysis)


def _has_datum(job: Job, each: ObservationSet) -> bool:
    """A cell holds one datum for each set, so by default sites that share a cell have none."""
    if each.weights is None or np.diff(each.weights.indptr).max() <= 1:
        return bool(each.settings.anomaly)
    if job.config.settings.assimilation.observations[each.name].anomaly:
        raise job.config.error(
            f"assimilation.observations.{each.name}.anomaly",
            "needs sites that share no cell; put those that do in separate sets",
        )
    return False


def _parameters(job: Job) -> tuple[Bounded, ...]:
    config = job.config
    known = {name.lower(): name for name in job.model.parameters}
    if not (asked := [each for each in config.settings.assimilation.estimate if each != "rain"]):
        return ()
    for name in (each for each in asked if each.lower() not in known):
        raise config.error(_KEY, unknown_name("parameter", name, [*known.values(), "rain"]))
    names = [known[each.lower()] for each in asked]
    for name in (each for each in names if each in steady_parameters(False)):
        raise config.error(_KEY, f"{name} is the river's, and only the land's can be estimated")
    for name in (each for each in names if each in job.forcing):
        raise config.error(_KEY, f"{name} is given for each day, and cannot be estimated too")
    bounds = config.settings.calibration.bounds
    bounds = {name: pair for name, pair in bounds.items() if known.get(name.lower()) in names}
    return free_parameters(config.with_values("calibration", free=names, bounds=bounds))


def _operator(job: Job, each: ObservationSet) -> Operator:
    operator, key = each.kind.operator, f"assimilation.observations.{each.name}"
    if isinstance(days := each.settings.average, int):
        if operator.days > 1:
            raise job.config.error(f"{key}.average", "its operator already spans several days")
        if each.stations:
            raise job.config.error(f"{key}.average", 'on a river network, it is "day" or "month"')
        operator = replace(operator, days=days)
    if operator.over_cells and each.weights is None:
        raise job.config.error(f"{key}.kind", "its operator spans cells, but each site is one cell")
    try:
        seen = _shape_of(operator.in_cell, dict.fromkeys(job.model.outputs, _like(3)))
    except KeyError as error:
        raise job.config.error(f"{key}.kind", f"the run has no output {error}") from None
    if seen != (3,) or _shape_of(operator.over_days, _like(operator.days, 3)) != (3,):
        raise job.config.error(f"{key}.kind", "its operator must give one value for each cell")
    if operator.over_cells and _shape_of(operator.over_cells, _like(3), _like(3)) != ():
        raise job.config.error(f"{key}.kind", "its operator's over_cells must give one value")
    return operator


def _like(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.float32)


def _shape_of(function: Any, *arguments: Any) -> Any:
    return getattr(jax.eval_shape(partial(function), *arguments), "shape", None)
