"""Save the stores at the end of a run, for another run to start from."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from awrax.base.atomic import replacing
from awrax.base.errors import AwraxError
from awrax.base.formats import FORMAT_KEY, STATE_FORMAT
from awrax.inputs.job import Job
from awrax.rivers.state import state_variables
from awrax.settings.config import is_url
from awrax.store import netcdf
from awrax.store.checkpoint import Checkpoint
from awrax.store.conventions import with_crs
from awrax.store.identity import digest, without_sums
from awrax.store.schema import climate_fields, describe, place_coords, provenance, time_attrs


def state_path(job: Job, previous: Checkpoint | None, overwrite: bool) -> Path | None:
    """Where the state will go. Refuse to replace one that another run saved, unless asked."""
    config, output = job.config, job.config.settings.output
    if output.state is None:
        return None
    if is_url(location := config.locate(output.state)) or not location.endswith(".nc"):
        raise config.error("output.state", "must be a local file that ends in .nc")
    path = Path(location)
    if output.path and path.is_relative_to(config.locate(output.path)):
        raise config.error("output.state", "must lie outside output.path")
    if path.exists():
        attrs = netcdf.own_attrs(path) or {}
        if "run_id" not in attrs:
            raise AwraxError(
                f"{path}: exists and is not an awrax state; choose another output.state"
            )
        if not overwrite and not (previous and attrs["run_id"] == _run_id(previous)):
            raise AwraxError(f"{path}: already exists; replace it with --overwrite")
    return path


def save_state(path: Path, job: Job, checkpoint: Checkpoint) -> None:
    """Write a state file."""
    state = with_crs(state_dataset(job, checkpoint))
    with replacing(path) as temporary:
        encoding = {name: {"zlib": True, "complevel": 1} for name in state}
        state.to_netcdf(temporary, engine="netcdf4", encoding=encoding)


def state_dataset(job: Job, checkpoint: Checkpoint) -> xr.Dataset:
    """The stores before the checkpoint's next day, at the run's own precision."""
    domain = job.domain
    dims = (*(("member",) if job.ensemble else ()), "time", *domain.dims)
    stores = {}
    for values, (name, declared) in zip(checkpoint.carry, job.states.items(), strict=False):
        grid = domain.unpack(values)[:, np.newaxis]
        stores[name] = dims, grid if job.ensemble else grid[0], describe(declared)
    stores |= {k: (f.dims, f.values, f.attrs) for k, f in climate_fields(job).items()}
    coords = place_coords(domain, job.members if job.ensemble else None)
    attrs = {"title": f"{job.model.title} state at the end of a day", FORMAT_KEY: STATE_FORMAT}
    attrs |= provenance(job) | {"run_id": _run_id(checkpoint)}
    time = time_attrs(job.calendar)
    encoding = {key: time.pop(key) for key in ("units", "calendar")}
    state = xr.Dataset(stores, coords, attrs)
    if job.network and checkpoint.river:
        state.update(state_variables(job, checkpoint.river))
    stamps = job.calendar.stamps([checkpoint.next_day - 1])
    state.coords["time"] = xr.Variable("time", stamps, time, encoding)
    for axis in state.coords.values():
        axis.encoding["_FillValue"] = None
    return state


def _run_id(checkpoint: Checkpoint) -> str:
    return digest(np.array([json.dumps(without_sums(checkpoint.identity))]))
