"""A period, and the same dates in each year of a base period, against which it is judged."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError
from awrax.stats.output import Output, Quantity
from awrax.stats.timeline import MONTH, YEAR, GivenPeriod, Span, Timeline, parse_span

COMPARED = ("value", "base_mean", "percentile", "decile", "category")
CATEGORIES = (
    "Lowest on record",
    "Very much below average",
    "Below average",
    "Average",
    "Above average",
    "Very much above average",
    "Highest on record",
)
FEWEST_YEARS = 10  # for each decile to hold one
_LOWEST_DECILES = (1, 2, 4, 8, 10)  # of the categories between the two records
_TIED_WATER, _TIED_OTHERWISE = 1e-3, 1e-6  # mm, and any other unit


class NothingToCompare(AwraxError):
    """The output is too short, which a report explains in place of failing."""


class Ranks(NamedTuple):
    percentile: np.ndarray
    decile: np.ndarray
    category: np.ndarray


@dataclass(frozen=True)
class Seasons:
    timeline: Timeline
    base: Span
    period: slice
    like_periods: list[slice]
    """Every occurrence of the period's dates within the base, which may include itself."""

    def __str__(self) -> str:
        years = dict.fromkeys(str(date // YEAR) for date in self.base)
        return f"{self.timeline[self.period]}, against {'-'.join(years)}"

    @property
    def spans(self) -> list[slice]:
        return [self.period, *self.like_periods]

    @property
    def others(self) -> np.ndarray:
        return np.array([each != self.period for each in self.like_periods], bool)

    @property
    def years_ranked(self) -> int:
        return int(self.others.sum()) + 1

    @property
    def attrs(self) -> dict[str, str | int]:
        return {
            "period": str(self.timeline[self.period]),
            "base": str(self.timeline[self.timeline.steps_in(self.base)]),
            "base_years": len(self.like_periods),
        }

    @property
    def caution(self) -> str:
        if self.years_ranked >= FEWEST_YEARS:
            return ""
        return (
            f"Only {self.years_ranked} years are ranked. Deciles need {FEWEST_YEARS}, so these are "
            "coarse, and no record is marked."
        )

    def compare(self, values: np.ndarray, quantity: Quantity) -> dict[str, np.ndarray]:
        """The maps of `COMPARED`, from `(spans, cells)`."""
        value, base = values[0], values[1:]
        tied = _TIED_WATER if quantity.unit == "mm" else _TIED_OTHERWISE
        ranks = rank(value, base[self.others], tied)
        return {"value": value, "base_mean": base.mean(axis=0), **ranks._asdict()}


def rank(value: np.ndarray, others: np.ndarray, tied: float) -> Ranks:
    """Rank `(cells,)` among itself and `(years, cells)`. Values that tie share their mean rank."""
    below, above = ((side * (value - others) > tied).sum(axis=0) for side in (1, -1))
    years = len(others) + 1
    halves = years + below - above  # of a year, below the middle of the value's rank
    # A rank on the edge between two deciles takes the one nearer to the median.
    decile = np.where(halves < years, 5 * halves // years + 1, -(-5 * halves // years))
    category = np.digitize(decile, _LOWEST_DECILES)
    if years >= FEWEST_YEARS:
        category[above == len(others)] = 0
        category[below == len(others)] = len(CATEGORIES) - 1
    known = np.isfinite(value) & np.isfinite(others).all(axis=0)
    found = 50 * halves / years, decile, category
    return Ranks(*(np.where(known, each, np.nan) for each in found))


def choose_seasons(output: Output, period: GivenPeriod, base: GivenPeriod) -> Seasons:
    """By default the last 12 whole months, or failing that the last one, against every year."""
    timeline = output.timeline
    first, last = int(timeline.starts[0]), int(timeline.ends[-1])
    within = Span(first // YEAR * YEAR, last // YEAR * YEAR + 1231)
    if base is not None:
        allowed, within = within, parse_span(base, "base period")
        if within.first < allowed.first or within.last > allowed.last:
            raise AwraxError(f"{output.label}: covers {timeline}, not all of the base {base!r}")
    if period is not None and not timeline.covers(output.span(period)):
        raise AwraxError(f"{output.label}: covers {timeline}, not all of period {period!r}")

    reach = last // YEAR - first // YEAR
    for span in _latest(timeline) if period is None else [output.span(period)]:
        moved = (span.moved(years) for years in range(-reach, reach + 1))
        steps = (
            timeline.steps_in(each)
            for each in moved
            if timeline.covers(each) and within.first <= each.first and each.last <= within.last
        )
        like = [each for each in steps if each.start < each.stop]  # not every year has 29 February
        seasons = Seasons(timeline, within, timeline.steps_in(span), like)
        if timeline.covers(span) and seasons.others.any():
            return seasons
    step = "year" if timeline.frequency == "annual" else "month"
    dates = f"its last whole {step}, if any," if period is None else f"period {period!r}"
    where = "" if base is None else f" of the base {base!r}"
    raise NothingToCompare(
        f"{output.label}: covers {timeline}, so {dates} can be compared with no other year{where}"
    )


def _latest(timeline: Timeline) -> list[Span]:
    year, month = divmod(int(timeline.starts[-1]) // MONTH, 100)
    after = 12 * year + (0 if timeline.frequency == "annual" else month - 1)

    def date(months: int, day: int) -> int:
        return months // 12 * YEAR + (months % 12 + 1) * MONTH + day

    lengths = (12,) if timeline.frequency == "annual" else (12, 1)
    return [Span(date(after - length, 1), date(after - 1, 31)) for length in lengths]
