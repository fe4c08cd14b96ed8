"""The date and the variable that the name of a raster, or of its band, gives."""

import re
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.names import spellings
from awrax.inputs.vocabulary import NAMES, Names
from awrax.settings.config import Config
from awrax_kernels.weather.variables import FORCING

PRODUCTS = {"chirps": "precip", "chirp": "precip"}  # whose files are named for no variable
UNDECLARED_GAPS = {"chirp": -9999.0}
_YEAR = r"(?<!\d)(1[89]\d\d|2[0-2]\d\d)"
_DAY = re.compile(_YEAR + r"([-._]?)(\d\d)\2(\d\d)(?:\d\d){0,3}(?!\d)")
_TIME = re.compile(
    _YEAR
    + r"([-._]?)(?:\d\d\2\d\d[-._ ]?[TSH]?|\d{3}[-._ T])([01]\d|2[0-4])(?:[-.:_h]?([0-5]\d))?",
    re.IGNORECASE,
)
_DAY_OF_YEAR = re.compile(_YEAR + r"[-._]?(\d{3})(?!\d)")
_MONTH = re.compile(r"(?<!\d[-._]\d\d[-._])" + _YEAR + r"[-._]?(\d\d)(?![-._]?\d)")


def date_in(text: str, label: str) -> np.datetime64 | None:
    """With its year first: 2001-01-31, 2001.01.31, 20010131, 2001031 or the month 2001-01."""
    try:
        if days := _DAY.findall(text):
            found = {date(int(year), int(month), int(day)) for year, _, month, day in days}
        elif days := _DAY_OF_YEAR.findall(text):
            found = {date(int(year), 1, 1) + timedelta(int(day) - 1) for year, day in days}
            if {each.year for each in found} != {int(year) for year, _ in days}:
                raise ValueError
        else:
            found = {date(int(year), int(month), 1) for year, month in _MONTH.findall(text)}
    except ValueError:
        raise AwraxError(f"{label}: {text!r} is not a real date with its year first") from None
    if len(found) > 1:
        raise AwraxError(f"{label}: {text!r} holds more than one date; keep only the day's own")
    return np.datetime64(found.pop()) if found else None


def time_in(text: str) -> np.timedelta64:
    """The hour and minute that follow a date, as in 2001013106 or 2001-01-31T06:30."""
    found = _TIME.search(text)
    return np.timedelta64(60 * int(found[3]) + int(found[4] or 0) if found else 0, "m")


class Namer:
    """Seeks the config's names first, and then the usual ones."""

    def __init__(self, config: Config) -> None:
        variables = config.settings.inputs.variables
        given = {k: each.name for k, each in variables.items() if k in FORCING and each.name}
        self._given = {_words(name): (ours, name) for ours, name in given.items()}
        self._usual = {
            _words(name): (ours, name) for ours in FORCING for name in spellings(ours) if name[1:]
        }
        usual = {word: ours for ours in FORCING for word in NAMES.get(ours, Names()).usual.split()}
        self._products = {_words(word): (ours, ours) for word, ours in (usual | PRODUCTS).items()}

    def variable_of(self, description: str, path: Path) -> str | None:
        """From a band's description, or else the file's name, or else its folder's."""
        folders = [each.name for each in path.parents[:2]]
        texts = [description, path.stem, *folders[: 1 + folders[0].isdigit()]]
        for text in map(_words, texts):
            for names in self._given, self._usual, self._products:
                held = [words for words in names if words in text]
                # `wind` gives way to `wind 10`, which holds it.
                whole = [a for a in held if not any(a != b and a in b for b in held)]
                found = dict(names[words] for words in whole)
                if len(found) > 1:
                    raise AwraxError(
                        f"{path}: its name could mean {' or '.join(found)}; say which, with a "
                        "word of the name in [inputs.variables]"
                    )
                if found:
                    return next(iter(found.values()))
        return None


def _words(text: str) -> str:
    """In lower case, with a space on each side of every word. A date is a word of its own."""
    apart = re.sub(r"\d{4,}", r" \g<0> ", text.lower())
    return " ".join(["", *re.findall(r"[^\W_]+", apart), ""])
