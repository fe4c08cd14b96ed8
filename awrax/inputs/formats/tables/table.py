"""What a table's columns are: dates, ids, codes and quantities, with their units."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.catalog.entry import Layout, Quantity
from awrax.inputs.advice import naming_lines, only
from awrax.inputs.formats.tables.codes import (
    CODE_NAMES,
    SURE_NAMES,
    are_codes,
    codes_of,
    names_codes,
    refuse_unnamed_codes,
)
from awrax.inputs.formats.tables.columns import Columns
from awrax.inputs.formats.tables.dates import from_parts, is_date, read_days
from awrax.inputs.formats.tables.numbers import MISSING
from awrax.inputs.formats.tables.periods import WATER_YEAR, first_days, span_two_years
from awrax.inputs.names import (
    DECLARED,
    LAST,
    OURS,
    SURE,
    USUAL,
    Held,
    Ranks,
    date_part,
    held_by,
    named,
    plain,
    ranks_of,
    split_unit,
)
from awrax.inputs.vocabulary import DATE_NAMES, ID_NAMES
from awrax.settings.inputs.variables import Naming

_MOST_SEARCHED = 20  # columns, for one of dates
_NOTED_GAP = re.compile(
    r"(?:missing|no[ _-]?data|fehlwert|lacune|faltante)"
    r"(?:[^\d\n]{0,30}?(?<![\w-])(?=-)|[ _a-z]*=\s*)(-?\d+(?:\.\d+)?)\b",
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
    names: Mapping[str, Naming] = field(default_factory=dict)
    """What the config says of its columns."""
    section: str = ""
    """Where in the config any column that it lacks can be named."""
    layout: Layout | None = None
    """That of its product, if it is of one."""
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    """What its product says that the columns are."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """What its notes say of its site."""
    read: dict[str, str] = field(default_factory=dict)
    """The headers that have been used, each with any unit that was assumed for it."""

    @property
    def title(self) -> str:
        """Its opening comment, which may say that it is synthetic."""
        opening = self.notes.partition("\n")[0]
        return opening.strip("#, ")[:200] if opening.startswith("#") else ""

    @cached_property
    def held(self) -> dict[str, Held]:
        """The headers that could be each quantity."""
        return held_by(self._bare, self.names, self._ranks)

    def lacking(self, name: str) -> AwraxError:
        advice = f'. If it has another name, give that:\n[{self.section}]\n{name} = "NAME"'
        return AwraxError(f"{super().lacking(name)}{advice * bool(self.section)}")

    def headers_of(self, name: str, least: int = LAST) -> list[str]:
        return self.held[name].keys if name in self.held and self.held[name].rank <= least else []

    def holding(self, name: str) -> str | None:
        """The header of a quantity. Several with loose names settle nothing."""
        found = self.headers_of(name)
        return only(self.label, name, self.headers_of(name, SURE) or found * (len(found) == 1))

    def numbers(self, header: str, gaps: Collection[str] = (), remedy: str = "") -> np.ndarray:
        """With NaN also where its product marks a gap."""
        values, quantity = super().numbers(header, gaps, remedy), self.quantities.get(header)
        marks = [mark for each in (self.layout, quantity) if each for mark in each.missing]
        values = np.where(np.isin(values, marks), np.nan, values)
        if quantity and (other := self.find(plain(quantity.otherwise))) and quantity.otherwise:
            theirs = self.numbers(other)
            if count := np.count_nonzero(np.isnan(values) & ~np.isnan(theirs)):
                log.warning(
                    "%s: %d gaps in %s take the value of %s", self.label, count, header, other
                )
            values = np.where(np.isnan(values), theirs, values)
        self.read.setdefault(header, "")
        return values

    @cached_property
    def noted_gaps(self) -> list[float]:
        return list(map(float, _NOTED_GAP.findall(self.notes)))

    def unit(self, header: str) -> str:
        """The product's or the file's, as it is written. Empty where nothing says."""
        if header in self.quantities and self.quantities[header].unit:
            return self.quantities[header].unit
        below, own = self.units.get(header), split_unit(header)[1]
        return own if not below or (own and below == "-") else below

    def quality_of(self, header: str) -> str | None:
        """The column of a series' quality codes: its own, or else the table's."""
        own = self._own_quality.get(header) or self._shared_quality
        return next(iter(self.headers_of("quality")), own)

    def require_named_codes(self, header: str, others: Iterable[str]) -> None:
        if self.dialect.exclude_codes and not self.quality_of(header):
            known = {header, self.id_column, *(k for each in self.held.values() for k in each.keys)}
            unread = {
                k: self.cells[k].to_numpy() for k in others if k not in known and not self.unit(k)
            }
            refuse_unnamed_codes(self.label, unread, self.dialect)

    def ids(self, *names: str) -> np.ndarray:
        """In a table with a row for each site. `names` come before the usual ones."""
        header = next(iter(self.headers_of("id", DECLARED)), None) or self.find(*names, *ID_NAMES)
        header = header or self.id_column or next(iter(self.headers_of("id")), None)
        header = header or self.find("code") or self.column("id")
        self.refuse(header, self.cells[header].duplicated(), "is listed twice")
        self.read[header] = ""
        return self.texts(header)

    @cached_property
    def id_column(self) -> str | None:
        """That of the sites, in a table that has a column for each quantity."""
        declared = [plain(self.layout.id_column)] if self.layout and self.layout.id_column else []
        known = next(iter(self.headers_of("id", DECLARED)), None)
        several = (k for k in self.headers_of("id") if self.cells[k].nunique() > 1)
        return known or self.find(*declared, *ID_NAMES[:-1], "site") or next(several, None)

    @cached_property
    def others(self) -> list[str]:
        """The headers that are not those of dates, times or codes."""
        timed = (k for k in self._bare if plain(k) in ("hour", "minute", "hh_mm", "time"))
        codes = *self._own_quality.values(), self._shared_quality, *self.headers_of("quality")
        apart = {*self.date_columns, *timed, *codes}
        return [header for header in self._bare if header not in apart]

    @cached_property
    def date_parts(self) -> dict[str, str]:
        return {header: part for header in reversed(self._bare) if (part := date_part(header))}

    @cached_property
    def date_columns(self) -> list[str]:
        """One; or a year with a month, a day of the year, or a month and day. Or the first."""
        if given := self.names.get("date", Naming()).name:
            parts = [named(each.strip(), self._bare)[:1] for each in given.split(",")[:3]]
            if found := named(given, self._bare)[:1] or [k for (k,) in parts * all(parts)]:
                self.read["date"] = ""
                return found
        if self.layout and self.layout.date:
            return [self.column(plain(name)) for name in self.layout.date]
        usual = {name: header for header, name in reversed(self._bare.items())}
        *clear, time, day = ([name] for name in DATE_NAMES)  # the last two may be parts of one
        parts = [["year", "month", "day"], ["year", "doy"], ["year", "day_of_year"]]
        choices = (each for each in (*clear, *parts, time, day) if set(each) <= usual.keys())
        found = [usual[name] for name in next(choices, [])] or [str(self.cells.columns[0])]
        if len(found) > 1 or is_date(self.cells[found[0]].iloc[0]):
            return found
        looser = {part: header for header, part in self.date_parts.items()}
        for names in (each for each in (*parts[:2], ["date"]) if set(each) <= looser.keys()):
            return [looser[name] for name in names]
        first = self.cells.iloc[0, :_MOST_SEARCHED]
        dated = [str(k) for k, cell in first.items() if is_date(cell) and not cell.isdigit()]
        if self._bare[found[0]] in DATE_NAMES[:-2]:
            return found
        return dated if len(dated) == 1 else self._period_columns or found

    @cached_property
    def has_water_years(self) -> bool:
        """Whether its rows are labelled as years that need not start in January."""
        first = self.date_columns[0]
        cells = pd.unique(self.cells[first]).tolist()
        is_named = WATER_YEAR.fullmatch(self._bare[first]) or cells[0].lower().startswith("wy")
        return span_two_years(cells) or bool(is_named and not is_date(cells[0]))

    @property
    def _period_columns(self) -> list[str]:
        """Those of a year and a month, or of either, in a table with no days."""
        # Alone, these are likelier to be a unit or a gauge.
        parts = {v: k for k, v in self.date_parts.items() if self._bare[k] not in ("mm", "m", "y")}
        if "mm" in self._bare.values() and "yyyy" in self._bare.values():
            parts["month"] = str(self.find("mm"))
        own = [] if {"day", "doy"} & {*parts} else [parts.get("year"), parts.get("month")]
        water = [k for k, name in self._bare.items() if WATER_YEAR.fullmatch(name)]
        return water[:1] if water and "year" not in parts else list(filter(None, own))

    def dates(self) -> np.ndarray:
        """Each row's day, as it is written."""
        first, *others = self.date_columns
        if others and (len(others) == 2 or self.date_parts.get(others[0]) != "month"):
            month = self.numbers(others[0]) if len(others) == 2 else None
            found = from_parts(self.numbers(first), month, self.numbers(others[-1]))
            self._refuse(self.date_columns, found.bad, found.problem)
            return found.dates
        cells = self.cells[first] + "-" + self.cells[others[0]] if others else self.cells[first]
        rows, distinct = pd.factorize(cells)
        dates, bad, problem = read_days(first_days(distinct.tolist()), self.dialect.date_order)
        if bad.all() and problem.startswith("is not a date;"):
            problem += f", or name their column among {self.headers}:{naming_lines(['date'])}"
        self._refuse(self.date_columns, bad[rows], problem)
        return dates[rows]

    def _ranks(self, header: str) -> Ranks:
        if header in self.quantities:  # a product may leave the first of its columns empty
            is_empty = self.cells[header].str.lower().isin(MISSING).all()
            return {self.quantities[header].means: OURS if is_empty else DECLARED}
        if header in self.date_parts and len(self.date_columns) > 1:  # where HR is the hour
            return {}
        # A grid's name says nothing of a column's unit.
        ranks = ranks_of(split_unit(header)[0], products_too=bool(self.unit(header)))
        return {name: OURS if rank == USUAL else rank for name, rank in ranks.items()}

    @cached_property
    def _own_quality(self) -> dict[str, str]:
        coded = {plain(header): header for header in self._bare if names_codes(header)}
        return {k: found for k in self._bare if coded and (found := codes_of(k, coded))}

    @cached_property
    def _shared_quality(self) -> str | None:
        declared = self.layout.quality if self.layout else ()
        others = filter(None, map(self.find, CODE_NAMES))  # any of which may be a site's name
        return self.find(*map(plain, declared), *SURE_NAMES) or next(
            (each for each in others if are_codes(self.cells[each].to_numpy())), None
        )

    @cached_property
    def _bare(self) -> dict[str, str]:
        """Each header's name, without its unit."""
        return {str(header): plain(split_unit(str(header))[0]) for header in self.cells}
