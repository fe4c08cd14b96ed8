"""Quality codes: what their columns are called, and which values they rule out."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.inputs.names import USUAL, plain, ranks_of, split_unit
from awrax.inputs.vocabulary import NAMES, Names
from awrax.settings.inputs.section import Inputs

SURE_NAMES = ("quality", "quality_code", "qcode", "flag")
# The surest first, for a table that has several.
CODE_NAMES = (
    *SURE_NAMES,
    *("qual", "quality_codes", "qualitycode"),
    *("qual_code", "q_code", "quality_flag", "qflag", "q_flag", "qc", "qc_code", "qc_flag", "qa"),
    *("data_quality", "qualifier", "qualifiers", "flags", "grade", "grade_code", "sym", "symbol"),
    *("code", "codes", "cd"),
)
_MOST_CODES = 60  # in one column
_CODE = re.compile(r"-?\d{1,4}|\D.{0,19}|")


def codes_of(header: str, named: Mapping[str, str]) -> str | None:
    """The header of one series' own codes, such as `flow_qual`, from those by plain name."""
    bare = split_unit(header)[0]
    meant = [name for name, rank in ranks_of(bare).items() if rank <= USUAL]
    usual = (each for name in meant for each in NAMES.get(name, Names()).usual.split())
    stems = dict.fromkeys([plain(header), plain(bare), *meant, *usual])
    names = (
        k for code in CODE_NAMES for stem in stems for k in (f"{stem}_{code}", f"{code}_{stem}")
    )
    return next(filter(None, map(named.get, names)), None)


def names_codes(name: str) -> bool:
    """Whether a header is, starts with or ends with a word for codes."""
    padded = f"_{plain(name)}_"
    return any(padded.startswith(f"_{k}_") or padded.endswith(f"_{k}_") for k in CODE_NAMES)


def as_codes(cells: np.ndarray) -> np.ndarray:
    """Text in upper case, in which 255.0 is 255."""
    rows, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    texts = (each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in distinct)
    codes = np.array([re.sub(r"[.,]0+$", "", each.strip().upper()) for each in texts], str)
    return codes[rows].reshape(cells.shape)


def are_codes(cells: np.ndarray) -> bool:
    """Whether cells are a few whole numbers or short words."""
    distinct = pd.unique(cells.ravel())
    return len(distinct) <= _MOST_CODES and all(map(_CODE.fullmatch, as_codes(distinct)))


def refuse_unnamed_codes(label: str, unread: Mapping[str, np.ndarray], inputs: Inputs) -> None:
    """Refuse series with no known codes where another holds some of those to be left out."""
    for name, cells in unread.items():
        found = np.isin(as_codes(cells), [code.upper() for code in inputs.exclude_codes or ()])
        if found.any() and not found.all() and are_codes(cells):
            raise AwraxError(
                f"{label}: has no column of codes for inputs.exclude_codes, yet {name!r} holds "
                "some of them; name it 'quality' if they are codes, and otherwise remove it or "
                "the key"
            )
