"""Take one variable's files to days, each on its own date."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from itertools import compress

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import files_text, log
from awrax.inputs.formats.raw import MAY_RUN_ON, SHORT_LEAP_YEARS, TABLE, Opened
from awrax.inputs.grids.lazy import Field, formula
from awrax.inputs.grids.time_axis import calendar_of, day_numbers
from awrax.inputs.normalise.clock import are_subdaily, dated, seconds_of, usual_step
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.running_totals import AMOUNTS, ENOUGH
from awrax.inputs.normalise.subdaily import made_daily, no_total
from awrax.inputs.units import unit_of
from awrax.settings.inputs.variables import Naming
from awrax_kernels.core.variables import Variable


def as_daily(declared: Variable, pieces: list[Opened], naming: Naming, use: KeyUse) -> list[Opened]:
    name, done, added = declared.name, list[Opened](), list[Opened]()
    by_site = "catchment" in pieces[0].array.indexes
    for group in _alike(pieces, _places) if by_site else [pieces]:
        flags = are_subdaily([each.array for each in group])
        daily = [each for each, flag in zip(group, flags, strict=True) if not flag]
        daily = [
            k._replace(array=dated(k.label, k.array, use)) if TABLE in k.array.attrs else k
            for k in daily
        ]
        if daily and naming.running_total:
            for piece in (each for each in daily if "time" not in each.array.indexes):
                raise no_total(piece)
            daily = made_daily(declared, daily, True, use) or daily
        elif name in AMOUNTS and naming.running_total is None:
            daily = _differenced(declared, daily, use) if by_site else list(map(_doubted, daily))
        for same in _alike(compress(group, flags), _places_and_steps):
            daily += made_daily(declared, same, naming.running_total, use) or ()
        dropped = list(_dropped_days(name, daily, name in use.inputs.fill))
        added, done = added + dropped, done + daily + dropped
    if added:
        log.warning(
            "%s: lacks 31 December in %d leap years, for which %s is %s",
            files_text(each.label for each in added), len({k.array["time"].item() for k in added}),
            name, "zero" if name == "precip" else "that of the 30th",
        )  # fmt: skip
    of_dates = use.inputs.variables.get("date", Naming()).shift
    return [_shifted(each, naming.shift + of_dates * (TABLE in each.array.attrs)) for each in done]


def _differenced(declared: Variable, pieces: list[Opened], use: KeyUse) -> list[Opened]:
    """Daily amounts may be a running total too."""
    days = [len(each.array.indexes.get("time", ())) for each in pieces]
    if sum(days) > ENOUGH and all(days):
        with suppress(AwraxError):  # its faults are named when it is indexed or read
            return made_daily(declared, pieces, None, use) or pieces
    return pieces


def _doubted(piece: Opened) -> Opened:
    """Opening a grid reads none of its days, so it is looked at once the run has its cells."""
    return piece._replace(array=piece.array.assign_attrs({MAY_RUN_ON: 1}))


def _alike(pieces: Iterable[Opened], key: Callable[[xr.DataArray], Hashable]) -> list[list[Opened]]:
    groups = defaultdict(list)
    for piece in pieces:
        groups[key(piece.array)].append(piece)
    return list(groups.values())


def _places(array: xr.DataArray) -> Hashable:
    return frozenset((dim, *array[dim].values.tolist()) for dim in array.dims if dim != "time")


def _places_and_steps(array: xr.DataArray) -> Hashable:
    """A site's tables may each have a step and a unit of their own."""
    if TABLE not in array.attrs:
        return _places(array)
    return _places(array), usual_step(seconds_of(array["time"].values, "")), unit_of(array)


def _shifted(piece: Opened, days: int) -> Opened:
    if not days or "time" not in piece.array.coords:
        return piece
    calendar_of(piece.array, piece.label)
    time = piece.array["time"].variable
    step = np.timedelta64(days, "D") if time.dtype.kind == "M" else timedelta(days)
    return piece._replace(array=piece.array.assign_coords(time=(time.dims, time.values + step)))


def _dropped_days(name: str, pieces: Sequence[Opened], is_filled: bool) -> Iterator[Opened]:
    """For the 31 December that some products drop from leap years: the 30th again, with no rain."""
    marked = (each for each in pieces if each.array.attrs.get(SHORT_LEAP_YEARS))
    short = [each for each in marked if each.array["time"].dtype.kind == "M"]
    days = [day_numbers(each.array, each.label) for each in short]
    for piece, own in zip(short, days, strict=True):
        time, every = piece.array.indexes["time"], np.concatenate(days)
        eves = time.is_leap_year & (time.day_of_year == 365) & ~np.isin(own + 1, every)
        if TABLE not in piece.array.attrs:  # a grid's is added only where the record goes on
            eves &= np.isin(own + 2, every) & (not is_filled)
        for at in np.flatnonzero(eves):
            eve = piece.array.isel(time=slice(at, at + 1))
            if name == "precip":  # the sea stays a gap
                eve = formula(partial(np.multiply, 0), [Field(eve.variable)], eve)
            yield _shifted(piece._replace(array=eve), 1)
