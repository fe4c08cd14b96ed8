"""Join each site's files, and line the sites up on one calendar."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.calendars import STANDARD
from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import files_text, log
from awrax.inputs.formats.raw import ACCUMULATED, BY_DAY, PERIOD, TABLE, Found, Opened
from awrax.inputs.grids.domain import arranged, axis_values
from awrax.inputs.grids.lazy import Field, array_of
from awrax.inputs.grids.time_axis import calendar_of, day_numbers, rising_days
from awrax.inputs.normalise.rain_totals import spread
from awrax.inputs.normalise.sites import FACTS
from awrax.inputs.units import conversion_for, unit_of
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import FORCING

ROWS = "site_rows"
"""In a variable's encoding, if it is from tables: the rows of each site's own days."""
FILES = "files"
"""Likewise: for each site, the first day of each of its tables, and the label."""
LONGEST_SERIES = 400_000  # days

Spans = dict[str, tuple[int, int]]
"""Each site's first and last days."""
Dated = TypeVar("Dated", pd.Series, pd.DataFrame)


def joined(what: str, parts: Iterable[tuple[str, Dated]]) -> Dated:
    """Labelled parts, by day number, in order of time. No day may be in two."""
    labels, values = zip(*parts, strict=True)
    whole = (pd.concat(values) if values[1:] else values[0]).sort_index()
    for day in () if whole.index.is_unique else whole.index[whole.index.duplicated()][:1]:
        holding = [label for label, each in zip(labels, values, strict=True) if day in each.index]
        date = np.datetime64(int(day), "D")
        raise AwraxError(f"{holding[-1]}: {what} for {date} is also in {holding[0]}")
    return whole


def site_series(
    declared: Variable, pieces: Sequence[Opened], gaps_pass: bool = False
) -> dict[str, pd.Series]:
    """By day number, in the declared unit. `gaps_pass` says that a blank day stops nothing."""
    calendar = calendar_of(pieces[0].array, pieces[0].label)
    parts, periods = defaultdict(list), defaultdict(list)
    for label, array, close, _ in pieces:
        array = arranged(array, BY_DAY, label)
        days = pd.Index(rising_days(array, label, calendar))
        field = Field(array.variable, conversion_for(array, declared, label))
        with blaming(label, f"{array.name} cannot be read"):
            values = field.read(dict.fromkeys(BY_DAY, slice(None)))
        for id_, own in zip(axis_values(array["catchment"], label).tolist(), values.T, strict=True):
            parts[id_].append((label, pd.Series(own, days, float)))
            if declared.name == "precip" and TABLE in array.attrs:
                periods[id_].append(pd.Series(array.coords.get(PERIOD, np.nan), days, float))
        if close:
            close()
    series = {id_: joined(f"{declared.name} at {id_}", own) for id_, own in parts.items()}
    for id_, own in periods.items():  # once joined, since a total's days may be in two files
        where = files_text(label for label, _ in parts[id_]) + f": site {id_}" * (len(parts) > 1)
        series[id_] = spread(where, series[id_], pd.concat(own), gaps_pass)
    return series


def side_by_side(found: Found, fill: Collection[str], stations: Collection[str] = ()) -> Found:
    """With one array for each variable that is in tables, or in files of different sites.

    So are the variables at `stations`, each of which may have its own days and variables.
    """
    apart = {k: pieces for k, pieces in found.items() if k in stations or _are_apart(pieces)}
    series = {name: site_series(FORCING[name], own, name in fill) for name, own in apart.items()}
    tabled = [name for name, own in apart.items() if all(TABLE in k.array.attrs for k in own)]
    tabled = [name for name in tabled if name not in stations]
    label = files_text(each.label for name in tabled for each in apart[name])
    spans = _own_days({name: series[name] for name in tabled}, label) if tabled else {}
    facts = _facts([each.array for own in apart.values() for each in own])
    return found | {
        name: [_together(name, pieces, series[name], spans if name in tabled else {}, facts)]
        for name, pieces in apart.items()
    }


def _together(
    name: str, pieces: list[Opened], series: dict[str, pd.Series], spans: Spans, facts: xr.Dataset
) -> Opened:
    days, encoding = np.unique(np.concatenate([k.index for k in series.values()])), dict[str, Any]()
    if spans:
        series = {id_: series[id_].loc[first:last] for id_, (first, last) in spans.items()}
        days = np.arange(np.min([*spans.values()]), np.max([*spans.values()]) + 1)
        encoding[ROWS] = {id_: range(a - days[0], b + 1 - days[0]) for id_, (a, b) in spans.items()}
        encoding[FILES] = defaultdict(list)
        for label, array, *_ in pieces:
            first = day_numbers(array, label)[0]
            for id_ in array["catchment"].values.tolist():
                encoding[FILES][id_].append((first, label))
    values = np.full((len(days), len(series)), np.nan)
    for at, each in enumerate(series.values()):
        values[np.searchsorted(days, each.index), at] = each.to_numpy()
    # Values that had no unit stay without, and so are checked for a mistaken one.
    stated = all(unit_of(k.array) or (TABLE in k.array.attrs and name != "vp") for k in pieces)
    attrs = {k: v for each in pieces for k, v in each.array.attrs.items() if k == ACCUMULATED}
    attrs |= {"units": FORCING[name].unit} if stated else {}
    variable = xr.Variable(BY_DAY, values, attrs, encoding)
    stamps = calendar_of(pieces[0].array, pieces[0].label).stamps(days)
    coords = facts.sel(catchment=[*series]).assign_coords(time=stamps).coords
    title = "; ".join(sorted({each.title for each in pieces} - {""})[:3])
    label = files_text(each.label for each in pieces)
    return Opened(label, array_of(variable, coords, name), None, title)


def _are_apart(pieces: Sequence[Opened]) -> bool:
    if not all({*BY_DAY} <= {*each.array.indexes} for each in pieces):
        return False
    groups = {tuple(each.array["catchment"].values.tolist()) for each in pieces}
    is_shared = len({*chain(*groups)}) < sum(map(len, groups))
    return any(TABLE in each.array.attrs for each in pieces) or (len(groups) > 1 and not is_shared)


def _facts(arrays: list[xr.DataArray]) -> xr.Dataset:
    """All that any file says of each site."""
    known, attrs = defaultdict[str, dict[str, float]](dict), {}
    for array in arrays:
        ids = axis_values(array["catchment"], "").tolist()
        known["catchment"] |= dict.fromkeys(ids, 0.0)
        for name in FACTS.keys() & array.coords.keys():
            values, attrs[name] = np.broadcast_to(array[name], len(ids)), array[name].attrs
            known[name] |= {id_: v for id_, v in zip(ids, values, strict=True) if not np.isnan(v)}
    ids = list(known.pop("catchment", ()))
    coords = {
        k: ("catchment", [own.get(id_, np.nan) for id_ in ids], attrs[k])
        for k, own in known.items()
        if own
    }
    return xr.Dataset(coords={"catchment": ids, **coords})


def _own_days(series: Mapping[str, Mapping[str, pd.Series]], label: str) -> Spans:
    """The days that all of each site's tables span."""
    ids, spans = dict.fromkeys(chain(*series.values())), {}
    for id_ in ids:
        for name in (each for each in series if id_ not in series[each]):
            raise AwraxError(
                f"{label}: site {id_} has no {name}, as others have; if the files are all of one "
                'site, say so with inputs.sites = {id = "NAME"}'
            )
        starts, ends = ([own[id_].index[at] for own in series.values()] for at in (0, -1))
        spans[id_], where = (max(starts), min(ends)), label + f": site {id_}" * (len(ids) > 1)
        first, last = map(STANDARD.text, spans[id_])
        if min(ends) < max(starts):
            raise AwraxError(
                f"{where}: one record ends on {last}, before another starts on {first}"
            )
        if len({*starts}) > 1 or len({*ends}) > 1:
            log.warning("%s: only the days from %s to %s are in every record", where, first, last)
    require_span(label, min(a for a, _ in spans.values()), max(b for _, b in spans.values()))
    written = np.unique(
        np.concatenate([k.index[:400] for own in series.values() for k in own.values()])
    )
    if len(written) > 2 and np.diff(written).min() > 1:
        raise AwraxError(f"{label}: is not daily: no two of its dates follow each other")
    return spans


def require_span(label: str, first: int, last: int) -> None:
    if last - first >= LONGEST_SERIES:
        raise AwraxError(
            f"{label}: {STANDARD.span(range(first, last + 1))} is over {LONGEST_SERIES} days"
        )
