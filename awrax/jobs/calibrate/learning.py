"""Train a mapping from predictors to parameters, and gather what is known about the result."""

from typing import Any

import jax
import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log, progress
from awrax.gauges.problems import cell_sets, cell_weights
from awrax.gauges.results import scored_series
from awrax.gauges.study import Study
from awrax.inputs.parameters.learned import Learned
from awrax.inputs.parameters.predictors import read_predictors
from awrax.jobs.calibrate.fit import NEVER_FINITE, with_parameters
from awrax.settings.config import Config
from awrax.settings.effects import pinned
from awrax.settings.objects import OWN_MAPPING
from awrax.store.identity import computed
from awrax.store.training import Checkpoints
from awrax_calibration.mapping import Training, TrainingPlan, skill, train, untrained
from awrax_calibration.networks import own_networks, positions_of
from awrax_calibration.objectives import softened
from awrax_calibration.pretrained import FIRST_PROCESSES
from awrax_calibration.problem import Problem
from awrax_calibration.space import Bounded
from awrax_calibration.weights import with_weights
from awrax_kernels.core.variables import unknown_name


def with_usual_processes(config: Config) -> Config:
    """A neural mapping with snow and lag takes the usual processes, unless the config lists any."""
    model = config.settings.model
    is_full = config.settings.calibration.mapping == "neural" and model.snow and model.lag
    if not is_full or "processes" in model.model_fields_set or config.edition == 1:
        return config
    log.info("The mapping also uses %s; see model.processes", ", ".join(FIRST_PROCESSES))
    return config.with_values("model", processes=list(FIRST_PROCESSES))


class MappingTrainer:
    """A study's predictors and folds, checked before any long work."""

    def __init__(self, study: Study, free: tuple[Bounded, ...]) -> None:
        config = study.job.config
        self._study, self._settings = study, config.settings.calibration
        rows = cell_sets(study, study.groups("global"))
        cells = rows.groupby("unit")["cell"].first().to_numpy()
        predictors = {k: v[cells] for k, v in read_predictors(config, study.job.landscape).items()}
        if wanted := [name.lower() for name in self._settings.predictors]:
            short = {name: name.partition(".")[2].lower() for name in predictors}
            for name in set(wanted) - set(short.values()):
                raise config.error(
                    "calibration.predictors", unknown_name("predictor", name, set(short.values()))
                )
            predictors = {k: v for k, v in predictors.items() if short[k] in wanted}
        self._learned = Learned.untrained(predictors, free)

        # Catchments that share cells stay in one fold, or a held-out one would have been seen.
        weights = cell_weights(rows)
        count, family = connected_components(weights.T @ weights, directed=False)
        if config.settings.routing.is_on:  # nearly all are nested, as ungauged places will be
            count, family = len(family), np.arange(len(family))
        if count < 2 or not self._learned.quantiles:
            raise config.error(
                "calibration.mapping",
                "needs two or more separate catchments, and a predictor that varies among them",
            )
        order = np.random.default_rng(self._settings.seed).permutation(count)
        settings = self._settings
        self._fold = order[family] % settings.folds
        self._ranks = self._learned.ranks(predictors, config.label)
        if make := config.objects.get(OWN_MAPPING):
            with blaming(f"{config.label}: {OWN_MAPPING}", "cannot be used"):
                own = own_networks(make, self._ranks.shape[1], len(free))[0]
            self._learned = self._learned._replace(own=own)
        self._plan = TrainingPlan(
            self._ranks, len(free), self._fold, settings.penalties,
            settings.mapping == "neural", settings.mapping_steps, settings.seed,
            study.job.model.weights, make,
        )  # fmt: skip

    @property
    def identity(self) -> dict[str, Any]:
        """What must not change for a training to be resumed."""
        settings = pinned(self._study.job.config.settings, "mapping")
        if own := self._learned.own:
            settings[OWN_MAPPING] = list(map(list, own.shapes))
        return settings | computed("the predictors", self._ranks)

    def learn(
        self, problem: Problem, checkpoints: Checkpoints, shown: bool
    ) -> tuple[Learned, np.ndarray, xr.Dataset]:
        """Begin or continue the training. Return the mapping, the cells' positions, and the fit."""
        plan, problem = self._plan, problem.by_cell()
        log.info(
            "Learning a %s mapping from %d predictors", self._settings.mapping, self._ranks.shape[1]
        )
        training = checkpoints.resumed(untrained(plan))
        with progress("Learning", plan.steps, shown) as report:
            report(len(training.held_out), "compiling")
            for training in train(problem, plan, training):  # noqa: B020
                done = len(training.held_out)
                report(done, f"held-out median {np.median(training.held_out[training.choice]):.3f}")
                checkpoints.offer_tree(training, done == plan.steps)
        learned = self._learned._replace(networks=jax.tree.map(np.float64, training.best))
        positions = positions_of(learned.networks, self._ranks, learned.own)
        columns = with_weights(positions, training.weights and training.weights.best)
        fit = self._describe(problem, learned, training, columns)
        if not np.isfinite(fit["objective"]):
            raise AwraxError(NEVER_FINITE)
        return learned, columns, fit

    def _describe(
        self, problem: Problem, learned: Learned, training: Training, columns: np.ndarray
    ) -> xr.Dataset:
        positions, free = columns[:, : len(learned.free)], learned.free
        step, penalty = training.choice
        fit = scored_series(self._study, problem.series(columns))
        fit = with_parameters(fit, free, "catchment", positions, problem.weights)
        fit = fit.assign_coords(predictor=list(learned.quantiles), penalty=self._settings.penalties)
        fit["score"] = "catchment", problem.scores(columns[np.newaxis])[0]
        fit["fold"] = "catchment", self._fold
        fit["held_out_score"] = "catchment", training.held_out[step, penalty]
        fit["objective"] = softened(fit["score"].values).mean()
        for name in "held_out", "fitted":
            fit[f"{name}_history"] = ("step", "penalty"), skill(getattr(training, name))
        fit["chosen_step"], fit["chosen_penalty"] = step, self._settings.penalties[penalty]

        def moved_without(column: int) -> np.ndarray:
            blind = np.where(np.arange(self._ranks.shape[1]) == column, 0, self._ranks)
            return np.asarray(
                np.abs(positions_of(learned.networks, blind, learned.own) - positions).mean(axis=0)
            )

        fit["influence"] = (
            ("predictor", "parameter"),
            list(map(moved_without, range(self._ranks.shape[1]))),
        )
        if step == 0:
            self._study.warnings.append("training never raised the scores of held-out gauges")
            log.warning(self._study.warnings[-1])
        return fit
