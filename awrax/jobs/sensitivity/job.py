"""`awrax.sensitivity`: the gradient of any output in parameters, maps and past weather."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.compiled import keeping_programs
from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import counted, listed, log
from awrax.engine.kernel.accelerator import explaining_a_full_device
from awrax.engine.spinup import spinup_schedule
from awrax.gauges.routed.opening import open_run
from awrax.inputs.grids.domain import read_cells
from awrax.inputs.grids.time_axis import days_of
from awrax.inputs.job import Job, open_config
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.weather.forcing import date_of
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.sensitivity.layers import Input, effects_of
from awrax.model.opening import model_of
from awrax.settings.config import ConfigSource
from awrax_kernels import tuned_jit
from awrax_kernels.awral.variables import OUTPUTS
from awrax_kernels.core.variables import unknown_name

AT_GAUGE = "gauge_discharge"
COPIES_OF_WEATHER = 6  # as read, on the device, in segments, and the same for its gradient


def sensitivity(
    config: ConfigSource = None,
    *,
    of: str = "qtot",
    to: str | Sequence[str] = (),
    weights: xr.DataArray | None = None,
    gauge: str | None = None,
    time: Any = None,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The derivatives of a weighted sum of one output, in each cell. Nothing is written.

    Arguments not listed here are those of `awrax.run`. Spin-up is differentiated too, but its
    weather is held fixed. So is the climate that pretrained parameters follow from.

    Args:
        of: The name of an output of the land, or `gauge_discharge`.
        to: Names of parameters, landscape layers and forcing variables. By default every parameter.
        weights: Over time, space or both. Days that it lacks, and NaN, count for nothing. By
            default each cell's mean over the period.
        gauge: For `gauge_discharge`, the id of the gauge, unless there is only one.
        time: One day, such as `"1993-12-22"`, in place of `weights`.
    """
    loaded = open_config("sensitivity", config, overrides)
    outputs = [*loaded.land_model.outputs, AT_GAUGE]
    if of not in (*outputs, *OUTPUTS):
        raise AwraxError(unknown_name("output", of, outputs))
    loaded = loaded.with_values("output", variables=[of])
    if loaded.settings.spinup.equilibrium:
        raise loaded.error("spinup.equilibrium", "cannot be differentiated; use spinup.years")
    job = open_run(loaded, landscape, forcing, parameters, state)
    job.require_one_member()
    layers = dict.fromkeys([*job.landscape.maps, *job.surveyed])
    series = list(job.forcing) if job.states else ["qtot"]
    known = [*job.parameters, *layers, *series]
    names = [to] if isinstance(to, str) else list(to or job.parameters)
    for name in set(names) - set(known):
        raise AwraxError(unknown_name("input", name, known))
    at = _gauge_of(job, of, gauge)
    importance = _importance(job, _weights_in_time(weights, time, bool(at)))
    if at:
        importance = importance[:, :1] * (np.array(job.rivers.gauges.ids) == at["gauge"])
    model = model_of(job, [*spinup_schedule(job).passes, job.days], progress, COPIES_OF_WEATHER)
    parts = {part: getattr(model, part) for part in ("parameters", "landscape", "forcing")}
    parts["parameters"] = model.parameters | model.river_parameters
    # A name that is both a map and forcing, as a changing `f_tree` is, means the forcing.
    effects = {
        name: effects_of(job, parameters, name)
        if name in layers and name not in model.forcing
        else {("forcing" if name in model.forcing else "parameters", name): np.ones(())}
        for name in names
    }
    none = np.zeros(job.domain.size, job.dtype)
    varied = {(part, k): parts[part][k] + none for own in effects.values() for part, k in own}

    def total(varied: dict[Input, jax.Array], inputs: Any, importance: jax.Array) -> jax.Array:
        for (part, name), values in varied.items():
            inputs = inputs | {part: inputs[part] | {name: values}}
        return jnp.sum(model.simulate([of], **inputs).outputs[of][-len(importance) :] * importance)

    log.info("Differentiating %s in %s", of, counted(job.domain.size, "cell"))
    with keeping_programs(), explaining_a_full_device(), jax.enable_x64(job.dtype == np.float64):
        inputs = parts | {"state": model.state}
        found = tuned_jit(jax.value_and_grad(total))(varied, inputs, importance)
        value, by_input = jax.device_get(found)
    gradients = {
        name: sum((by_input[k] * rate.astype(job.dtype) for k, rate in own.items()), none)
        for name, own in effects.items()
    }
    in_period = {k: v[-len(job.days) :] if v.ndim > 1 else v for k, v in gradients.items()}
    at |= {} if time is None else {"time": str(pd.Timestamp(time).date())}
    return model.unpack(in_period).assign_attrs(at, of=of, value=float(value))


def _gauge_of(job: Job, of: str, gauge: str | None) -> dict[str, str]:
    """An attribute that names it, where there is one."""
    if of != AT_GAUGE:
        if gauge is not None:
            raise AwraxError(f'gauge is for of="{AT_GAUGE}", and not for {of}')
        return {}
    ids = job.rivers.gauges.ids
    if gauge is None and len(ids) > 1:
        raise AwraxError(f"{AT_GAUGE} needs a gauge: one of {listed(ids)}")
    if (gauge := ids[0] if gauge is None else str(gauge)) not in ids:
        raise AwraxError(unknown_name("gauge", gauge, ids))
    return {"gauge": gauge}


def _weights_in_time(
    weights: xr.DataArray | None, time: Any, at_gauge: bool
) -> xr.DataArray | None:
    if at_gauge and weights is not None and {*weights.dims} - {"time"}:
        raise AwraxError("weights: must be over time alone, since a gauge is one place")
    if time is None:
        return weights
    if weights is not None:
        raise AwraxError("give time or weights, not both")
    with blaming("time", "is not a date"):
        return xr.DataArray([1.0], {"time": [pd.Timestamp(time).normalize()]})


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
