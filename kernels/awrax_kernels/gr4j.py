"""GR4J (Perrin, Michel and Andreassian 2003), the four-parameter yardstick of the AWRA-L report."""

from itertools import pairwise
from typing import Any

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import delay, greater, lesser
from awrax_kernels.core.day import Day
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.core.variables import POSITIVE, Parameter, Process, Store, flux

LONGEST_DELAY = 10  # days
_SLOW, _QUICK = ([f"uh{n}_{day}" for day in range(1, n * LONGEST_DELAY)] for n in (1, 2))


class GR4J(LandModel):
    """A production store, two unit hydrographs, and a routing store that trades with the ground."""

    PARAMETERS = (
        Parameter("x1", "mm", "Capacity of the production store",
                  POSITIVE, 1e5, default=350.0, bounds=(10, 3000)),
        Parameter("x2", "mm d-1", "Groundwater exchange", -100, 100, default=0.0, bounds=(-10, 5)),
        Parameter("x3", "mm", "Capacity of the routing store",
                  POSITIVE, 1e5, default=90.0, bounds=(1, 1000)),
        Parameter("x4", "d", "Time base of the unit hydrograph", 0.5, LONGEST_DELAY, default=1.7),
    )  # fmt: skip
    STORES = (
        Store("production", "mm", "Production store", role="shallow"),
        Store("routing", "mm", "Routing store", role="groundwater"),
        *(
            Store(
                name, "mm", f"Flow in unit hydrograph {name[2]}, due in {name[4:]} d", role="stream"
            )
            for name in (*_SLOW, *_QUICK)
        ),
    )
    OUTPUTS = (flux("exchange", "Water gained by groundwater exchange", 1),)
    TARGETS = ("streamflow",)
    PROCESSES = {  # noqa: RUF012
        "infiltration": Process("Net rain that enters the production store", ("fill",)),
        "drainage": Process("Percolation from the production store", ("fill",)),
        "baseflow": Process("Outflow of the routing store", ("fill",)),
    }

    def prepare(self, values: Named) -> dict[str, Any]:
        def rising(share: Array) -> Array:
            return jnp.clip(share, 0, 1) ** 2.5

        times = [day / values["x4"] for day in range(2 * LONGEST_DELAY + 1)]
        curves = {
            "slow": [rising(time) for time in times[: LONGEST_DELAY + 1]],
            "quick": [(rising(time) + 1 - rising(2 - time)) / 2 for time in times],
        }
        ordinates = {k: [b - a for a, b in pairwise(curve)] for k, curve in curves.items()}
        return {name: values[name] for name in ("x1", "x2", "x3")} | ordinates

    def initial_state(self, cell: dict[str, Any]) -> Named:
        empty = dict.fromkeys(self.stores, 0 * cell["x1"])
        return empty | {"production": 0.3 * cell["x1"], "routing": 0.5 * cell["x3"]}

    def capacities(self, cell: dict[str, Any]) -> Named:
        return {"production": cell["x1"]}

    def step(self, cell: dict[str, Any], state: Named, day: Day) -> tuple[Named, Named]:
        capacity = cell["x1"]
        store = lesser(state["production"], capacity)  # the rest spills, if x1 has fallen
        net_rain = greater(day.precip - day.pet, 0.0)
        fill, wetting = store / capacity, jnp.tanh(net_rain / capacity)
        drying = jnp.tanh(greater(day.pet - day.precip, 0.0) / capacity)
        soaked = capacity * (1 - fill**2) * wetting / (1 + fill * wetting)
        soaked = day.revised("infiltration", soaked, lesser(net_rain, capacity - store), fill=fill)
        evaporated = store * (2 - fill) * drying / (1 + (1 - fill) * drying)
        spilled, store = state["production"] - store, store + soaked - evaporated
        percolation = day.revised("drainage", _leak(store, 9 / 4 * capacity), store, fill=fill)

        effective = net_rain - soaked + percolation + spilled
        slow, slow_flow = delay(cell["slow"], [state[k] for k in _SLOW], 0.9 * effective)
        quick, quick_flow = delay(cell["quick"], [state[k] for k in _QUICK], 0.1 * effective)
        level = greater(state["routing"] / cell["x3"], 1e-6)
        exchange, held = cell["x2"] * level**3 * jnp.sqrt(level), state["routing"] + slow_flow
        routing, direct = greater(held + exchange, 0.0), greater(quick_flow + exchange, 0.0)
        released = day.revised("baseflow", _leak(routing, cell["x3"]), routing, fill=fill)
        after = dict(zip((*_SLOW, *_QUICK), (*slow, *quick), strict=True))
        return after | {"production": store - percolation, "routing": routing - released}, {
            "qtot": released + direct,
            "etot": day.precip - net_rain + evaporated,
            "exchange": (routing - held) + (direct - quick_flow),
        }


def _leak(store: Array, scale: Array) -> Array:
    """S (1 - (1 + (S / scale)^4)^(-1/4)), in a form that does not cancel in float32."""
    fullness = (store / scale) ** 4
    root = jnp.sqrt(jnp.sqrt(1 + fullness))
    return store * fullness / (root * (root + 1) * (root**2 + 1))
