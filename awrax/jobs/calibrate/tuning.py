"""Fine-tune a pretrained set or a hybrid on a study's gauges, and describe the result."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log, progress
from awrax.gauges.problems import cell_sets
from awrax.gauges.results import scored_series
from awrax.gauges.study import Study
from awrax.inputs.parameters.pretrained.finding import is_whole_set
from awrax.jobs.calibrate.fit import NEVER_FINITE, with_parameters
from awrax.settings.config import Config
from awrax.settings.effects import pinned
from awrax.settings.water_balance import PRETRAINED
from awrax.store.training import Checkpoints
from awrax_calibration.objectives import softened
from awrax_calibration.problem import Problem
from awrax_calibration.space import Bounded, logit_of
from awrax_calibration.tuning import Start, Tuning
from awrax_calibration.weights import Weights, with_weights

# The score that a shift of 1 must gain with ten years of flow at one gauge. More flow weakens it.
USUAL_REGULARISATION, USUAL_DAYS = 0.004, 3652


def starting_from_pretrained(config: Config) -> Config:
    """With `calibration.start_from` as the model's parameters. A table of values there stays."""
    model, start = config.settings.model, config.settings.calibration.start_from
    if not start or (not config.is_awral and config.model != model.physics):
        return config
    if not is_whole_set(config, start):
        raise config.error(
            "calibration.start_from",
            f"{start} is no pretrained set; name {', '.join(PRETRAINED)}, or the output of "
            "awrax pretrain",
        )
    if isinstance(model.parameters, dict):
        return config.with_values(
            "model", parameters=start, overrides=model.parameters | model.overrides
        )
    if model.parameters not in (None, start):
        log.warning(
            "%s: model.parameters has no effect while calibration.start_from is set", config.label
        )
    return config.with_values("model", parameters=start)


def require_tunable(config: Config) -> None:
    settings = config.settings
    asked = {
        "calibration.mapping": settings.calibration.mapping != "none",
        "calibration.samples": settings.calibration.samples,
        "model.spread": settings.model.spread,
    }
    for key in (key for key, value in asked.items() if value and config.pretrained):
        raise config.error(
            key, f"cannot be combined with fine-tuning {config.pretrained}; leave one out"
        )
    if settings.calibration.samples and settings.model.networks:
        raise config.error(
            "calibration.samples", "cannot be combined with model.networks; leave one out"
        )


class Tuner:
    """A study's starting parameters, and the regularisation towards them."""

    def __init__(self, study: Study, groups: list[str], free: tuple[Bounded, ...]) -> None:
        self._study, self._groups, self._free = study, groups, free
        self._settings = study.job.config.settings.calibration
        units = cell_sets(study, groups).groupby("unit")[["cell", "group"]].first()
        self._given = {each.name: study.job.parameters[each.name][0] for each in free}
        logits = [
            logit_of(
                each, np.broadcast_to(self._given[each.name], study.job.domain.size)[units["cell"]]
            )
            for each in free
        ]
        catchment_set = pd.factorize(np.array(groups))[0]
        days = np.bincount(catchment_set, np.isfinite(study.observed["streamflow"]).sum(axis=0))
        regularisation = (
            self._settings.regularisation * USUAL_REGULARISATION * np.sqrt(USUAL_DAYS / days)
        )
        self._start = Start(
            np.transpose(logits), units["group"].to_numpy(), catchment_set, regularisation
        )

    @property
    def identity(self) -> dict[str, Any]:
        """What must not change for a tuning to be resumed."""
        return pinned(self._study.job.config.settings, "tuning")

    def learn(
        self, problem: Problem, checkpoints: Checkpoints, shown: bool
    ) -> tuple[np.ndarray, xr.Dataset]:
        """Begin or continue the tuning. Return the cells' positions, and the fit."""
        problem, steps = problem.by_cell(), self._settings.steps
        start, sets = self._start, len(set(self._groups))
        first = Weights.of(self._study.job.model.weights)
        tuning = checkpoints.resumed(start.untuned()._replace(weights=first))
        with progress("Fine-tuning", steps, shown) as report:
            report(len(tuning.history), "compiling")
            for tuning in start.tune(problem, tuning, steps):  # noqa: B020
                best = tuning.history[:, :sets].max(axis=0).mean()
                report(done := len(tuning.history), f"objective {best:.4f}")
                checkpoints.offer_tree(tuning, done == steps)
        if not np.isfinite(tuning.history[:, :sets].max(axis=0)).all():
            raise AwraxError(NEVER_FINITE)
        fit = self._describe(problem, tuning)
        fit["shift"] = ("set", "parameter"), tuning.best[:sets].astype(float)
        fit["history"] = ("step", "set"), tuning.history[:, :sets]
        return with_weights(
            start.positions(tuning.best), tuning.weights and tuning.weights.best
        ), fit

    def _describe(self, problem: Problem, tuning: Tuning) -> xr.Dataset:
        positions, before = map(self._start.positions, (tuning.best, 0 * tuning.best))
        free, weights = self._free, tuning.weights
        columns = {
            "score": with_weights(positions, weights and weights.best),
            "first_score": with_weights(before, weights and weights.first),
        }
        fit = scored_series(self._study, problem.series(columns["score"]))
        fit = with_parameters(fit, free, "catchment", positions, problem.weights)
        fit.coords["set"] = list(dict.fromkeys(self._groups))
        fit["first_position"] = ("catchment", "parameter"), problem.weights.T @ before
        for name, each in columns.items():
            fit[name] = "catchment", problem.scores(each[np.newaxis])[0]
        fit["parameter_set"] = "catchment", self._groups
        sets = self._start.catchment_set
        fit["objective"] = (
            "set",
            np.bincount(sets, np.asarray(softened(fit["score"].values))) / np.bincount(sets),
        )
        return fit
