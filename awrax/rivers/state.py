"""The water in the rivers between one day and the next, and how a state file holds it."""

from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import read_cells
from awrax.inputs.job import Job
from awrax.inputs.normalise.axes import with_standard_axes

WATER, SEEPAGE = "segment_water", "seepage"
RiverState = dict[str, np.ndarray]
"""`WATER` is `(members, segments)` in m3, from the head of the first reach to the foot of the
last. With recharge, `SEEPAGE` is `(members, days, cells)`: the mm due on each coming day."""


def first_state(job: Job, given: xr.Dataset | None = None) -> RiverState:
    """That of a starting state where it has one for this network, or else a cold start."""
    routing, rivers = job.config.settings.routing, job.rivers
    state = {WATER: np.empty((job.members, len(rivers.reach)))}
    state[WATER][:, rivers.basin.network.order] = rivers.first_storage()
    if routing.recharges:
        state[SEEPAGE] = np.zeros((job.members, routing.recharge_delay, job.domain.size))
    label, saved = "state", given
    if given is None and (pattern := job.config.settings.inputs.state):
        label = expand(job.config, "inputs.state", pattern)[0]
        with open_gridded(label) as dataset:
            names = [name for name in state if name in dataset]
            saved = dataset[names].load()
    if saved is None:
        return state
    if WATER not in saved:
        log.warning("%s: has no river, so the channels start empty; output.state saves one", label)
        return state
    if not np.array_equal(saved["segment_reach"], _reaches(job)):
        log.warning("%s: its river is of another network, so the channels start empty", label)
        return state
    found = {WATER: saved[WATER].values.reshape(-1, len(rivers.reach))}
    if SEEPAGE in state and SEEPAGE in saved:
        due = with_standard_axes(saved)[SEEPAGE]
        found[SEEPAGE] = read_cells(job.domain, due, label, ["member", "due"])
        if due.sizes["due"] != routing.recharge_delay:
            raise AwraxError(f"{label}: needs routing.recharge_delay = {due.sizes['due']}")
    for name, values in found.items():
        if len(values) not in (1, job.members) or not (np.isfinite(values) & (values >= 0)).all():
            raise AwraxError(
                f"{label}: {name} must have no gap and no negative value, and the run's members"
            )
        state[name][:] = values
    return state


def state_variables(job: Job, state: RiverState) -> xr.Dataset:
    """For a state file."""
    member: tuple[str, ...] = ("member",) if job.ensemble else ()
    own: Any = slice(None) if job.ensemble else 0
    about = {"long_name": "Water in each segment of the river", "units": "m3"}
    variables = {WATER: ((*member, "segment"), state[WATER][own], about)}
    if SEEPAGE in state:
        about = {
            "long_name": "River losses that reach the aquifer on each coming day",
            "units": "mm",
        }
        due = job.domain.unpack(state[SEEPAGE][own])
        variables[SEEPAGE] = (*member, "due", *job.domain.dims), due, about
    about = {"long_name": "Number of the segment's reach", "units": "1"}
    return xr.Dataset(variables, {"segment_reach": ("segment", _reaches(job), about)})


def _reaches(job: Job) -> np.ndarray:
    return np.sort(job.rivers.reach).astype(np.int32)
