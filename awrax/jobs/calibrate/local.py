"""Fine-tune a pretrained set with shifts that vary from place to place."""

from typing import Any

import xarray as xr

from awrax.gauges.problems import cell_sets
from awrax.gauges.study import Study
from awrax.inputs.grids.domain import GRID
from awrax.jobs.calibrate.tuning import Tuner
from awrax_calibration.knots import MOST_KNOTS, Knots
from awrax_calibration.local import LocalStart
from awrax_calibration.problem import Problem
from awrax_calibration.space import Bounded
from awrax_calibration.tuning import Tuning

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
        self._start = LocalStart.of(self._start, self._knots.bumps(latitude, longitude))

    def _describe(self, problem: Problem, tuning: Tuning) -> xr.Dataset:
        knots = {f"knot_{axis}": ("knot", getattr(self._knots, axis)) for axis in GRID}
        fit = super()._describe(problem, tuning).assign_coords(knots)
        return fit.assign(local_shift=(("knot", "parameter"), tuning.best[1:].astype(float)))


def with_local_shifts(content: dict[str, Any], fit: xr.Dataset, km: float) -> None:
    """Add them to the content of `parameters.json`."""
    content["knots"] = {axis: fit[f"knot_{axis}"].values.tolist() for axis in GRID} | {"km": km}
    for name, entry in content["shifts"].items():
        entry["local"] = fit["local_shift"].sel(parameter=name).values.tolist()
