"""The columns of a network's tables: what each kind has, and the ids that link them."""

import numpy as np
import pandas as pd

from awrax.inputs.formats.tables import Table
from awrax.inputs.formats.tables.numbers import MISSING
from awrax.inputs.formats.tables.reading import read_table
from awrax.inputs.names import DECLARED
from awrax.inputs.vocabulary import MONTHS, NAMES, Names
from awrax.settings.config import Config

_PLACE = "reach", "latitude", "longitude", "area"
COLUMNS = {
    "reach": ("downstream", "length", "slope", "width", "celerity", "diffusivity", "leakiness"),
    "gauge": _PLACE,
    "lake": (*_PLACE, "surface", "width"),
    "reservoir": (*_PLACE, "capacity", "release"),
    "withdrawal": (*_PLACE, "rate", *MONTHS),
}
"""Of each kind of table, for what only resembles one of them to be warned of."""


def river_table(config: Config, source: str) -> Table:
    return read_table(config, config.locate(source), names=config.settings.routing.variables)


def link_header(table: Table, name: str) -> str | None:
    """Of a column of ids. Among several, the first usual name counts."""
    header = next(iter(table.headers_of(name, DECLARED)), None) or table.find(
        name, *NAMES.get(name, Names()).usual.split()
    )
    if header:
        table.read[header] = ""
    return header


def numbers_among(written: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each text's position among some ids or -1, and which of the texts are empty.

    `2040.0` is 2040, as programs write a column of whole numbers that has gaps.
    """
    texts, known = pd.Series(written, dtype=str), pd.Index(ids)
    found = known.get_indexer(pd.Index(texts))
    ours, theirs = (each.str.replace(r"\.0+$", "", regex=True) for each in (known, texts))
    if ours.is_unique:
        found = np.where(found < 0, ours.get_indexer(pd.Index(theirs)), found)
    return found, (found < 0) & texts.str.lower().isin(MISSING).to_numpy()
