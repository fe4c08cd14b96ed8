"""Find the days of each lumped site's own record, where the sites span different years."""

from dataclasses import replace
from functools import reduce

import numpy as np

from awrax.base.progress import log
from awrax.inputs.grids.domain import LUMPED, Domain
from awrax.inputs.normalise.joining import ROWS
from awrax.inputs.states import StartingState
from awrax.inputs.weather.checks.looks import read_sample
from awrax.inputs.weather.forcing import Forcing, Source, overlap, record_of
from awrax.settings.config import Config
from awrax_kernels.weather.variables import WEATHER

Spans = np.ndarray
"""`(2, cells)`: each cell's first day, and the day after its last."""

VALUES_PER_READ = 2**20
_COMMON = "%s: the sites' records differ, and this job takes only the days that all have, %s"


def spans_of(spans: list[range]) -> Spans:
    return np.array([[each.start for each in spans], [each.stop for each in spans]])


def hull(spans: Spans) -> range:
    """From the first day of any span to the last."""
    return range(int(spans[0].min()), int(spans[1].max()))


def inside(spans: Spans, days: range) -> np.ndarray:
    """`(days, cells)`: whether each day is in each cell's span."""
    column = np.array(days)[:, np.newaxis]
    return np.asarray((spans[0] <= column) & (column < spans[1]))


def own_records(
    config: Config, forcing: Forcing, domain: Domain, state: StartingState | None, apart: bool
) -> tuple[Forcing, Spans | None]:
    """The forcing of the days that are run by default, and the records, if they differ.

    A job that cannot run sites `apart` gets the days that all have.
    """
    if domain.dims != LUMPED or not _axis(forcing):
        return forcing, None
    rain, period = forcing["precip"][0], config.settings.period
    calendar, first = rain.calendar, None if not state or state.day is None else state.day + 1
    first = int(calendar.first_from(period.start)) if period.start else first
    last = int(calendar.last_until(period.end)) if period.end else None

    def holds_period(days: range, usual: range) -> bool:
        start, end = usual.start if first is None else first, usual[-1] if last is None else last
        return days.start <= start <= end < days.stop

    tabled = {name: each for name, each in forcing.items() if ROWS in each[0].variable.encoding}
    for name, (source, *_) in tabled.items():
        shared = reduce(overlap, _rows(source).values())
        is_enough = holds_period(shared, source.days)
        if shared and shared != source.days and (is_enough or not apart):
            if not is_enough and name == next(iter(tabled)):
                log.warning(_COMMON, source.label, calendar.span(shared))
            forcing = forcing | {name: _cut([source], shared)}

    records = _records(config, forcing, domain)
    common, whole = range(int(records[0].max()), int(records[1].min())), hull(records)
    spinup = config.settings.spinup
    looks_outside = apart and (spinup.years or spinup.equilibrium)
    is_enough = holds_period(common, _axis(forcing))
    if common == _axis(forcing) or (is_enough and not looks_outside):
        return forcing, None
    if apart and common != whole:
        return (forcing if is_enough else _cut_weather(forcing, whole)), records
    if not common:
        raise config.error(
            "inputs.forcing",
            f"the record of {domain.describe(int(records[1].argmin()))} ends before that of "
            f"{domain.describe(int(records[0].argmax()))} starts, and only run, calibrate and "
            "evaluate take each site over its own years; leave one of them out",
        )
    if common != whole:
        log.warning(_COMMON, rain.label, calendar.span(common))
    elif not is_enough:
        log.warning("%s: has weather only from %s", rain.label, calendar.span(common))
    return _cut_weather(forcing, common), None


def site_records(config: Config, forcing: Forcing, domain: Domain) -> Spans | None:
    """Each site's record, whatever the period. None for a grid, or where all have every day."""
    if domain.dims != LUMPED or not _axis(forcing):
        return None
    records = _records(config, forcing, domain)
    return None if (records == spans_of([_axis(forcing)])).all() else records


def tell_of_records(
    config: Config, records: Spans, domain: Domain, days: range, state: StartingState | None
) -> None:
    """Say that sites are run over their own days, and refuse a period or state that cannot be."""
    first, stop = records.clip(days.start, days.stop)
    if (idle := first >= stop).all():
        raise config.error("period", "holds no day of any site's record")
    if state and state.day is not None and (late := (first > days.start) & ~idle).any():
        raise config.error(
            "inputs.state",
            f"is for the eve of the period, and the record of {domain.describe(int(late.argmax()))}"
            " starts later; start the period later, or give a state with no date",
        )
    if (short := stop - first < len(days)).any():
        log.warning(
            "the records of %d of %d sites cover only part of the period, as at %s; each is run "
            "over its own days, and has no values on the others",
            short.sum(), domain.size, domain.describe(int(short.argmax())),
        )  # fmt: skip
    if idle.any():
        place = domain.describe(int(idle.argmax()))
        log.warning("%d sites have no day in the period, such as %s", idle.sum(), place)


def _daily(forcing: Forcing) -> Forcing:
    return {k: v for k, v in forcing.items() if k in WEATHER and v[0].sampling == "daily"}


def _axis(forcing: Forcing) -> range:
    return reduce(overlap, map(record_of, _daily(forcing).values()))


def _rows(source: Source) -> dict[str, range]:
    """The days that each site's tables have rows for, if the source is made of tables."""
    origin, rows = source.days.start - source.offset, source.variable.encoding.get(ROWS, {})
    return {id_: range(origin + each.start, origin + each.stop) for id_, each in rows.items()}


def _records(config: Config, forcing: Forcing, domain: Domain) -> Spans:
    """Blanks at the ends shorten a record, unless they are to be filled."""
    axis, daily, ids = _axis(forcing), _daily(forcing), domain.per_cell("catchment").tolist()
    bounds = [spans_of([rows[id_] for id_ in ids]) for v in daily.values() if (rows := _rows(v[0]))]
    valued = [
        np.stack([_edge(name, sources, domain, axis, step) for step in (1, -1)])
        for name, sources in daily.items()
        if name not in config.settings.inputs.fill
    ]
    if valued and forcing["precip"][0].variable.sizes["catchment"] == 1:
        valued = [spans_of([hull(np.hstack(valued))] * len(ids))]  # one blank variable is a gap
    every = np.array([spans_of([axis] * len(ids)), *bounds, *valued])
    first, stop = every[:, 0].max(axis=0), every[:, 1].min(axis=0)
    # A site with no whole day keeps every day, so that its first gap is named.
    return np.where(first < stop, [first, stop], every[0])


def _edge(name: str, sources: list[Source], domain: Domain, axis: range, step: int) -> np.ndarray:
    """Each site's first day with a value, or with a `step` of -1 the day after its last."""
    edge = np.full(domain.size, axis.start if step > 0 else axis.stop)
    pending, length = np.ones(domain.size, bool), 1  # a first day is usually enough
    for source in sources[::step]:
        days = overlap(source.days, axis)
        while days and pending.any():
            part, days = (days[:length], days[length:]) if step > 0 else (
                days[-length:], days[:-length]
            )  # fmt: skip
            seen = ~np.isnan(read_sample(name, source, domain, part)).all(axis=1)[::step]
            found = pending & seen.any(axis=0)
            edge[found] = (part.start if step > 0 else part.stop) + step * seen.argmax(0)[found]
            pending &= ~found
            length = max(1, VALUES_PER_READ // (domain.size * source.members))
    return edge


def _cut_weather(forcing: Forcing, days: range) -> Forcing:
    return forcing | {name: _cut(sources, days) for name, sources in _daily(forcing).items()}


def _cut(sources: list[Source], days: range) -> list[Source]:
    kept = [
        replace(each, days=part, offset=each.offset + part.start - each.days.start)
        for each in sources
        if (part := overlap(each.days, days))
    ]
    return kept or sources
