"""`awrax.sensitivity`: the gradient of any output in parameters, maps and past weather."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.periods import day_of_year
from awrax.base.progress import log
from awrax.engine.scheduler import open_scheduler
from awrax.engine.spinup import spinup_schedule
from awrax.engine.weather import warn_of_repairs
from awrax.engine.weather_reader import WeatherReader
from awrax.gauges.blocks import model_inputs
from awrax.inputs.grids.domain import read_cells
from awrax.inputs.grids.files import days_of, with_standard_axes
from awrax.inputs.job import Job, open_job
from awrax.inputs.parameters.sets import GivenParameters, with_fitted_options
from awrax.inputs.weather.forcing import GivenForcing, date_of
from awrax.settings.config import ConfigSource, load_config
from awrax.settings.idle import warn_of_idle_keys
from awrax.store.schema import input_titles
from awrax_kernels import tuned_jit
from awrax_kernels.awral import simulate
from awrax_kernels.awral.simulation import chosen_options
from awrax_kernels.awral.variables import unknown_name

COPIES_OF_WEATHER = 6  # as read, on the device, in segments, and the same for its gradient


def sensitivity(
    config: ConfigSource = None,
    *,
    of: str = "qtot",
    to: str | Sequence[str] = (),
    weights: xr.DataArray | None = None,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The derivatives of a weighted sum of one output, in each cell. Nothing is written.

    Arguments not listed here are those of `awrax.run`. Spin-up is differentiated too, but its
    weather is held fixed.

    Args:
        of: The name of an output.
        to: Names of parameters, landscape layers and forcing variables. By default every parameter.
        weights: Over time, space or both. Days that it lacks, and NaN, count for nothing. By
            default each cell's mean over the period.
    """
    loaded = with_fitted_options(
        load_config(config, {**(overrides or {}), "output.variables": [of]})
    )
    if loaded.settings.spinup.equilibrium:
        raise loaded.error("spinup.equilibrium", "cannot be differentiated; use spinup.years")
    warn_of_idle_keys(loaded.settings, loaded.label, "sensitivity", ["output.variables"])
    job = open_job(loaded, landscape, forcing, parameters, state)
    if job.ensemble:
        raise AwraxError(f"{loaded.label}: only run takes an ensemble")
    known = [*job.parameters, *job.landscape.maps, *job.forcing]
    names = [to] if isinstance(to, str) else list(to or job.parameters)
    for name in set(names) - set(known):
        raise AwraxError(unknown_name("input", name, known))
    importance, spans = _importance(job, weights), [*spinup_schedule(job).passes, job.days]
    weather, (values, maps, start) = (
        _weather(job, spans, progress),
        model_inputs(job, np.arange(job.domain.size)),
    )
    # A name that is both a map and forcing, as a changing `f_tree` is, means the forcing.
    varied = {
        k: weather[k] if k in weather else np.broadcast_to((values | maps)[k], job.domain.size)
        for k in names
    }
    coupling: dict[str, Any] = (
        {"grid": job.lateral.grid, "stages": max(job.lateral.stages)} if job.lateral else {}
    )

    def total(varied: dict[str, jax.Array], inputs: Any) -> jax.Array:
        (values, maps, weather), start, dates, importance = inputs
        parts = [
            {
                k: varied[k] if k in varied and (own is weather or k not in weather) else v
                for k, v in own.items()
            }
            for own in (values, maps, weather)
        ]
        run = simulate(
            parts[0], parts[1], parts[2], dates, state=start, physics=job.physics.name,
            outputs=[of], options=chosen_options(job.physics), **coupling,
        )  # fmt: skip
        return jnp.sum(run.outputs[of][-len(importance) :] * importance)

    log.info("Differentiating %s in %s cells", of, f"{job.domain.size:,}")
    with jax.enable_x64(job.dtype == np.float64):
        inputs = (values, maps, weather), start, day_of_year(np.concatenate(spans)), importance
        value, slopes = jax.device_get(tuned_jit(jax.value_and_grad(total))(varied, inputs))
    if "slope" in slopes:  # for each percent, whichever unit the physics takes
        slopes["slope"] = slopes["slope"] / job.landscape.slope_unit
    domain, dates = job.domain, np.array(job.days).astype("datetime64[D]")
    fields = {
        k: (("time", *domain.dims), domain.unpack(v[-len(dates) :]))
        if v.ndim > 1
        else (domain.dims, domain.unpack(v))
        for k, v in slopes.items()
    }
    result = xr.Dataset(
        fields, domain.coords.coords, {"of": of, "value": float(value), **input_titles(job)}
    )
    return result.assign_coords(time=dates) if "time" in result.dims else result


def _importance(job: Job, weights: xr.DataArray | None) -> np.ndarray:
    """`(days, cells)`, or with one column for all."""
    if weights is None:
        return np.full((len(job.days), 1), 1 / len(job.days), job.dtype)
    weights = with_standard_axes(weights.astype(float).to_dataset(name="weights"))["weights"]
    weights = (
        weights.expand_dims("time")
        if "time" in weights.coords and "time" not in weights.dims
        else weights
    )
    values = np.nan_to_num(read_cells(job.domain, weights, "weights", ["time"]))
    importance = np.zeros((len(job.days), values.shape[-1]), job.dtype)
    if "time" not in weights.dims:
        return importance + values.astype(job.dtype)
    rows = days_of(weights, "weights").astype(int) - job.days.start
    if (outside := (rows < 0) | (rows >= len(job.days))).any():
        raise AwraxError(
            f"weights: {date_of(rows[outside][0] + job.days.start)} is outside the period"
        )
    importance[rows] = values
    return importance


def _weather(job: Job, spans: list[range], shown: bool) -> dict[str, np.ndarray]:
    days = sum(map(len, spans))
    with open_scheduler(job.config) as workers:
        needed = COPIES_OF_WEATHER * days * len(job.forcing) * job.domain.size * job.dtype.itemsize
        if needed > workers.machine.memory:
            raise job.config.error(
                "region",
                f"the gradient needs about {needed / 2**30:.1f} GiB; use fewer cells or days",
            )
        reader = WeatherReader(job, workers)
        parts = list(reader.read_all(spans, shown))
    warn_of_repairs(reader.repairs)
    return dict(zip(job.forcing, np.concatenate(parts).swapaxes(0, 1), strict=True))
