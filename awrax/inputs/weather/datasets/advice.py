"""Say what the files do hold, and which lines of the config would name it."""

import json
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches

from awrax.base.progress import listed
from awrax.inputs.units import converts
from awrax.inputs.weather.datasets.matching import Matches
from awrax.inputs.weather.datasets.pieces import File
from awrax.settings.inputs.variables import Naming
from awrax_kernels.weather.variables import FORCING

MOST_LISTED = 24
_HINTS = {
    "precip": r"prec|rain|prcp|pluie|nieder|lluvia|^p$|^p[_ ]",
    "solar": r"solar|short.?wave|glob|rad|^sw|^rs",
    "tmax": r"max|high|hot|^tx",
    "tmin": r"min|low|cold|^tn",
    "wind": r"wind|^u2|^ws",
    "vp": r"vap|^ea?\b",
    "pet": r"evap|^et|^pe",
}
_NOT = {
    "precip": "evap|snow|flow|runoff",
    "solar": "net|long.?wave|thermal|clear|up|top|toa",
    "tmax": "dew|soil",
    "tmin": "dew|soil",
}


def holdings(files: list[File]) -> str:
    """Each variable that changes with time, with its unit."""
    units = {key: _unit(file, key) for file, key in _series(files)}
    held = [f"{key} ({unit or 'no unit'})" for key, unit in units.items()]
    held += [column for file in files for column in file.columns]
    return f"The files hold {listed(held, MOST_LISTED) or 'nothing over time'}"


def mending(
    files: list[File], found: Matches, lacking: Collection[str], stated: Mapping[str, Naming]
) -> str:
    """The lines of TOML that would name what is lacking."""
    lines = ["[inputs.variables]"]
    for name in lacking:
        misspelt = stated[name].name if name in stated else None
        alike = get_close_matches(misspelt or "", [key for _, key in _series(files)], n=1)
        guess = alike[0] if alike else best_guess(files, found, name)
        entry = json.dumps(guess or "NAME", ensure_ascii=False)
        if guess and not any(_unit(file, guess) for file in files if guess in file.attrs):
            entry = f'{{ name = {entry}, unit = "{FORCING[name].unit}" }}'
        lines.append(f"{name} = {entry}  # {'a guess' if guess else 'what the files call it'}")
    return "\n".join(lines)


def best_guess(files: list[File], found: Matches, name: str) -> str | None:
    """An unclaimed variable whose words suggest `name`, and whose unit allows it."""
    claimed = {key for matches in found.values() for each in matches for key in each.keys}
    for file, key in _series(files):
        words = f"{key.lower()} {file.words(key)}"
        hinted = re.search(_HINTS.get(name, name), words) and not (
            name in _NOT and re.search(_NOT[name], words)
        )
        if hinted and key not in claimed and converts(_unit(file, key), FORCING[name]):
            return key
    return None


def _series(files: list[File]) -> list[tuple[File, str]]:
    variables = ((file, key, file.dataset.variables[key]) for file in files for key in file.attrs)
    return [
        (file, key)
        for file, key, each in variables
        if not file.columns and "time" in each.dims and each.dtype.kind in "fiu"
    ]


def _unit(file: File, key: str) -> str:
    return str(file.attrs[key].get("units", "")).strip()
