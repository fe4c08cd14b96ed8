"""Say where the keys for codes, time zones and named columns find nothing to act on."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables import Table
from awrax.inputs.formats.tables.clock import zones_of
from awrax.inputs.formats.tables.codes import as_codes, holds_codes
from awrax.inputs.formats.tables.stamps import has_zone
from awrax.inputs.records.steps import is_subdaily
from awrax.settings.inputs.section import Inputs

COLUMN_KEYS = ("date", "quality", "id")


def column_keys_in(table: Table) -> set[str]:
    return {key for key in COLUMN_KEYS if table.name_given(key) and table.surely(key)}


def files_text(labels: Iterable[str]) -> str:
    """The first of some files, and how many more there are."""
    first, *others = dict.fromkeys(labels)
    return f"{first} and {len(others)} more" if others else first


@dataclass
class KeyUse:
    """What the files of one kind of input offer those keys."""

    inputs: Inputs
    labels: list[str] = field(default_factory=list)
    uncoded: list[str] = field(default_factory=list)
    codes: set[str] = field(default_factory=set)
    zoned: bool = False
    stepped: bool = False
    """Whether a table has several rows a day. It is noted only where `inputs.day_start` is set."""
    matched: set[str] = field(default_factory=set)
    """Those of `COLUMN_KEYS` whose name some table has."""

    def add(self, label: str, codes: np.ndarray | None) -> None:
        """Note a series, with its codes if it has any."""
        self.labels.append(label)
        if codes is None:
            self.uncoded.append(label)
        elif self.inputs.exclude_codes:
            self.codes |= set(as_codes(pd.unique(codes.ravel())).tolist())

    def add_table(self, table: Table, headers: Iterable[str]) -> None:
        """Note the columns that are read."""
        if self.inputs.utc_offset is not None:
            self.zoned |= any(map(has_zone, table.cells[table.date_columns[0]]))
            self.zoned |= is_subdaily(table) and not np.isnan(zones_of(table)).any()
        self.stepped |= bool(self.inputs.day_start) and is_subdaily(table)
        self.matched |= column_keys_in(table)
        for header in headers if self.inputs.exclude_codes else ():
            column = table.quality_of(header)
            self.add(table.label, table.cells[column].to_numpy() if column else None)
        self.labels.append(table.label)

    @property
    def unmatched(self) -> list[str]:
        named = (k for k, each in self.inputs.variables.items() if each.name)
        return [key for key in named if key in COLUMN_KEYS and key not in self.matched]

    def warn(self) -> None:
        """Once for each key, however many files there are."""
        if not self.labels:
            return
        for key in self.unmatched:
            log.warning(
                "%s: has no column %r, so inputs.variables.%s has no effect on it",
                files_text(self.labels),
                self.inputs.variables[key].name,
                key,
            )
        asked = {code.upper() for code in self.inputs.exclude_codes or ()}
        if asked and self.uncoded:
            log.warning(
                "%s: has no quality codes, so inputs.exclude_codes leaves nothing out of it; they "
                "go in a column or variable named 'quality', or 'NAME_quality' for one series",
                files_text(self.uncoded),
            )
        if asked and self.codes and not asked & self.codes:
            log.warning(
                "%s: has none of the codes in inputs.exclude_codes; its codes are %s",
                files_text([k for k in self.labels if k not in self.uncoded] or self.labels),
                ", ".join(sorted(self.codes - {""})[:12]) or "all blank",
            )
        if self.inputs.utc_offset is not None and not self.zoned:
            log.warning(
                "%s: inputs.utc_offset has no effect on it, since it moves only a table's stamps "
                "that have a zone, as 2005-01-31 23:00Z does",
                files_text(self.labels),
            )


def refuse_unnamed_codes(label: str, unread: dict[str, np.ndarray], inputs: Inputs) -> None:
    """Refuse series with no known codes where another holds those that should be left out."""
    for name, cells in unread.items():
        if inputs.exclude_codes and holds_codes(cells, inputs.exclude_codes):
            raise AwraxError(
                f"{label}: has no column of codes for inputs.exclude_codes, yet {name!r} holds "
                "some of them; name it 'quality' if they are codes, and otherwise remove it or "
                "the key"
            )


def require_named_codes(table: Table, header: str) -> None:
    """As `refuse_unnamed_codes`, for one column of a table."""
    if table.dialect.exclude_codes and not table.quality_of(header):
        unread = {k: table.cells[k].to_numpy() for k in table.unknown_columns if k != header}
        refuse_unnamed_codes(table.label, unread, table.dialect)
