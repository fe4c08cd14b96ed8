"""Scores of a finished fit, and checks on whether to trust it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_calibration.objectives import OfTotals, Series, f_score
from awrax_calibration.problem import Problem
from awrax_calibration.scores import bias, correlation, kge, monthly_totals, nse

NUDGE = 0.05  # of a parameter's range, on its own scale


def score_table(
    simulated: dict[str, np.ndarray],
    observed: dict[str, np.ndarray],
    month: np.ndarray,
    coarse: OfTotals | None = None,
) -> dict[str, np.ndarray]:
    """The report's metrics for each catchment. `f` is equation 83, on streamflow alone.

    Flow that is not daily has its own F in `coarse`, and only the scores of its step.
    """
    with jax.enable_x64(True):
        wide = jax.tree.map(lambda values: np.asarray(values, float), (simulated, observed))
        table = _score_table(*wide, month, coarse)
    order = ["f", "nse_daily", "nse_monthly", "nse_annual", "bias", "kge"]
    order += [f"r_{name}" for name in observed]
    return {name: np.asarray(table[name]) for name in order if name in table}


@partial(jax.jit, static_argnums=3)
def _score_table(
    simulated: Series, observed: Series, month: Array, coarse: OfTotals | None
) -> dict[str, Array]:
    flows = simulated["streamflow"], observed["streamflow"]
    table = {"f": (coarse or f_score)(simulated, {"streamflow": flows[1]}, month)}
    if coarse:
        flows = coarse.totals(simulated, observed, month)
        table["nse_monthly" if coarse.months == 1 else "nse_annual"] = nse(*flows)
    else:
        table |= {"nse_daily": nse(*flows), "nse_monthly": nse(*monthly_totals(*flows, month))}
    table |= {"bias": bias(*flows), "kge": kge(*flows)}
    for name in set(observed) - {"streamflow"}:
        table[f"r_{name}"] = correlation(
            *monthly_totals(simulated[name], observed[name], month, mean=True)
        )
    return jax.tree.map(jnp.asarray, table)


def sensitivities(problem: Problem, position: np.ndarray) -> np.ndarray:
    """`(groups, free)`: the larger change in the objective from moving a parameter up or down."""
    moves = NUDGE * np.eye(position.shape[-1])[:, np.newaxis]
    trials = np.concatenate([position[np.newaxis], position + moves, position - moves]).clip(0, 1)
    base, *moved = problem.objective(problem.scores(trials))
    return np.abs(np.reshape(moved, (2, len(moves), -1)) - base).max(axis=0).T


def memory_of_start(problem: Problem, position: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Each catchment's share of the first scored year's flow that the first state decides.

    `flow` is NaN on the days that are not a catchment's own.
    """
    other = problem.series(position, recycled=True)["streamflow"]
    year = ~np.isnan(flow) & (np.cumsum(~np.isnan(flow), axis=0) <= 365)
    change = np.abs(other - flow).sum(axis=0, where=year)
    return np.asarray(change / np.maximum(flow.sum(axis=0, where=year), 1.0))
