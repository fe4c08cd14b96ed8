"""Which column or variable of which file is each of ours. No values are read here."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

from awrax.inputs.formats.raw import File
from awrax.inputs.names import (
    DESCRIBED,
    LAST,
    LOOSE,
    OURS,
    PRODUCT,
    SUBSTITUTES,
    SURE,
    USUAL,
    Held,
    Ranks,
    entries_for,
    gridded_products,
    held_by,
    ranks_of,
    spellings,
    split_unit,
)
from awrax.inputs.normalise.clock import are_subdaily
from awrax.inputs.units import converts, unit_of
from awrax.inputs.vocabulary import NAMES, Names
from awrax.settings.inputs.variables import Naming
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING

_DEPTH = FORCING["precip"]  # as runoff is
_HEIGHTS = {2: "wind", 10: "wind10"}  # m
_COMPONENTS = {"eastward_wind": "northward_wind", "x_wind": "y_wind"}
_EXTREMES = {"tmax": "maximum", "tmin": "minimum"}
_EXTREME = re.compile(r"(?<![a-z])(max|min)(imum)?(?![a-z])")
_OVER_TIME = re.compile(r"time:\s*(?:\w+:\s*)*(\w+)")
_METRES = re.compile(r"(\d+(?:\.\d+)?)[ -]?(?:m|met(?:re|er)s?)\b(?! ?/| s-)")


class Match(NamedTuple):
    file: File
    rank: int
    keys: list[str]
    """More than one is a fault, but only if the variable comes to be used."""
    means: str
    """`tmean` for the hours that give tmax or tmin, and otherwise the name that was sought."""


Matches = dict[str, list[Match]]
Choice = Callable[[Collection[str]], list[str]]
"""From the names that the files hold, those that are wanted."""


def held_in(file: File, stated: Mapping[str, Naming]) -> Mapping[str, Held]:
    return held_by(file.attrs, stated, partial(_ranks, file)) if file.held is None else file.held


def match_variables(files: list[File], stated: Mapping[str, Naming], choose: Choice) -> Matches:
    """All the forcing that the files hold, each by the surest way that finds it in any file.

    Looser names add nothing to files that are complete without them.
    """
    offers: Matches = {name: [] for name in FORCING}
    for file in files:
        for name, held in held_in(file, stated).items():
            offers.get(name, []).append(Match(file, *held, name))
    means = offers["tmean"]
    for each in compress(means, are_subdaily([k.file.dataset for k in means])):
        for name in (k for k in _EXTREMES if not stated.get(k, Naming()).name):
            is_alone = each.file.is_table and not _EXTREMES.keys() & set(each.file.held or ())
            offers[name].append(each._replace(rank=each.rank + (0 if is_alone else 2 * LAST)))
    best = {name: min(each.rank for each in own) for name, own in offers.items() if own}
    sure = {name for name, rank in best.items() if rank <= SURE}
    if {*choose(sure), *{*BASIC_WEATHER}.intersection(choose(FORCING))} <= sure:
        best = {name: rank for name, rank in best.items() if name in sure or name in stated}
    chosen = best.keys() & choose(best)
    offered = Counter(file for name in chosen for file in {each.file for each in offers[name]})

    def counts(name: str, match: Match) -> bool:
        """Tables of other sites or years have their own headers."""
        is_own = match.rank <= SURE or best[name] > SURE or offered[match.file] == len(chosen)
        return match.rank == best[name] or (match.file.is_table and match.rank <= LAST and is_own)

    return {name: [each for each in offers[name] if counts(name, each)] for name in best}


def _ranks(file: File, key: str) -> Ranks:
    """By a variable's name, and by what its attributes say of it."""
    attrs, (bare, unit) = file.attrs[key], split_unit(key)
    ranks = ranks_of(key) or (dict.fromkeys(ranks_of(bare), LOOSE) if unit else {})
    for grids, quantity in entries_for(attrs.get("long_name")):
        ranks = ({quantity.means: PRODUCT} if grids.by_long_name else {}) | ranks
    standard, is_extreme = _standard_name(file, key), _EXTREME.search(file.words(key))
    stated = unit_of(file.dataset.variables[key])
    # A wind speed must state its height.
    is_speed = ranks.get("wind", OURS) > PRODUCT and "2" not in key
    for name, rank in [each for each in ranks.items() if each[1] > PRODUCT]:
        is_other = (is_extreme and name not in _EXTREMES) or (name == "wind" and is_speed)
        fits = rank == USUAL or converts(stated, FORCING.get(name, _DEPTH))
        if is_other or rank == LAST or not fits:  # a grid's `evap` is seldom the potential
            del ranks[name]
    if (is_speed or standard == "wind_speed") and not is_extreme and _wind(file, key):
        ranks.setdefault(_wind(file, key), LOOSE)
    if northward_of(file, key):
        ranks.setdefault(_wind(file, key) if standard in _COMPONENTS else "wind10", LAST)
    over_time = _OVER_TIME.search(str(attrs.get("cell_methods", "")))
    for name in (each for each, known in NAMES.items() if standard in known.standard.split()):
        methods = [_EXTREMES[name]] if name in _EXTREMES else [None, "mean", "sum", "point"]
        if (over_time and over_time[1]) in methods and not (name in SUBSTITUTES and is_extreme):
            ranks[name] = min(ranks.get(name, LAST), LAST if name in SUBSTITUTES else DESCRIBED)
    return ranks


def northward_of(file: File, key: str, files: Sequence[File] = ()) -> str | None:
    """For an eastward wind, the other component's name, even if none of `files` has it."""
    pairs = (pair for grids in gridded_products() for pair in grids.wind_components)
    known = next((north for east, north in pairs if east.lower() == key.lower()), None)
    northward = _COMPONENTS.get(_standard_name(file, key))
    if known or not northward or not (height := _wind(file, key)):
        return known
    others = ((each, name) for each in files for name in each.attrs)
    alike = (k for f, k in others if _standard_name(f, k) == northward and _wind(f, k) == height)
    return next(alike, northward)


def recognised_as(name: str) -> str:
    """In words."""
    method = f" with cell_methods 'time: {_EXTREMES[name]}'" if name in _EXTREMES else ""
    standard = NAMES.get(name, Names()).standard.split()[:1]
    return ", ".join(
        [*spellings(name), *(f"or by the standard_name {k}{method}" for k in standard)]
    )


def _standard_name(file: File, key: str) -> str:
    return str(file.attrs[key].get("standard_name", "")).strip()


def _wind(file: File, key: str) -> str:
    """By its height. Its attributes come first: a file's one height may be its temperature's."""
    said = [f"{file.attrs[key]['height']} m"] if "height" in file.attrs[key] else [file.words(key)]
    for name, axis in () if "height" in file.attrs[key] else file.dataset[key].coords.items():
        is_height = str(name).startswith("height") or axis.attrs.get("standard_name") == "height"
        if is_height and axis.size == 1 and axis.dtype.kind in "fiu":
            said.append(f"{axis.item()} m")
    found = _METRES.search(" ".join(said))
    return _HEIGHTS.get(float(found[1]), "") if found else ""  # type: ignore[call-overload]
