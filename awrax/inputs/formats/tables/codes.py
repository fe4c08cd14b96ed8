"""Quality codes: what their columns are called, and which values they rule out."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from awrax.base.progress import log
from awrax.inputs.formats.tables.headers import plain, split_unit, usual_names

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


def codes_of(name: str, named: Mapping[str, str], quantity: str = "") -> str | None:
    """The header of one series' own codes, such as `flow_qual`, from those by plain name."""
    stems = [plain(name), plain(split_unit(name)[0]), *(usual_names(quantity) if quantity else ())]
    for code in CODE_NAMES:
        for stem in stems:
            if found := named.get(f"{stem}_{code}") or named.get(f"{code}_{stem}"):
                return found
    return None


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


def without_codes(
    label: str, values: np.ndarray, written: np.ndarray, codes: Collection[str]
) -> np.ndarray:
    """NaN in place of each value that has one of some codes."""
    written = as_codes(written)
    excluded = np.isin(written, [code.upper() for code in codes]) & ~np.isnan(values)
    if excluded.any():
        found = " or ".join(np.unique(written[excluded]))
        log.warning("%s: left out %d days of quality code %s", label, excluded.sum(), found)
    return np.where(excluded, np.nan, values)


def are_codes(cells: np.ndarray) -> bool:
    """Whether cells are a few whole numbers or short words."""
    distinct = pd.unique(cells.ravel())
    return len(distinct) <= _MOST_CODES and all(map(_CODE.fullmatch, as_codes(distinct)))


def holds_codes(cells: np.ndarray, codes: Collection[str]) -> bool:
    """Whether cells look like codes, of which some but not all are listed."""
    listed = np.isin(as_codes(cells), [code.upper() for code in codes])
    return bool(listed.any() and not listed.all()) and are_codes(cells)
