"""A table's dates and quantities, with what its product says of them."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.catalog.entry import Layout, Quantity, meanings
from awrax.inputs.formats.tables.codes import (
    CODE_NAMES,
    SURE_NAMES,
    are_codes,
    codes_of,
    names_codes,
    without_codes,
)
from awrax.inputs.formats.tables.columns import Columns
from awrax.inputs.formats.tables.dates import Days, from_parts, is_date, read_days
from awrax.inputs.formats.tables.headers import (
    DATE_NAMES,
    ID_NAMES,
    everyday_unit,
    plain,
    quantity_named,
    split_unit,
    usual_names,
)
from awrax.inputs.formats.tables.naming import listed, mending, named, naming_lines, quoted
from awrax.inputs.formats.tables.stamps import days_carried
from awrax.inputs.formats.tables.vocabulary import date_part, loosely
from awrax.inputs.names import gives_way
from awrax.inputs.units import Conversion, conversion_from
from awrax_kernels.core.variables import Variable

SECONDS_A_DAY = 86_400
_MOST_SEARCHED = 20  # columns, for one of dates
_NOTED_GAP = re.compile(
    r"(?:missing|no[ _-]?data|fehlwert|lacune|faltante)[^\d\n]{0,30}?(?<![\w-])(-\d+(?:\.\d+)?)\b",
    re.IGNORECASE,
)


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
    read_as: Mapping[str, str] = field(default_factory=dict)
    """The quantity that some columns are read as, for `[inputs.variables]` to apply to them."""

    @property
    def title(self) -> str:
        """Its opening comment, which may say that it is synthetic."""
        opening = self.notes.partition("\n")[0]
        return opening.strip("#, ")[:200] if opening.startswith("#") else ""

    def holding(self, quantity: str) -> str | None:
        """The header of a quantity: by the config's name, its product's, or a usual one."""
        return self.only(quantity, self.surely(quantity) or self.perhaps(quantity))

    def surely(self, quantity: str) -> list[str]:
        """The headers that the config, the product or custom gives a quantity."""
        if self.name_given(quantity):
            return self._named(quantity)
        own = (k for k, each in self.quantities.items() if each.means == quantity)
        if declared := [k for k in own if k not in self._claimed]:
            return declared[:1]
        names = usual_names(quantity)
        found = [k for k in self._unclaimed if self._bare[k] in names]
        return [k for k in found if not gives_way(self._bare[k])] or found

    def perhaps(self, quantity: str) -> list[str]:
        """The headers that have one of its looser names."""
        if self.name_given(quantity):
            return []
        found = [k for k in self._unclaimed if loosely(k)[0] == quantity]
        # Beside the parts of a date, HR is the hour.
        return [k for k in found if not (date_part(k) and len(self.date_columns) > 1)]

    def only(self, quantity: str, found: list[str]) -> str | None:
        """The one of some headers, if there is any."""
        if len(found) > 1:
            raise AwraxError(
                f"{self.label}: both {found[0]!r} and {found[1]!r} could be {quantity}; keep one, "
                f"or name it:{mending({quantity: quoted(found[0])})}"
            )
        return next(iter(found), None)

    def name_given(self, quantity: str) -> str | None:
        """By the config."""
        entry = self.dialect.variables.get(quantity)
        return entry.name if entry else None

    def reading(self, quantity: str, headers: Iterable[str]) -> "Table":
        """The same, with the config's unit and gap marks for a quantity on some columns."""
        return replace(self, read_as=dict.fromkeys(headers, quantity))

    def shift(self, quantity: str) -> int:
        """The days that the config adds to a quantity's dates."""
        entries = map(self.dialect.variables.get, (quantity, "date"))
        return sum(each.shift for each in entries if each)

    def numbers(self, header: str, gaps: Collection[str] = (), remedy: str = "") -> np.ndarray:
        """With NaN also where its product, its notes or the config mark a gap."""
        marks = [*self.layout.missing] if self.layout else []
        marks += self.quantities[header].missing if header in self.quantities else []
        if quantity := self.read_as.get(header):
            entry = self.dialect.variables.get(quantity)
            given = entry.missing if entry else []
            gaps = [*gaps, *(each for each in given if isinstance(each, str))]
            marks += [each for each in given if not isinstance(each, str)]
            marks += map(float, _NOTED_GAP.findall(self.notes))
            remedy = self.remedy(header, "if it marks a gap", "missing = [MARK]")
        values = super().numbers(header, gaps, remedy)
        return np.where(np.isin(values, marks), np.nan, values)

    def remedy(self, header: str, condition: str, key: str) -> str:
        """The end of a refusal, with the config's entry for a column that is being read."""
        if not (quantity := self.read_as.get(header)):
            return ""
        name = f"name = {quoted(given)}, " if (given := self.name_given(quantity)) else ""
        return f"; {condition}, say so:{mending({quantity: f'{{ {name}{key} }}'})}"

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
        written = self.written_unit(header)
        return everyday_unit(written) or written

    def written_unit(self, header: str) -> str:
        """The config's, the product's, or the file's."""
        entry = self.dialect.variables.get(self.read_as.get(header, ""))
        if entry and entry.unit:
            return entry.unit
        if header in self.quantities and self.quantities[header].unit:
            return self.quantities[header].unit
        quantity, unit = loosely(header)
        is_read = header in self.read_as or quantity == "area"
        below, own = self.units.get(header), split_unit(header)[1] or (unit if is_read else "")
        return own if not below or (own and below == "-") else below

    def conversion(self, header: str, declared: Variable) -> Conversion:
        """A column with no unit is taken to be in the declared one."""
        try:
            return conversion_from(self.unit(header), declared, f"{self.label}: {header!r}")
        except AwraxError as error:
            remedy = self.remedy(header, "if it is in another", f'unit = "{declared.unit}"')
            if not remedy:
                raise
            raise AwraxError(str(error).rpartition("; ")[0] + remedy) from None

    def measured(self, header: str, declared: Variable) -> np.ndarray:
        """As `observed`, in a declared unit."""
        return self.conversion(header, declared).apply(self.observed(header))

    def quality_of(self, header: str) -> str | None:
        """The column of a series' quality codes: its own, or else the table's."""
        given = self._named("quality")
        return given[0] if given else self._own_quality(header) or self._shared_quality

    @cached_property
    def id_column(self) -> str | None:
        """That of the sites, in a table that has a column for each quantity."""
        declared = [plain(self.layout.id_column)] if self.layout and self.layout.id_column else []
        usual = (name for name in ID_NAMES if name != "name")
        known = next(iter(self._named("id")), None) or self.find(*declared, *usual, "site")
        several = (k for k in self.perhaps("id") if self.cells[k].nunique() > 1)
        return known or next(several, None)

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
        if given := self._named("date"):
            return given
        if self.layout and self.layout.date:
            return [self.column(plain(name)) for name in self.layout.date]
        usual = {name: header for header, name in reversed(self._bare.items())}
        *clear, time, day = ([name] for name in DATE_NAMES)  # the last two may be parts of one
        parts = ["year", "month", "day"], ["year", "doy"], ["year", "day_of_year"]
        choices = (each for each in (*clear, *parts, time, day) if set(each) <= usual.keys())
        found = [usual[name] for name in next(choices, [])] or [str(self.cells.columns[0])]
        if len(found) > 1 or is_date(self.cells[found[0]].iloc[0]):
            return found
        looser = {date_part(header): header for header in reversed(self._bare)}
        for names in (each for each in (*parts[:2], ["date"]) if set(each) <= looser.keys()):
            return [looser[name] for name in names]
        first = self.cells.iloc[0, :_MOST_SEARCHED]
        dated = [str(k) for k, cell in first.items() if is_date(cell) and not cell.isdigit()]
        return dated if len(dated) == 1 and self._bare[found[0]] not in DATE_NAMES[:-2] else found

    def dates(self, repeats: bool = False, as_written: bool = False) -> np.ndarray:
        """Each row's day. `as_written` leaves time zones aside."""
        first, *others = self.date_columns
        if not others:
            return self.days(first, repeats, as_written)
        month = self.numbers(others[0]) if len(others) == 2 else None
        found = from_parts(self.numbers(first), month, self.numbers(others[-1]))
        return self._checked(self.date_columns, found, repeats)

    def days(self, header: str, repeats: bool = False, as_written: bool = False) -> np.ndarray:
        """A column of dates."""
        rows, distinct = pd.factorize(self.cells[header])
        found = read_days(distinct.tolist(), self.dialect.date_order)
        problem = found.problem
        if found.bad.all() and problem.startswith("is not a date;"):
            problem += (
                f", or name their column among {listed(self._bare)}:{naming_lines(['date'], [])}"
            )
        self.refuse(header, found.bad[rows], problem)
        days, mornings = found.dates, bool(self.layout and self.layout.morning_stamps)
        if not as_written:
            offset = self.dialect.utc_offset
            days = days + days_carried(self.label, distinct.tolist(), offset, mornings)
        return self._checked([header], Days(days[rows], found.bad[rows], ""), repeats)

    def _named(self, quantity: str) -> list[str]:
        """The headers that the config names. A date may be in two or three."""
        if not (name := self.name_given(quantity)):
            return []
        found = named(name, self._bare)
        if quantity != "date":
            return found
        parts = [named(each.strip(), self._bare) for each in name.split(",")]
        return found[:1] or ([each[0] for each in parts] if all(parts) and len(parts) < 4 else [])

    @cached_property
    def _claimed(self) -> set[str]:
        return {header for quantity in self.dialect.variables for header in self._named(quantity)}

    @cached_property
    def _unclaimed(self) -> list[str]:
        """Those of which neither the config nor the product says what they are."""
        return [k for k in self._bare if k not in self._claimed and k not in self.quantities]

    def _own_quality(self, header: str) -> str | None:
        if not self._named_for_codes:
            return None
        return codes_of(header, self._named_for_codes, quantity_named(self._bare[header]))

    @cached_property
    def _named_for_codes(self) -> dict[str, str]:
        return {plain(header): header for header in self._bare if names_codes(header)}

    @cached_property
    def _shared_quality(self) -> str | None:
        if given := self._named("quality"):
            return given[0]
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
