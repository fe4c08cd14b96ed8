"""Open a run's config for stepping, where a framework may stand in for some forcing files."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from uuid import uuid4

import dask.array
import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.bmi._supplied import left_to_framework
from awrax.inputs.grids.domain import GRID, LUMPED
from awrax.inputs.grids.time_axis import calendar_of
from awrax.inputs.job import Job, open_config, open_job
from awrax.inputs.landscape.maps import Wanted, read_landscape
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.matching import match_variables
from awrax.inputs.weather.choice import chosen_forcing
from awrax.inputs.weather.opening import forcing_files
from awrax.settings.config import Config, ConfigSource
from awrax.store.zarr_store import ZarrStore
from awrax_kernels.awral.variables import required_forcing
from awrax_kernels.weather.variables import EXCHANGES, FORCING


def open_stepped_job(source: ConfigSource, stack: ExitStack) -> tuple[Job, list[str]]:
    """The job, and the forcing that it needs and no file holds. The job reads that as zero."""
    config = open_config("bmi", source, None).with_values("compute", scheduler=None)
    opened = config = config.with_land_outputs()
    supplied, example = _not_in_files(config)
    if supplied:
        _require_suppliable(config, supplied)
        store = ZarrStore(f"memory://awrax-{uuid4().hex}")
        stack.callback(store.remove)
        _zeros(config, supplied, example).to_zarr(store.location, compute=False, consolidated=False)
        files = [*config.settings.inputs.forcing, store.location]
        opened = config.with_values("inputs", forcing=files)
    job = open_job(opened, any_calendar=True)
    job = replace(
        job, config=job.config.with_values("inputs", forcing=config.settings.inputs.forcing)
    )
    if job.ensemble:
        raise AwraxError(
            f"{config.label}: the BMI steps one member, not an ensemble; "
            "give each member an instance and a config of its own"
        )
    if supplied and config.settings.inputs.forcing:
        log.warning("no file has %s, which is left to set_value", ", ".join(supplied))
    return job, supplied


def _not_in_files(config: Config) -> tuple[list[str], xr.DataArray | None]:
    """With any forcing that is in a file, to show the places and the calendar."""
    settings = config.settings
    files = forcing_files(config, None, KeyUse(settings.inputs)) if settings.inputs.forcing else []
    held = match_variables(files, settings.inputs.variables, partial(chosen_forcing, config))
    asked = *required_forcing(config.physics), *settings.model.observed
    wanted = [name for name in FORCING if name in (*asked, *settings.groundwater.fields)]
    lacking = [name for name in wanted if name not in held]
    used = (each for name in chosen_forcing(config, held) for each in held.get(name, []))
    arrays = (each.file.dataset[each.keys[0]] for each in used)
    example = next((each for each in arrays if "time" in each.dims), None)
    return lacking and left_to_framework(config, lacking, held), example


def _require_suppliable(config: Config, supplied: list[str]) -> None:
    """Zero is a fair spin-up for pumping and river water, and for nothing else."""
    period, spinup = config.settings.period, config.settings.spinup
    if not (names := ", ".join(name for name in supplied if name not in EXCHANGES)):
        return
    if config.pretrained:
        raise config.error(
            "inputs.forcing",
            f"no file has {names}, from which pretrained parameters follow; add it, and replace "
            "its values with set_value",
        )
    if not (period.start and period.end):
        raise config.error(
            "inputs.forcing",
            f"no file has {names}; add it, or give period.start and period.end and use set_value",
        )
    if spinup.years or spinup.equilibrium:
        raise config.error("spinup", f"needs files of {names}; start from inputs.state instead")


def _zeros(config: Config, names: list[str], example: xr.DataArray | None) -> xr.Dataset:
    """Forcing that takes no memory, since a zarr store need not hold its chunks."""
    if example is None:
        places, calendar = read_landscape(config, Wanted()).domain.coords, STANDARD
    else:
        places, calendar = example.coords.to_dataset(), calendar_of(example, "inputs.forcing")
    space = [dim for dim in (*GRID, *LUMPED) if dim in places.dims]
    zeros = places.drop_dims(set(places.dims) - set(space)).drop_encoding()
    zeros = zeros.drop_vars([name for name, each in zeros.coords.items() if not each.ndim])
    if "catchment" in space:  # zarr warns of text with a fixed length
        zeros.coords["catchment"] = zeros["catchment"].astype(object)
    period = config.settings.period
    if period.start and period.end:
        days = np.arange(
            int(calendar.first_from(period.start)), calendar.last_until(period.end) + 1
        )
        zeros.coords["time"] = calendar.stamps(days)
    for name in names:
        dims = space if name in EXCHANGES else ["time", *space]
        shape = [zeros.sizes[dim] for dim in dims]
        chunks = [1 if dim == "time" else -1 for dim in dims]
        values = dask.array.zeros(shape, chunks=chunks, dtype=np.float32)
        zeros[name] = xr.Variable(dims, values, {"units": FORCING[name].unit}, {"fill_value": 0})
    return zeros
