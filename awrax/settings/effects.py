"""The marks with which a key declares its effects.

`by` names the commands that read it, and what else must be set for it to count. A key with no such
mark takes its section's `READERS`, and a `Need` on its own adds a condition to those.
After `|`, a command's conditions replace any that it had.
A key counts as read wherever its command refuses it, or says itself that it is unused.
`convert` reads only the `[inputs]` of a config, and is not listed.
"""

from collections.abc import Callable, Collection
from functools import reduce
from typing import Any, NamedTuple

from awrax.base.keys import Section


class Asked(NamedTuple):
    """What a condition sees, for one key."""

    settings: Any
    given: Collection[str]
    """Keys that arguments from Python stand in for."""
    path: tuple[str, ...]
    table: Any
    """The one that holds the key."""

    def __call__(self, key: str) -> Any:
        return key in self.given or reduce(getattr, key.split("."), self.settings)


class Need(NamedTuple):
    holds: Callable[[Asked], Any]
    otherwise: str
    """Completes "has no effect ...", and so shows what would make the key count."""


Readers = dict[str, tuple[Need, ...]]
"""The commands that read a key, each with its conditions."""


class Pinned(NamedTuple):
    """The key must not change while a job with this part is resumed."""

    part: str = "run"
    if_set: bool = False
    """It is left out while it is off, so that checkpoints from before the key still match."""
    stored_as: str = ""
    """Its earlier name, which checkpoints keep."""


PINNED, PINNED_IF_SET = Pinned(), Pinned(if_set=True)


def pinned(settings: Section, part: str) -> dict[str, Any]:
    """The values of that part's pinned keys."""
    return {
        f"{name}.{mark.stored_as or key}": value
        for name, section in settings
        for key, value in section
        for mark in type(section).model_fields[key].metadata
        if isinstance(mark, Pinned) and mark.part == part and (value or not mark.if_set)
    }


def by(commands: str, *needs: Need) -> Readers:
    return dict.fromkeys(commands.split(), needs)


def needs(*keys: str) -> Need:
    return Need(lambda s: any(s(key) for key in keys), f"without {' or '.join(keys)}")


def unless(key: str) -> Need:
    return Need(lambda s: not s(key), f"while {key} is set")


def when(key: str, value: str) -> Need:
    return Need(lambda s: s(key) == value, f'without {key} = "{value}"')


def when_not(key: str, value: str) -> Need:
    return Need(lambda s: s(key) != value, f'while {key} is "{value}"')


def not_replaced_in(key: str) -> Need:
    return Need(
        lambda s: not s(key) or any(getattr(e, s.path[-1]) is None for e in s(key).values()),
        f"while each of {key} gives its own",
    )


def _may_read_tables(s: Asked) -> bool:
    """Also for the other commands that the config serves."""
    inputs = s.settings.inputs
    files = *inputs.forcing, inputs.attributes or ".nc"
    others = "groundwater.points", "calibration.streamflow", "assimilation.observations"
    return bool(
        any(s(key) for key in others)
        or s.settings.routing.is_on
        or (inputs.stations and (inputs.sites or inputs.stations is not True))
        or isinstance(inputs.landscape, dict)  # its latitudes may be in inputs.sites
        or (inputs.sites is not None and inputs.landscape is None)
        or not all(each.endswith((".nc", ".zarr")) for each in files)
    )


FITS, STEPPED = "calibrate evaluate", "run sensitivity open_model bmi"
BALANCE = f"run {FITS} assimilate sensitivity open_model bmi"
GRIDS = f"{BALANCE} landscape watertable subgrid"
ALL = f"{GRIDS} floodplain hillslope"

ROUTED = f"run {FITS} assimilate sensitivity open_model"
TRAINS = by("pretrain", unless("pretrain.sources"))
TABLES = Need(_may_read_tables, "while no input is a table")
LANDSCAPE_WEATHER = Need(
    lambda s: (
        not any(s(f"landscape.{key}") for key in ("cell_size", "grid", "catchments"))
        or not s("landscape.layers.meanPET")
    ),
    "while [landscape] gives both the cells and meanPET",
)
WATERTABLE_MAPS = needs("inputs.landscape", "inputs.forcing", "watertable.maps")
WATERTABLE_RAIN = needs("watertable.rain", "inputs.forcing")
SUBGRID_CELLS = when("subgrid.experiment", "grid")
RAIN_MAPS = when("subgrid.wet_day_rain", "forcing")
OF_AWRAL = Need(
    lambda s: s("calibration.model") == "awral",
    'while calibration.model is "{0.calibration.model}"',
)

# What a command commonly finds in a config for another's sake, in sections that it partly reads.
FOR_OTHERS = {
    "assimilate": ("calibration",),
    "landscape": ("subgrid", "inputs.landscape"),
    "watertable": ("model",),
    "subgrid": ("model",),
    "bmi": ("output.path",),
}
