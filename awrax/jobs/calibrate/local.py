"""Fine-tune a pretrained set with shifts that vary from place to place."""

from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import progress
from awrax.gauges.problems import cell_sets
from awrax.gauges.study import Study
from awrax.inputs.grids.domain import GRID
from awrax.jobs.calibrate.fit import NEVER_FINITE, Checkpoints
from awrax.jobs.calibrate.tuning import Tuner
from awrax_calibration.knots import MOST_KNOTS, Knots
from awrax_calibration.local import LocalStart, tune_locally
from awrax_calibration.problem import Problem
from awrax_calibration.space import Bounded
from awrax_calibration.tuning import untuned

KEY = "calibration.local_km"


class LocalTuner(Tuner):
    def __init__(self, study: Study, groups: list[str], free: tuple[Bounded, ...]) -> None:
        super().__init__(study, groups, free)
        job, km = study.job, self._settings.local_km
        assert km
        if self._settings.sets != "global":
            raise job.config.error(KEY, "cannot be combined with calibration.sets; leave one out")
        if "longitude" not in job.domain.coords:
            raise job.config.error(KEY, "needs each site's longitude; add it to inputs.sites")
        own = [each.name for each in free if each.name not in job.pretrained_values]
        if varied := [name for name in own if job.parameters[name].size > 1]:
            raise job.config.error(KEY, f"cannot shift your map of {varied[0]}; do not free it")
        cells = cell_sets(study, groups).groupby("unit")["cell"].first().to_numpy()
        latitude, longitude = (job.domain.per_cell(axis)[cells] for axis in GRID)
        self._knots = Knots.among(latitude, longitude, km)
        if len(self._knots.latitude) > MOST_KNOTS:
            raise job.config.error(KEY, f"gives the region over {MOST_KNOTS:,} knots; raise it")
        self._local = LocalStart.of(self._start, self._knots.bumps(latitude, longitude))

    @property
    def identity(self) -> dict[str, Any]:
        return super().identity | {KEY: self._settings.local_km}

    def learn(
        self, problem: Problem, checkpoints: Checkpoints, shown: bool
    ) -> tuple[np.ndarray, xr.Dataset]:
        problem, steps = problem.by_cell(), self._settings.steps
        fresh = untuned(self._start._replace(pull=self._local.pull))
        fresh = fresh._replace(history=np.empty((0, 1 + len(self._study.gauges))))
        tuning = checkpoints.resumed(fresh)
        with progress("Fine-tuning", steps, shown) as report, problem.compiling_gradient():
            report(len(tuning.history), "compiling")
            for tuning in tune_locally(problem, self._local, tuning, steps):  # noqa: B020
                report(done := len(tuning.history), f"objective {tuning.history[:, 0].max():.4f}")
                checkpoints.offer_tree(tuning, done == steps)
        if not np.isfinite(tuning.history[:, 0].max()):
            raise AwraxError(NEVER_FINITE)
        positions, shifts = self._local.positions(tuning.best), tuning.best.astype(float)
        fit = self._describe(problem, positions)
        fit["shift"] = ("set", "parameter"), shifts[:1]
        fit["local_shift"] = ("knot", "parameter"), shifts[1:]
        for axis in GRID:
            fit.coords[f"knot_{axis}"] = "knot", getattr(self._knots, axis)
        fit["history"] = ("step", "set"), tuning.history[:, :1]
        return positions, fit


def with_local_shifts(content: dict[str, Any], fit: xr.Dataset, km: float) -> None:
    """Add them to the content of `parameters.json`."""
    content["knots"] = {axis: fit[f"knot_{axis}"].values.tolist() for axis in GRID} | {"km": km}
    for name, entry in content["shifts"].items():
        entry["local"] = fit["local_shift"].sel(parameter=name).values.tolist()
