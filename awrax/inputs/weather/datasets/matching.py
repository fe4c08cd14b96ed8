"""Which variable of which file is each of ours. No weather is read here."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from awrax.inputs.names import gives_way, gridded_products, spellings
from awrax.inputs.weather.datasets.clock import are_subdaily
from awrax.inputs.weather.datasets.pieces import File
from awrax.inputs.weather.datasets.usual_names import is_extreme, is_usual, northward_of
from awrax.inputs.weather.standard_names import SUBSTITUTES_STANDARD_NAMES, is_described_as
from awrax.settings.inputs.variables import Naming
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING


class Match(NamedTuple):
    file: File
    keys: list[str]
    """More than one is a fault, but only if the variable comes to be used."""
    means: str
    """`tmean` for the hours that give tmax or tmin, and otherwise the name that was sought."""
    northward: str | None = None
    """The other component, where this one is the eastward wind."""


Matches = dict[str, list[Match]]
Choice = Callable[[Collection[str]], list[str]]
"""From the names that the files hold, those that are wanted."""
Test = Callable[[File, str, str], bool]


def match_variables(files: list[File], stated: Mapping[str, Naming], choose: Choice) -> Matches:
    """All that the files hold. The surest way that finds a variable in any file is the only one.

    Files that are complete by the sure ways are not searched further, so a stray variable with
    a usual name does not change their run.
    """
    named = {k: each.name for k, each in stated.items() if each.name and k in FORCING}
    found = {name: _stated(files, name, theirs) for name, theirs in named.items()}
    taken = {(each.file, each.keys[0]) for matches in found.values() for each in matches}

    def seek(*tests: Test) -> None:
        for test in tests:
            for name in (each for each in FORCING if each not in named and not found.get(each)):
                found[name] = _passing(files, name, test, taken)

    seek(_is_named, _is_named_as_raw, _is_described)
    held = [name for name, matches in found.items() if matches]
    basic = {*BASIC_WEATHER}.intersection(choose(FORCING))
    if not {*choose(held), *basic, *FORCING.keys() & stated.keys()} <= {*held}:
        seek(_is_a_products, is_usual, _is_described_substitute)
        for name in (each for each in ("wind", "wind10") if each not in named):
            found[name] = found[name] or _components(files, name)
    lacking = [name for name in ("tmax", "tmin") if not found[name] and name not in named]
    if lacking and any(are_subdaily([each.file.dataset for each in found["tmean"]])):
        found |= dict.fromkeys(lacking, found["tmean"])
    return {name: matches for name, matches in found.items() if matches}


def _stated(files: list[File], name: str, theirs: str) -> list[Match]:
    keys = ((file, file.key_for(name if file.from_tables else theirs)) for file in files)
    return [Match(file, [key], name) for file, key in keys if key]


def _passing(files: list[File], name: str, test: Test, taken: set[tuple[File, str]]) -> list[Match]:
    if test in (_is_named, _is_named_as_raw):  # spares a look at the catalog for each variable
        accepted = {spelling.lower() for spelling in spellings(name)}
        files = [file for file in files if any(key.lower() in accepted for key in file.attrs)]
    passed = (
        (file, [key for key in file.attrs if (file, key) not in taken and test(file, key, name)])
        for file in files
    )
    return [Match(file, keys, name) for file, keys in passed if keys]


def _is_named_as_raw(file: File, key: str, name: str) -> bool:
    return key.lower() in map(str.lower, spellings(name))


def _is_named(file: File, key: str, name: str) -> bool:
    return _is_named_as_raw(file, key, name) and not gives_way(key)


def _is_described(file: File, key: str, name: str) -> bool:
    return name not in SUBSTITUTES_STANDARD_NAMES and is_described_as(file.attrs[key], name)


def _is_described_substitute(file: File, key: str, name: str) -> bool:
    return is_described_as(file.attrs[key], name) and not is_extreme(file, key)


def _is_a_products(file: File, key: str, name: str) -> bool:
    return any(quantity.means == name for _, quantity in file.entries[key])


def _components(files: list[File], name: str) -> list[Match]:
    pairs = (pair for grids in gridded_products() for pair in grids.wind_components)
    known = {east.lower(): north for east, north in pairs if name == "wind10"}
    northward = (
        (file, key, known.get(key.lower()) or northward_of(file, key, name, files))
        for file in files
        for key in file.attrs
    )
    return [Match(file, [key], name, other) for file, key, other in northward if other]
