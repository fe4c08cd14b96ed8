"""A table's dates and quantities, with what its product says of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.catalog.entry import Layout, Quantity, meanings
from awrax.inputs.tables.codes import (
    CODE_NAMES,
    SURE_NAMES,
    are_codes,
    codes_of,
    names_codes,
    without_codes,
)
from awrax.inputs.tables.columns import Columns
from awrax.inputs.tables.dates import Days, from_parts, read_days
from awrax.inputs.tables.headers import (
    DATE_NAMES,
    ID_NAMES,
    everyday_unit,
    plain,
    quantity_named,
    split_unit,
    usual_names,
)
from awrax.inputs.tables.stamps import days_carried
from awrax.inputs.units import conversion_from
from awrax_kernels.awral.variables import Variable

SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class Table(Columns):
    """Columns, with all else that their file says."""

    notes: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    """Those that are stated apart from the headers."""
    remarks: str = ""
    """The comments below its header."""
    layout: Layout | None = None
    """That of its product, if it is of one."""
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    """What its product says that the columns are."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """What its notes say of its site."""

    @property
    def title(self) -> str:
        """Its opening comment, which may say that it is synthetic."""
        opening = self.notes.partition("\n")[0]
        return opening.strip("#, ")[:200] if opening.startswith("#") else ""

    def holding(self, quantity: str) -> str | None:
        """The header of a quantity: by its product's name, or else by a usual one."""
        if declared := [k for k, each in self.quantities.items() if each.means == quantity]:
            return declared[0]
        names = usual_names(quantity)
        found = [k for k, name in self._bare.items() if name in names and k not in self.quantities]
        if len(found) > 1:
            raise AwraxError(
                f"{self.label}: both {found[0]!r} and {found[1]!r} could be {quantity}; keep one"
            )
        return next(iter(found), None)

    def numbers(self, header: str) -> np.ndarray:
        """With NaN also where its product marks a gap."""
        values = super().numbers(header)
        marks = [*self.layout.missing] if self.layout else []
        marks += self.quantities[header].missing if header in self.quantities else []
        return np.where(np.isin(values, marks), np.nan, values)

    def observed(self, header: str) -> np.ndarray:
        """As `numbers`, for whole days, and without the values whose quality rules them out."""
        values = self.numbers(header)
        if header in self.quantities and (seconds := self.quantities[header].mean_over):
            values = values * self.numbers(self.column(plain(seconds))) / SECONDS_A_DAY
        asked = self.dialect.exclude_codes
        codes = self.layout.excluded_codes if asked is None and self.layout else asked
        if codes and (column := self.quality_of(header)):
            label = self.label if column == self._shared_quality else f"{self.label}: {header}"
            values = without_codes(label, values, self.cells[column].to_numpy(), codes)
        elif codes and asked is None:
            log.warning("%s: has no quality codes, so filled days cannot be left out", self.label)
        return values

    def unit(self, header: str) -> str:
        """As UDUNITS spells it where we know how, or empty where nothing says."""
        if header in self.quantities and self.quantities[header].unit:
            return self.quantities[header].unit
        written = self.units.get(header) or split_unit(header)[1]
        return everyday_unit(written) or written

    def measured(self, header: str, declared: Variable) -> np.ndarray:
        """As `observed`, in a declared unit. A column with no unit is taken to be in that one."""
        convert = conversion_from(self.unit(header), declared, f"{self.label}: {header!r}")
        return convert.apply(self.observed(header))

    def quality_of(self, header: str) -> str | None:
        """The column of a series' quality codes: its own, or else the table's."""
        return self._own_quality(header) or self._shared_quality

    @cached_property
    def code_columns(self) -> set[str]:
        """Those that hold the codes of some other."""
        found = map(self._own_quality, self._bare)
        return {each for each in (*found, self._shared_quality) if each}

    @property
    def unknown_columns(self) -> list[str]:
        """Those that are not known as dates, ids, quantities or codes."""
        known = {*self.date_columns, *self.quantities, *self.code_columns}
        usual = {*DATE_NAMES, *ID_NAMES, *meanings(), "site", "year", "month", "doy", "level"}
        return [
            header
            for header, name in self._bare.items()
            if not (header in known or name in usual or quantity_named(name) or self.unit(header))
        ]

    @cached_property
    def date_columns(self) -> list[str]:
        """One; or year and day of year; or year, month and day. Failing any, the first."""
        if self.layout and self.layout.date:
            return [self.column(plain(name)) for name in self.layout.date]
        named = {name: header for header, name in reversed(self._bare.items())}
        *clear, time, day = ([name] for name in DATE_NAMES)  # the last two may be parts of one
        parts = ["year", "month", "day"], ["year", "doy"], ["year", "day_of_year"]
        choices = *clear, *parts, time, day
        for names in (each for each in choices if set(each) <= named.keys()):
            return [named[name] for name in names]
        return [str(self.cells.columns[0])]

    def dates(self, repeats: bool = False) -> np.ndarray:
        """Each row's day."""
        first, *others = self.date_columns
        if not others:
            return self.days(first, repeats)
        month = self.numbers(others[0]) if len(others) == 2 else None
        found = from_parts(self.numbers(first), month, self.numbers(others[-1]))
        return self._checked(self.date_columns, found, repeats)

    def days(self, header: str, repeats: bool = False) -> np.ndarray:
        """A column of dates."""
        rows, distinct = pd.factorize(self.cells[header])
        found = read_days(distinct.tolist(), self.dialect.date_order)
        self.refuse(header, found.bad[rows], found.problem)
        mornings = bool(self.layout and self.layout.morning_stamps)
        carried = days_carried(self.label, distinct.tolist(), self.dialect.utc_offset, mornings)
        days = found.dates + carried
        return self._checked([header], Days(days[rows], found.bad[rows], ""), repeats)

    def _own_quality(self, header: str) -> str | None:
        if not self._named_for_codes:
            return None
        return codes_of(header, self._named_for_codes, quantity_named(self._bare[header]))

    @cached_property
    def _named_for_codes(self) -> dict[str, str]:
        return {plain(header): header for header in self._bare if names_codes(header)}

    @cached_property
    def _shared_quality(self) -> str | None:
        declared = self.layout.quality if self.layout else ()
        others = filter(None, map(self.find, CODE_NAMES))  # any of which may be a site's name
        return self.find(*map(plain, declared), *SURE_NAMES) or next(
            (each for each in others if are_codes(self.cells[each].to_numpy())), None
        )

    def _checked(self, headers: list[str], found: Days, repeats: bool) -> np.ndarray:
        self._refuse(headers, found.bad, found.problem)
        if not repeats and (again := pd.Index(found.dates).duplicated()).any():
            day = found.dates[again][0]
            self._refuse(headers, again, f"repeats a day, {day}; give one row for each day")
        return found.dates

    @cached_property
    def _bare(self) -> dict[str, str]:
        """Each header's name, without its unit."""
        return {str(header): plain(split_unit(str(header))[0]) for header in self.cells}
