"""Cells as text, and each column as ids or numbers."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import listed, log
from awrax.inputs.advice import quoted
from awrax.inputs.formats.tables import numbers
from awrax.inputs.names import plain
from awrax.settings.inputs.section import Inputs

_NINES = re.compile(r"-9[.,]999")  # a gap under either mark
_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Columns:
    """The cells under a header, trimmed. Rows are labelled by their line in the file."""

    label: str
    cells: pd.DataFrame
    dialect: Inputs = field(default_factory=Inputs)
    separator: str = ","

    def find(self, *names: str) -> str | None:
        """The header that is one of some names, in any letter case."""
        return next(filter(None, map(self._by_name.get, names)), None)

    def column(self, *names: str) -> str:
        """As `find`, for a column that must be there."""
        if header := self.find(*names):
            return header
        raise self.lacking(names[0])

    def lacking(self, name: str) -> AwraxError:
        return AwraxError(f"{self.label}: has no column {name!r}; its columns are {self.headers}")

    @property
    def headers(self) -> str:
        return listed([*map(str, self.cells)], 40)

    def texts(self, header: str) -> np.ndarray:
        """A column with no empty cell."""
        self.refuse(header, self.cells[header] == "", "is empty")
        return self.cells[header].to_numpy(str)

    def is_numeric(self, header: str) -> bool:
        """Whether most of a column's filled cells look like numbers."""
        filled = [cell for cell in self.cells[header] if cell.lower() not in numbers.MISSING]
        return sum(bool(numbers.readings(numbers.tidy(cell))) for cell in filled) >= len(filled) / 2

    def is_words(self, header: str) -> bool:
        """Whether a column has text, and no number at all."""
        filled = [
            cell for cell in pd.unique(self.cells[header]) if cell.lower() not in numbers.MISSING
        ]
        return bool(filled) and not any(numbers.readings(numbers.tidy(k)) for k in filled)

    def numbers(self, header: str, gaps: Collection[str] = (), remedy: str = "") -> np.ndarray:
        """A column as floats, with NaN where it is empty or has a word for a gap, as `gaps` are."""
        rows, distinct = pd.factorize(self.cells[header])
        cells = distinct.tolist()
        if marks := {each.strip().lower() for each in gaps}:
            cells = ["" if cell.lower() in marks else cell for cell in cells]
        if (values := numbers.plain_numbers(cells)) is None:
            cells = list(map(numbers.tidy, cells))
            mark = self._decimal_mark(header, cells, rows)
            values = np.array([numbers.number(cell, mark) for cell in cells])
        odd = np.flatnonzero(~np.isfinite(values))
        if words := [at for at in odd if cells[at].lower() not in numbers.MISSING]:
            if wrong := [at for at in words if not numbers.is_gap_word(cells[at])]:
                # A column with no number in it would be all gaps.
                advice = remedy.replace("MARK", quoted(cells[wrong[0]])) * (len(odd) < len(cells))
                self.refuse(header, np.isin(rows, wrong), f"is not a number{advice}")
            count, found = np.isin(rows, words).sum(), ", ".join(cells[at] for at in words)
            log.warning("%s: took %d cells of %s as gaps: %s", self.label, count, header, found)
        return values[rows]

    def number(self, written: str, what: str) -> float:
        """A number from the notes, under the decimal mark of the cells."""
        cell = numbers.tidy(written)
        marks = numbers.readings(cell)
        if numbers.is_ambiguous(cell):
            shown = "".join(self._marks_shown) or ("." if "." in cell else "")
            marks = _MARKS.get(self.dialect.decimal_mark or "", shown if len(shown) == 1 else "")
        if not marks:
            raise AwraxError(f"{self.label}: {what}, {written!r}, is not clearly a number")
        return numbers.number(cell, marks[0])

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns of latitude and longitude."""
        headers = self.column("latitude", "lat"), self.column("longitude", "lon")
        latitude, longitude = map(self.numbers, headers)
        for header, values in zip(headers, (latitude, longitude), strict=True):
            self.refuse(header, np.isnan(values), "is empty")
        return latitude, longitude

    def refuse(self, header: str, bad: np.ndarray | pd.Series, problem: str) -> None:
        """Raise for the first row that is marked."""
        self._refuse([header], bad, problem)

    def _refuse(self, headers: list[str], bad: np.ndarray | pd.Series, problem: str) -> None:
        if np.any(bad):
            row = int(np.argmax(bad))
            value = " ".join(self.cells[header].iloc[row] for header in headers)[:100]
            place = f"line {self.cells.index[row]}, column {headers[0] or 1}"
            raise AwraxError(f"{self.label}: {place}: {value!r} {problem}")

    @cached_property
    def _by_name(self) -> dict[str, str]:
        return {plain(header): str(header) for header in reversed(self.cells.columns)}

    @cached_property
    def _marks_shown(self) -> set[str]:
        cells = pd.unique(self.cells.to_numpy(object).ravel())
        return numbers.marks_shown(
            each for each in cells if 1 in (each.count("."), each.count(","))
        )

    def _decimal_mark(self, header: str, cells: list[str], rows: np.ndarray) -> str:
        """What the column shows; or else the config, or the rest of the table."""
        shown = numbers.marks_shown(cells)
        if len(shown) > 1:
            needing = (
                np.array([numbers.readings(cell) == m for cell in cells])[rows] for m in ",."
            )
            self.refuse(
                header, min(needing, key=np.count_nonzero), "mixes points with decimal commas"
            )
        doubtful = np.array(
            [numbers.is_ambiguous(k) and not _NINES.fullmatch(k) for k in cells], bool
        )
        if shown or not doubtful.any():
            return min(shown, default=".")
        if self.dialect.decimal_mark:
            return _MARKS[self.dialect.decimal_mark]
        if len(self._marks_shown) == 1:
            return min(self._marks_shown)
        # 1.234 is what it seems, unless it stands among whole numbers where commas may be decimal.
        among_whole = self.separator in ";\t" and any(
            cell.isdigit() and int(cell) for cell in cells
        )
        if among_whole or self._marks_shown or any("," in cell for cell in cells):
            self.refuse(
                header,
                doubtful[rows],
                "could hold a decimal mark or thousands; set inputs.decimal_mark",
            )
        if self.separator == ";":
            log.warning("%s: the points in column %s are taken as decimal", self.label, header)
        return "."
