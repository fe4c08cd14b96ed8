"""Search for the best parameters, with checkpoints, and gather what is known about the result."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log, progress, warn_of
from awrax.gauges.results import scored_series
from awrax.gauges.study import Study
from awrax.gauges.unscored import some_of
from awrax.settings.effects import pinned
from awrax.store.checkpoint import identity_of
from awrax.store.identity import computed, digest
from awrax.store.training import Checkpoints
from awrax_calibration import diagnostics, uncertainty
from awrax_calibration.problem import Problem
from awrax_calibration.search import Search, advance, begin, make_rounds
from awrax_calibration.space import Bounded

NEVER_FINITE = "the score is not finite for some catchment at every point that was tried"
AT_BOUND = 0.002  # of the range
LONG_MEMORY = 0.05  # of the first scored year's flow


def search_identity(
    study: Study, groups: list[str], free: tuple[Bounded, ...], score: str
) -> dict[str, Any]:
    """What must not change for a search to be resumed, as JSON would give it back."""
    identity = {
        key: value for key, value in identity_of(study.job).items() if not key.startswith("output.")
    }
    identity |= {
        **pinned(study.job.config.settings, "search"),
        "the scored days": [study.scored.start, study.scored.stop],
        "the score": score,
        "the free parameters or their bounds": free,
        "the gauges or their sets": [study.gauges, groups],
        # Apart, or large cell numbers would hide a change of share.
        **computed(
            "the catchments' cells", *(study.cells[k].to_numpy() for k in ("cell", "share"))
        ),
        **computed("the observations", *study.observed.values()),
    }
    identity |= {  # the digests as stored searches have them
        "the catchments' cells": digest(study.cells[["cell", "share"]].to_numpy()),
        "the observations": {name: digest(values) for name, values in study.observed.items()},
    }
    return dict(json.loads(json.dumps(identity)))


def run_search(study: Study, problem: Problem, checkpoints: Checkpoints, shown: bool) -> Search:
    """Begin or continue a search, and take it to its end."""
    settings = study.job.config.settings.calibration
    rounds = make_rounds(settings.starts, settings.steps)
    total = sum(each.steps for each in rounds)
    with checkpoints.reading():
        search = Search(**checkpoints.previous) if checkpoints.previous else None
    with progress("Calibrating", total, shown) as report:
        report(0, "compiling, and screening random points")
        if search is None:
            given = [
                each.position(study.job.parameters[each.name].mean())
                for each in problem.context.setup.free
            ]
            search = begin(problem, np.array(given), settings.starts, settings.seed)
        for _ in advance(problem, search, rounds):
            done, best = len(search.history), search.best_values.max(axis=0).mean()
            log.debug("step %d: objective %.6f", done, best)
            report(done, f"objective {best:.4f}")
            checkpoints.offer(asdict(search), done == total)
    if not np.isfinite(search.best_values.max(axis=0)).all():
        raise AwraxError(NEVER_FINITE)
    return search


def describe_fit(study: Study, problem: Problem, search: Search, groups: list[str]) -> xr.Dataset:
    """The parameters, scores, series and diagnostics of a finished search."""
    position, free = search.winner, problem.context.setup.free
    simulated, scores = problem.series(position), problem.scores(position[np.newaxis])
    fit = with_parameters(scored_series(study, simulated), free, "set", position)
    fit.coords["set"] = list(dict.fromkeys(groups))
    fit["sensitivity"] = ("set", "parameter"), diagnostics.sensitivities(problem, position)
    fit["score"] = "catchment", scores[0]
    fit["parameter_set"] = "catchment", groups
    fit["objective"] = "set", problem.objective(scores)[0]
    fit["history"] = ("step", "start", "set"), search.history

    memory = diagnostics.memory_of_start(
        problem, position, study.where_run(simulated["streamflow"])
    )
    remembering = np.array(study.gauges)[memory > LONG_MEMORY].tolist()
    found = _warnings(fit, remembering, study.job.config.settings.spinup.years)
    warn_of(found)
    study.warnings.extend(found)
    return fit


def with_uncertainty(study: Study, problem: Problem, fit: xr.Dataset) -> xr.Dataset:
    """Add the Gauss-Newton covariance of a global fit's positions, and sets drawn from it."""
    settings, position = study.job.config.settings.calibration, fit["position"].values[0]
    simulated, observed = (
        uncertainty.root(fit[f"{k}_streamflow"].values) for k in ("simulated", "observed")
    )
    spread = uncertainty.covariance(
        simulated - observed, uncertainty.root_flow_gradients(problem, position)
    )
    draws = uncertainty.sample(position, spread, settings.samples, settings.seed)
    values = [
        each.within(own) for each, own in zip(problem.context.setup.free, draws.T, strict=True)
    ]
    return fit.assign_coords(other_parameter=fit["parameter"].values).assign(
        covariance=(("parameter", "other_parameter"), spread),
        samples=(("member", "parameter"), np.transpose(values)),
    )


def _warnings(fit: xr.Dataset, remembering: list[str], spinup_years: int) -> list[str]:
    warnings = []
    for side, end in ("lower", 0), ("upper", 1):
        stuck = (abs(fit["position"] - end) < AT_BOUND).any("set")
        if names := fit["parameter"].values[stuck.values].tolist():
            where = " in some set" if fit.sizes["set"] > 1 else ""
            warnings.append(f"at their {side} bound{where}: {', '.join(names)}")
    if remembering:
        advice = f"raise spinup.years above {spinup_years}" if spinup_years else "set spinup.years"
        warnings.append(
            f"the spin-up is too short at {some_of(remembering)}: another starting state changes "
            f"the first scored year's flow by over {LONG_MEMORY:.0%}; score from later, or {advice}"
        )
    return warnings


def with_parameters(
    fit: xr.Dataset, free: tuple[Bounded, ...], dim: str, positions: np.ndarray, weights: Any = None
) -> xr.Dataset:
    """With their values, positions and bounds. `weights` averages cells over catchments."""
    values = np.transpose([each.within(own) for each, own in zip(free, positions.T, strict=True)])
    fit = fit.assign_coords(parameter=[each.name for each in free])
    for name, rows in ("parameters", values), ("position", positions):
        fit[name] = (dim, "parameter"), rows if weights is None else weights.T @ rows
    return fit.assign({k: ("parameter", [getattr(v, k) for v in free]) for k in ("low", "high")})
