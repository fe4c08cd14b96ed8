"""Calibrate a floodplain's parameters against its wells."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from awrax.base.errors import AwraxError
from awrax.base.progress import progress
from awrax.jobs.floodplain.layout import DAYS_IN_CYCLE, Transects, parameters
from awrax.jobs.floodplain.records import Records
from awrax.jobs.floodplain.running import ADVICE
from awrax.settings.config import Config, load_config
from awrax.settings.floodplain import Fit, Floodplain
from awrax_calibration.floodplain import WINDOW, criteria, fit, scaled_errors, variability_and_level
from awrax_calibration.space import Bounded
from awrax_kernels.core.variables import unknown_name
from awrax_kernels.floodplain import simulate

KEY = "floodplain.calibration"
CRITERIA_MET = 1e-3  # of the wells' variability


class Calibrated(NamedTuple):
    settings: Floodplain
    """With the fitted values in place."""
    summary: dict[str, Any]
    warnings: list[str]


def fitted_observations(plan: Fit, observed: pd.DataFrame) -> pd.DataFrame:
    """The wells that are fitted, with gaps on the days that are not."""
    first, last = (day and pd.Timestamp(day) for day in (plan.start, plan.end))
    return observed.loc[first:last, list(dict.fromkeys(plan.sites or observed))].reindex(
        observed.index
    )


def calibrate(config: Config, records: Records, plan: Fit, shown: bool) -> Calibrated:
    settings = config.settings.floodplain
    layout, free = Transects(settings), _free(config, plan)
    wells = _wells(config, plan, records)
    observed = jnp.asarray(wells.to_numpy())
    last = len(records.forcing.loc[: wells.index[-1]])
    days = max(last, DAYS_IN_CYCLE)  # the spin-up needs its whole year
    strips, _, nodes = np.transpose([layout.places[name] for name in wells])
    used, among_used = np.unique(strips, return_inverse=True)
    scale = _variability(config, wells) if plan.method == "criteria" else 1.0

    def misses(trial: dict[str, Array]) -> Array:
        values = layout.values | trial
        inputs = layout.transects(values), layout.forcing(values, records.forcing, days)
        run = jax.vmap(partial(simulate, steps_per_day=settings.steps_per_day))
        tables = run(*jax.tree.map(lambda each: each[used], inputs))[1].water_table
        simulated = tables[among_used, settings.spinup_days :, nodes].T[last - len(wells) : last]
        compare = criteria if plan.method == "criteria" else scaled_errors
        return compare(simulated, observed) / scale

    with progress("Calibrating", plan.max_runs, shown) as report:
        found = fit(
            misses,
            free,
            layout.values,
            plan.max_runs,
            lambda n, cost: report(n, f"misfit {cost:.4g}"),
        )
    if not np.isfinite(found.misses).all():
        raise config.error(KEY, f"the solver does not converge at the starting values; {ADVICE}")

    summary = {"method": plan.method, "parameters": found.values, "runs": found.runs}
    warnings = [
        f"{name} was fitted to one of its bounds, at {found.values[name]:.4g}: widen them, or see "
        "whether it makes up for a fault elsewhere, such as the datum."
        for name in found.at_bounds
    ]
    converged = found.settled
    if plan.method == "criteria":
        summary |= dict(zip(("vd", "yd"), (scale * found.misses).tolist(), strict=True))
        converged = bool(np.abs(found.misses).max() < CRITERIA_MET)
    if not converged:
        warnings.append(
            f"The calibration had not converged after {found.runs} runs: try other starting "
            "values or bounds, or raise max_runs."
        )
    fitted = _with_values(config, found.values, "the fitted values are impossible together")
    return Calibrated(fitted, summary | {"converged": converged}, warnings)


def _with_values(config: Config, values: dict[str, float], problem: str) -> Floodplain:
    changed = {f"floodplain.{name}": value for name, value in values.items()}
    try:
        loaded = load_config({"floodplain": config.settings.floodplain.model_dump()}, changed)
    except AwraxError as error:
        cause = str(error).removeprefix("config: ")
        raise config.error(f"{KEY}.free", f"{problem} ({cause})") from None
    return loaded.settings.floodplain


def _free(config: Config, plan: Fit) -> list[Bounded]:
    known = parameters(config.settings.floodplain)
    for name, (low, high) in plan.free.items():
        if name not in known:
            raise config.error(f"{KEY}.free", unknown_name("parameter", name, known))
        if low == high or not low <= known[name] <= high:
            raise config.error(
                f"{KEY}.free",
                f"the bounds of {name} must rise, and hold its value, {known[name]:g}",
            )
        for bound in (low, high):
            _with_values(config, {name: bound}, f"{name} cannot be {bound:g}")
    kinds = sorted(name.rpartition(".")[2] for name in plan.free)
    if plan.method == "criteria" and kinds != ["conductivity", "drainage"]:
        raise config.error(f"{KEY}.free", "the criteria fit one conductivity and one drainage")
    return [Bounded(name, *bounds) for name, bounds in plan.free.items()]


def _wells(config: Config, plan: Fit, records: Records) -> pd.DataFrame:
    """The observations, from the first that is fitted to the last."""
    if records.observed.empty:
        raise config.error(KEY, "needs a site with an observed water table")
    if unknown := [name for name in plan.sites if name not in records.observed]:
        problem = unknown_name("observed site", unknown[0], list(records.observed))
        raise config.error(f"{KEY}.sites", problem)
    wells = fitted_observations(plan, records.observed)
    if (flat := wells.nunique() < 2).any():
        raise config.error(KEY, f"{flat.idxmax()} has no varying observations from start to end")
    return wells.loc[wells.first_valid_index() : wells.last_valid_index()]


def _variability(config: Config, wells: pd.DataFrame) -> float:
    """Equation 13 for the wells (m), which puts the criteria on a scale."""
    each = [
        float(variability_and_level(well, ~np.isnan(well))[0]) if len(well) >= WINDOW else np.nan
        for well in wells.to_numpy().T
    ]
    if not np.min(each) > 0:
        raise config.error(
            f"{KEY}.method",
            f"the criteria need weekly readings or better, over {WINDOW} days or more",
        )
    return float(np.mean(each))
