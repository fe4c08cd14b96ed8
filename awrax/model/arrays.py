"""`awrax.Model`: a run's inputs as arrays, and the ways to run them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

from awrax.inputs.job import Job
from awrax.inputs.parameters.free import free_parameters
from awrax.model.rivers import Network, Step, for_the_land, joined
from awrax.rivers.state import SEEPAGE, WATER
from awrax.store.schema import describe, input_titles, place_coords
from awrax_calibration.space import ParameterSpace
from awrax_kernels import simulation
from awrax_kernels.core.arguments import as_arrays, refuse_unknown, require_shapes
from awrax_kernels.core.model import Named
from awrax_kernels.core.rollout import rollout
from awrax_kernels.models import model_for
from awrax_kernels.routing.variables import RIVER_OUTPUTS
from awrax_kernels.simulation import Simulation

_INPUTS = ("parameters", "landscape", "forcing", "state")
_SETTINGS = ("physics", "options", "grid", "stages", "networks", "day_of_year")


class _Call(NamedTuple):
    """A model's inputs, with a call's changes."""

    land: dict[str, Any]
    """The arguments that `simulation.simulate` and `simulation.make_step` share."""
    river: Network | None
    """None unless the outputs need it."""
    river_parameters: Named
    river_state: Named


@dataclass(frozen=True)
class Model:
    """Checked inputs in the kernel's units, with the land cells along each array's last axis.

    Attributes:
        parameters: The land's, by name: scalars, `(cells,)` fields or `(days, cells)` series.
        landscape: `(cells,)` maps, and `height` over `hypsometric_percentile`. `slope` is a
            fraction for `v5` and `v6`, and percent for `report`.
        forcing: `(days, cells)` weather, with its gaps filled. With `routing.runoff` it is `qtot`.
        day_of_year: `(days,)`.
        state: The stores on the eve of the period, after any spin-up. NaN stands for the default.
            A river adds `segment_water`, and `seepage` where its losses recharge the aquifer.
        settings: The other arguments of `awrax_kernels.awral.simulate`: `physics`, `options`, any
            `networks`, and with lateral flow `grid` and `stages`.
        river_parameters: Those of `[routing]`. Change them under `parameters`, as any other.
    """

    parameters: dict[str, np.ndarray]
    landscape: dict[str, np.ndarray]
    forcing: dict[str, np.ndarray]
    day_of_year: np.ndarray
    state: dict[str, np.ndarray]
    settings: dict[str, Any]
    _job: Job = field(repr=False)
    river_parameters: dict[str, np.ndarray] = field(default_factory=dict)
    _river: Network | None = field(default=None, repr=False)

    @property
    def gauges(self) -> list[str]:
        """The ids along the last axis of `gauge_discharge`."""
        return list(self._job.rivers.gauges.ids) if self._river else []

    @property
    def networks(self) -> dict[str, Any]:
        """The equinox modules inside the step, by process, with their trained weights."""
        return {each.process: each.module for each in self._job.model.networks}

    @property
    def daily(self) -> dict[str, np.ndarray]:
        """Every input that has the days as its first axis: what `make_step`'s step scans over."""
        varying = {name: each for name, each in self.parameters.items() if np.ndim(each) == 2}
        boundary = self._river.boundary if self._river else {}
        return self.forcing | varying | boundary | {"day_of_year": self.day_of_year}

    def simulate(self, outputs: Sequence[str] = ("qtot", "etot"), **changes: Any) -> Simulation:
        """Run the whole period. It works under `jit`, `vmap` and `grad`.

        Args:
            outputs: The names of the daily outputs to keep. The river is run, and is in the state
                that is returned, if one is the river's or if it recharges the aquifer.
            **changes: Any of `parameters`, `landscape`, `forcing`, `state` and `networks`, each
                with the entries that replace the model's own, as `parameters={"K_gw_scale": 2.0}`.
        """
        dates = changes.pop("day_of_year", self.day_of_year)
        land, river, of_river, water = call = self._call(outputs, changes)
        if river and SEEPAGE in water:  # each day's land then needs the river of earlier days
            step, state = self._step(call, outputs)
            varying = {k: v for k, v in land["parameters"].items() if jnp.ndim(v) == 2}
            days = land["forcing"] | varying | river.boundary | {"day_of_year": dates}
            return Simulation(*reversed(rollout(step, state, days)))
        if self._job.states:
            found, state = simulation.simulate(day_of_year=dates, **land)
        else:
            found, state = as_arrays(land["forcing"], self._job.dtype), {}
        if not river:
            return Simulation(found, state)
        state[WATER], flows = river.route(of_river, water[WATER], found["qtot"], outputs)
        return Simulation(joined(outputs, found, flows), state)

    def make_step(
        self, outputs: Sequence[str] = ("qtot", "etot"), **changes: Any
    ) -> tuple[Step, Named]:
        """One day of `simulate` for a loop of your own, and the state to start it from.

        `state, outputs = step(state, today)`, where `today` is one day of `daily`, and may hold any
        of the land's parameters too. The arguments are those of `simulate`.
        """
        return self._step(self._call(outputs, changes), outputs)

    def parameter_space(self, names: Sequence[str] = ()) -> ParameterSpace:
        """Those parameters, within the bounds that `calibrate` takes. By default its free ones."""
        config = self._job.config
        config = config.with_values("calibration", free=list(names)) if names else config
        return ParameterSpace({k.name: (k.low, k.high) for k in free_parameters(config)})

    def unpack(self, arrays: Mapping[str, Any]) -> xr.Dataset:
        """Put `(cells,)` and `(days, cells)` arrays back on the grid, or on the catchments.

        The river's outputs go on its gauges or reaches. Its state is left out.
        """
        job, domain = self._job, self._job.domain
        result = xr.Dataset(coords=place_coords(domain), attrs=input_titles(job))
        for name, values in arrays.items():
            if name in job.river_state:
                continue
            along = self._along(name)
            size = len(along[1]) if along else domain.size
            if np.shape(values) not in ((size,), (len(job.days), size)):
                raise ValueError(
                    f"{name} has shape {np.shape(values)}; expected ({size},) or "
                    f"({len(job.days)}, {size})"
                )
            dims = ("time", *([along[0]] if along else domain.dims))[2 - np.ndim(values) :]
            if along:
                result.coords[along[0]] = along[1]
                result[name] = dims, np.asarray(values), describe(RIVER_OUTPUTS[name])
            else:
                result[name] = dims, domain.unpack(np.asarray(values) * 1.0)
        if "time" in result.dims:
            result.coords["time"] = job.calendar.stamps(np.array(job.days))
        return result

    def _along(self, name: str) -> tuple[str, Any] | None:
        """The dimension and the ids of an output that is not in cells."""
        if not self._river or name not in RIVER_OUTPUTS:
            return None
        if name == "gauge_discharge":
            return "gauge", self.gauges
        return None if (ids := self._job.rivers.reaches.ids) is None else ("reach", ids)

    def _call(self, outputs: Sequence[str], changes: dict[str, Any]) -> _Call:
        refuse_unknown("argument", changes, (*_INPUTS, *_SETTINGS))
        land = {name: {**getattr(self, name), **changes.get(name, {})} for name in _INPUTS}
        of_river = {k: land["parameters"].pop(k, v) for k, v in self.river_parameters.items()}
        require_shapes(as_arrays(of_river, self._job.dtype), (), (self._job.domain.size,))
        water = as_arrays({k: land["state"].pop(k) for k in self._job.river_state}, self._job.dtype)
        asked = [name for name in outputs if name in RIVER_OUTPUTS]
        if asked and not self._river:
            raise ValueError(f"output {asked[0]} needs a network in [routing]")
        if "gauge_discharge" in asked and not self.gauges:
            raise ValueError("output gauge_discharge needs routing.gauges")
        river = self._river if asked or SEEPAGE in water else None
        if SEEPAGE in water:
            land["forcing"].setdefault("river_loss", 0 * land["forcing"]["precip"])
        if not self._job.states:
            refuse_unknown(
                "output", outputs, ["qtot", *RIVER_OUTPUTS, *["balance_error"] * bool(asked)]
            )
            return _Call(land, river, of_river, water)

        settings = self.settings | changes
        grid, stages = settings.get("grid"), settings.get("stages")
        model = model_for(settings["physics"], settings["options"], land["forcing"], bool(grid))
        for networks in self.settings.get("networks"), changes.get("networks"):
            model = model.with_networks(networks or {})
        names = dict.fromkeys([*(k for k in outputs if k not in asked), *["qtot"] * bool(river)])
        rest = {"model": model, "outputs": list(names), "grid": grid, "stages": stages}
        return _Call(land | rest, river, of_river, water)

    def _step(self, call: _Call, outputs: Sequence[str]) -> tuple[Step, Named]:
        land, state = simulation.make_step(**call.land) if self._job.states else (_stored, {})
        if call.river:
            return call.river.step(land, call.river_parameters, outputs), state | call.river_state
        return lambda now, today: land(now, for_the_land(today)), state


def _stored(state: Named, today: Mapping[str, Any]) -> tuple[Named, Named]:
    """In place of the land's day, where the runoff is given."""
    return {}, {"qtot": jnp.asarray(today["qtot"])}
