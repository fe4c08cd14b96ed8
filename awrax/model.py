"""`awrax.open_model`: a config's inputs as the arrays that `simulate` takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from awrax.engine.plan import make_plan
from awrax.engine.scheduler import open_scheduler
from awrax.engine.spinup import spun_up
from awrax.engine.weather_reader import whole_weather
from awrax.inputs.job import Job, model_inputs, open_config, open_job
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.weather.opening import GivenForcing
from awrax.settings.config import ConfigSource
from awrax.store.schema import input_titles, place_coords
from awrax_kernels.awral import Simulation, simulate
from awrax_kernels.awral.simulation import chosen_options


@dataclass(frozen=True)
class Model:
    """Checked inputs in the kernel's units, with the land cells along each array's last axis.

    Attributes:
        parameters: Scalars or `(cells,)` fields, by name.
        landscape: `(cells,)` maps, and `height` over `hypsometric_percentile`. `slope` is a
            fraction for `v5` and `v6`, and percent for `report`.
        forcing: `(days, cells)` weather, with its gaps filled.
        day_of_year: `(days,)`.
        state: The stores on the eve of the period, after any spin-up. NaN stands for the default.
        settings: The other arguments of `simulate`: `physics`, `options`, and with lateral flow
            `grid` and `stages`.
    """

    parameters: dict[str, np.ndarray]
    landscape: dict[str, np.ndarray]
    forcing: dict[str, np.ndarray]
    day_of_year: np.ndarray
    state: dict[str, np.ndarray]
    settings: dict[str, Any]
    _job: Job = field(repr=False)

    def simulate(self, outputs: Sequence[str] = ("qtot", "etot"), **changes: Any) -> Simulation:
        """Call `awrax_kernels.awral.simulate` on these inputs. It works under `jit` and `grad`.

        Args:
            outputs: The names of the daily outputs to keep.
            **changes: Any of `parameters`, `landscape`, `forcing` and `state`, each with the
                entries that replace the model's own, as `parameters={"K_gw_scale": 2.0}`.
        """
        names = "parameters", "landscape", "forcing", "state"
        inputs: Any = {name: {**getattr(self, name), **changes.pop(name, {})} for name in names}
        arguments: dict[str, Any] = self.settings | inputs | changes
        return simulate(day_of_year=self.day_of_year, outputs=outputs, **arguments)

    def unpack(self, arrays: Mapping[str, Any]) -> xr.Dataset:
        """Put `(cells,)` and `(days, cells)` arrays back on the grid, or on the catchments."""
        job, domain = self._job, self._job.domain
        result = xr.Dataset(coords=place_coords(domain), attrs=input_titles(job))
        for name, values in arrays.items():
            if np.shape(values) not in ((domain.size,), (len(job.days), domain.size)):
                raise ValueError(
                    f"{name} has shape {np.shape(values)}; expected ({domain.size},) or "
                    f"({len(job.days)}, {domain.size})"
                )
            dims = ("time", *domain.dims)[2 - np.ndim(values) :]
            result[name] = dims, domain.unpack(np.asarray(values) * 1.0)
        if "time" in result.dims:
            result.coords["time"] = job.calendar.stamps(np.array(job.days))
        return result


def open_model(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Model:
    """Read, check, convert and spin up a run's inputs, and return them as arrays.

    The arguments are those of `awrax.run`. The weather must fit in memory.
    """
    loaded = open_config("open_model", config, overrides)
    job = open_job(loaded, landscape, forcing, parameters, state, any_calendar=True)
    job.require_one_member()
    model = model_of(job, [job.days], progress)
    with open_scheduler(loaded) as workers:
        _, checkpoint = spun_up(make_plan(job, workers.machine), workers, progress)
    model.state.update(zip(job.states, checkpoint.carry[:, 0], strict=False))
    return model


def model_of(job: Job, spans: Sequence[range], shown: bool, copies: int = 2) -> Model:
    """A job's model over some days. Memory must hold as many `copies` of their weather."""
    values, maps, start = model_inputs(job, np.arange(job.domain.size))
    settings: dict[str, Any] = {"physics": job.model.name, "options": chosen_options(job.model)}
    if job.lateral:
        settings |= {"grid": job.lateral.grid, "stages": max(job.lateral.stages)}
    day_of_year = job.calendar.solar_day(np.concatenate(spans))
    weather = whole_weather(job, spans, copies, shown)
    return Model(values, maps, weather, day_of_year, start, settings, job)
