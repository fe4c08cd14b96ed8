"""How a layer of the user's landscape reaches the model: directly, or through the parameters.

A pretrained set or a learned mapping works on each cell alone, and is cheap beside a run. So it is
differenced as it stands, with its limits, shifts and overrides, and is not written a second time.
"""

import numpy as np

from awrax.base.progress import log, quietly
from awrax.inputs.job import Job
from awrax.inputs.parameters.pretrained.fields import mapped
from awrax.inputs.parameters.pretrained.survey import with_soil
from awrax.inputs.parameters.sets import GivenParameters, read_parameters
from awrax_calibration.pretrained import REFERENCE, TREES

STEP = 0.005  # of the value; the parameters are rounded to single precision
STEP_AT_ZERO = 1e-3

Input = tuple[str, str]
"""An argument of `simulate`, and a name in it."""


def effects_of(job: Job, given: GivenParameters | None, name: str) -> dict[Input, np.ndarray]:
    """The rate at which each input of the model changes with a layer, cell by cell."""
    pretrained, land = job.config.pretrained, job.landscape
    is_direct = name in land.maps and not (pretrained and name in REFERENCE)
    effects = {("landscape", name): np.ones(())} if is_direct else {}
    if pretrained and name in (TREES, "latitude"):
        return effects
    if pretrained and name not in job.surveyed:
        log.warning("%s has no effect on %s", name, pretrained)
        return {}

    values = (with_soil(job.surveyed) if pretrained else land.maps)[name].astype(float)
    step = np.where(values == 0, STEP_AT_ZERO, STEP * np.abs(values))
    with quietly():
        above, below = (_inputs(job, given, name, values + each) for each in (step, -step))
    for key in above:
        change = (above[key] - below[key]).ravel()
        if change.any():
            effects[key] = change / (2 * step)
    if (unknown := np.isnan(values)).any():
        log.warning(
            "%s is not known in %d of %d cells, so there is no derivative there; add it to "
            "inputs.landscape", name, unknown.sum(), unknown.size,
        )  # fmt: skip
        effects.setdefault(("landscape", TREES), np.where(unknown, np.nan, 0))
    if name == "slope" and not pretrained:  # for each percent, whichever unit the physics takes
        return {key: rate / land.slope_unit for key, rate in effects.items()}
    return effects


def _inputs(
    job: Job, given: GivenParameters | None, name: str, values: np.ndarray
) -> dict[Input, np.ndarray]:
    """Those that follow from the layers, with one layer replaced."""
    land, base, found = job.landscape, None, {}
    if job.climate:
        known = job.surveyed | {name: values}
        land, base = mapped(job.config, land, job.climate, known, job.forcing)
        found["landscape", TREES] = land.maps[TREES]
    else:
        land = land._replace(maps=land.maps | {name: values})
    parameters = read_parameters(job.config, given, land, base)[0]
    return found | {("parameters", k): v for k, v in parameters.items()}
