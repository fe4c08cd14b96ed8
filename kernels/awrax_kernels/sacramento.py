"""Sacramento soil moisture accounting (Burnash et al. 1973), with the usual 13 parameters.

It has no riparian evaporation, no unseen baseflow and no unit hydrograph.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from awrax_kernels._numerics import TINY, greater, lesser
from awrax_kernels.core.day import Day
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.core.variables import Parameter, Store

RESERVED = 0.3  # RSERV: the share of the lower free water that roots cannot reach
INCREMENT = 5.0  # mm; a day is cut so that no part of it moves more
MOST_INCREMENTS = 8  # so that every day costs the same, and has a gradient
_PERVIOUS = ("uztwc", "uzfwc", "lztwc", "lzfsc", "lzfpc")


class Sacramento(LandModel):
    """Each store is a depth over the whole cell, so that a change of area moves no water."""

    PARAMETERS = (
        Parameter("uztwm", "mm", "Capacity for upper tension water",
                  0.1, 1e4, default=50.0, bounds=(1, 150)),
        Parameter("uzfwm", "mm", "Capacity for upper free water",
                  0.1, 1e4, default=40.0, bounds=(1, 150)),
        Parameter("lztwm", "mm", "Capacity for lower tension water",
                  0.1, 1e4, default=130.0, bounds=(1, 500)),
        Parameter("lzfsm", "mm", "Capacity for lower supplementary free water",
                  0.1, 1e4, default=25.0, bounds=(1, 1000)),
        Parameter("lzfpm", "mm", "Capacity for lower primary free water",
                  0.1, 1e4, default=60.0, bounds=(1, 1000)),
        Parameter("uzk", "d-1", "Share of the upper free water that drains in a day",
                  0, 0.999, default=0.3, bounds=(0.1, 0.5)),
        Parameter("lzsk", "d-1", "Share of the supplementary water that drains in a day",
                  0, 0.999, default=0.05, bounds=(0.01, 0.25)),
        Parameter("lzpk", "d-1", "Share of the primary water that drains in a day",
                  0, 0.999, default=0.01, bounds=(1e-4, 0.25)),
        Parameter("pctim", "1", "Share of the cell that is always impervious",
                  0, 0.45, default=0.01, bounds=(0, 0.1)),
        Parameter("adimp", "1", "Share of the cell that is impervious when it is wet",
                  0, 0.5, default=0.05, bounds=(0, 0.4)),
        Parameter("zperc", "1", "Rise of percolation when the lower zone is dry",
                  0, 1e4, default=40.0, bounds=(1, 250)),
        Parameter("rexp", "1", "Exponent of that rise", 0, 20, default=2.0, bounds=(0, 5)),
        Parameter("pfree", "1", "Share of percolation that passes the tension water",
                  0, 1, default=0.1, bounds=(0, 0.6)),
    )  # fmt: skip
    STORES = (
        Store("uztwc", "mm", "Upper tension water", role="shallow"),
        Store("uzfwc", "mm", "Upper free water", role="stream"),
        Store("lztwc", "mm", "Lower tension water", role="deep"),
        Store("lzfsc", "mm", "Lower supplementary free water", role="slow"),
        Store("lzfpc", "mm", "Lower primary free water", role="groundwater"),
        Store("adimc", "mm", "Tension water in the area that can become impervious", role="deep"),
    )

    def prepare(self, values: Named) -> Named:
        cell = {each.name: values[each.name] for each in self.PARAMETERS}
        cell |= {f"{k}_rate": jnp.log1p(-cell[k]) for k in ("uzk", "lzsk", "lzpk")}
        cell["adimp"] = greater(cell["adimp"], 1e-6)
        cell["adimm"] = cell["uztwm"] + cell["lztwm"]
        return cell | {"pervious": 1 - cell["adimp"] - cell["pctim"]}

    def capacities(self, cell: Named) -> Named:
        return {k: area * cell[k[:-1] + "m"] for k, area in _areas(cell).items()}

    def initial_state(self, cell: Named) -> Named:
        half_full = {name: capacity / 2 for name, capacity in self.capacities(cell).items()}
        return half_full | {"uzfwc": 0 * cell["uzfwm"]}

    def step(self, cell: Named, state: Named, day: Day) -> tuple[Named, Named]:
        areas, capacities = _areas(cell), self.capacities(cell)
        kept = {name: lesser(state[name], capacities[name]) for name in areas}
        spilled = sum(state[name] - kept[name] for name in areas)  # where a capacity has fallen
        water = {name: kept[name] / area for name, area in areas.items()}
        water, pervious_loss, wet_area_loss = _evaporated(cell, water, day.pet)

        excess = greater(day.precip + water["uztwc"] - cell["uztwm"], 0.0)
        for name in "uztwc", "adimc":
            water[name] += day.precip - excess
        moving = greater(water["uzfwc"] + excess, 0.0)
        taken = [moving >= INCREMENT * number for number in range(1, MOST_INCREMENTS)]
        length = 1 / (1 + sum(each.astype(moving.dtype) for each in taken))
        shares = {k: -jnp.expm1(length * cell[f"{k}_rate"]) for k in ("uzk", "lzsk", "lzpk")}

        def run_part(before: tuple[Named, Array, Array], _: None) -> tuple[Any, None]:
            (water, flow, done), is_taken = before, moving >= INCREMENT * before[2]
            later, more = _increment(cell, water, excess * length, shares)
            water = {name: jnp.where(is_taken, later[name], water[name]) for name in water}
            return (water, flow + jnp.where(is_taken, more, 0.0), done + 1), None

        start = water, 0 * moving, 0 * moving
        (water, flow, _), _ = lax.scan(run_part, start, length=MOST_INCREMENTS)

        # The original tops this store up from nowhere. Here that water is taken from evaporation.
        lacking = greater(water["uztwc"] - water["adimc"], 0.0)
        water["adimc"] += lacking
        return {name: water[name] * area for name, area in areas.items()}, {
            "qtot": flow + cell["pctim"] * day.precip + spilled,
            "etot": cell["pervious"] * pervious_loss + cell["adimp"] * (wet_area_loss - lacking),
        }


def _areas(cell: Named) -> Named:
    return dict.fromkeys(_PERVIOUS, cell["pervious"]) | {"adimc": cell["adimp"]}


def _evaporated(cell: Named, water: Named, demand: Array) -> tuple[Named, Array, Array]:
    """The stores, and what the pervious area and the area of `adimp` have lost (mm)."""
    wanted = demand * water["uztwc"] / cell["uztwm"]
    from_tension = lesser(wanted, water["uztwc"])
    unmet = demand - from_tension
    from_free = jnp.where(wanted > water["uztwc"], lesser(unmet, water["uzfwc"]), 0.0)
    tension, free = water["uztwc"] - from_tension, water["uzfwc"] - from_free
    # Free water refills the tension store until the two are equally full.
    level = (tension + free) / (cell["uztwm"] + cell["uzfwm"])
    refill = lesser(greater(level * cell["uztwm"] - tension, 0.0), free)
    tension, free = tension + refill, free - refill

    from_lower = water["lztwc"] * lesser((unmet - from_free) / cell["adimm"], 1.0)
    lower, free_capacity = water["lztwc"] - from_lower, cell["lzfpm"] + cell["lzfsm"]
    reachable = lower + water["lzfpc"] + water["lzfsc"] - RESERVED * free_capacity
    level = reachable / (cell["lztwm"] + (1 - RESERVED) * free_capacity)
    refill = greater(level * cell["lztwm"] - lower, 0.0)
    from_supplementary = lesser(refill, water["lzfsc"])

    below = (water["adimc"] - from_tension - tension) / cell["adimm"]
    from_wet_area = lesser(from_tension + unmet * below, water["adimc"])
    after = {
        "uztwc": tension,
        "uzfwc": free,
        "lztwc": lower + refill,
        "lzfsc": water["lzfsc"] - from_supplementary,
        "lzfpc": greater(water["lzfpc"] - (refill - from_supplementary), 0.0),
        "adimc": water["adimc"] - from_wet_area,
    }
    return after, from_tension + from_free + from_lower, from_wet_area


def _increment(cell: Named, water: Named, rain: Array, shares: Named) -> tuple[Named, Array]:
    """Part of a day, in which the free stores lose these `shares`. Returns the cell's flow too."""
    primary, supplementary = water["lzfpc"] * shares["lzpk"], water["lzfsc"] * shares["lzsk"]
    baseflow = primary + supplementary
    primary, supplementary = water["lzfpc"] - primary, water["lzfsc"] - supplementary

    capacity = cell["lztwm"] + cell["lzfpm"] + cell["lzfsm"]
    room = greater(capacity - (water["lztwc"] + primary + supplementary), 0.0)
    thirst = 1 + cell["zperc"] * jnp.exp(cell["rexp"] * jnp.log(greater(room / capacity, 1e-6)))
    when_full = cell["lzfpm"] * shares["lzpk"] + cell["lzfsm"] * shares["lzsk"]
    percolation = lesser(water["uzfwc"] * lesser(thirst * when_full / cell["uzfwm"], 1.0), room)
    interflow = (water["uzfwc"] - percolation) * shares["uzk"]
    free = water["uzfwc"] - percolation - interflow + rain
    surface = greater(free - cell["uzfwm"], 0.0)

    to_tension = lesser((1 - cell["pfree"]) * percolation, cell["lztwm"] - water["lztwc"])
    to_free = percolation - to_tension
    gaps = 1 - primary / cell["lzfpm"], 1 - supplementary / cell["lzfsm"]
    weight = 2 * cell["lzfpm"] / (cell["lzfpm"] + cell["lzfsm"])
    primary_share = lesser(weight * gaps[0] / greater(gaps[0] + gaps[1], TINY), 1.0)
    to_supplementary = lesser((1 - primary_share) * to_free, cell["lzfsm"] - supplementary)
    to_primary = lesser(to_free - to_supplementary, cell["lzfpm"] - primary)

    sealed = (greater(water["adimc"] - water["uztwc"], 0.0) / cell["lztwm"]) ** 2
    wet_area = lesser(water["adimc"] + (rain - surface) * (1 - sealed), cell["adimm"])
    flow = cell["pervious"] * (baseflow + interflow + surface)
    return water | {
        "uzfwc": free - surface,
        "lztwc": water["lztwc"] + (percolation - to_supplementary - to_primary),
        "lzfsc": supplementary + to_supplementary,
        "lzfpc": primary + to_primary,
        "adimc": wet_area,
    }, flow + cell["adimp"] * (water["adimc"] + rain - wet_area)
