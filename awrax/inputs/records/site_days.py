"""Line up the sites' records on one calendar."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.records.idle_keys import files_text
from awrax.inputs.records.joining import joined
from awrax.inputs.records.rain_totals import spread
from awrax.inputs.records.series import require_span
from awrax.inputs.records.sites import Site

ROWS = "site_rows"
"""In a frame's attributes, and then a variable's encoding: the rows of each site's own days."""


class Record(NamedTuple):
    label: str
    name: str
    site: Site
    values: pd.Series
    periods: pd.Series | None
    """For rain, the days that each value was gathered over."""


def site_frames(
    records: list[Record], ids: list[str], label: str, fills_rain: bool
) -> dict[str, pd.DataFrame]:
    """Each variable by day and site, over the days that any site has.

    A site's own days are those that all of its variables span, and it is NaN on the others.
    """
    parts: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in records:
        parts[record.name, record.site.id].append(record)
    whole = {
        key: joined(" at ".join(key), ((each.label, each.values) for each in own))
        for key, own in parts.items()
    }
    names = list(dict.fromkeys(name for name, _ in whole))
    for name, id_ in ((name, id_) for name in names for id_ in ids if (name, id_) not in whole):
        raise AwraxError(
            f"{label}: site {id_} has no {name}, as others have; if the files are all of one site, "
            'say so with inputs.sites = {id = "NAME"}'
        )
    spans = {}
    for id_ in ids:
        starts, ends = zip(*(whole[name, id_].index[[0, -1]] for name in names), strict=True)
        spans[id_] = first, last = np.datetime64(max(starts), "D"), np.datetime64(min(ends), "D")
        where = f"{label}: site {id_}" if len(ids) > 1 else label
        if last < first:
            raise AwraxError(
                f"{where}: one record ends on {last}, before another starts on {first}"
            )
        if len({*starts}) > 1 or len({*ends}) > 1:
            log.warning("%s: only the days from %s to %s are in every record", where, first, last)
    first, last = min(a for a, _ in spans.values()), max(b for _, b in spans.values())
    require_span(label, first, last)
    calendar = pd.date_range(first, last, unit="s")
    written = np.unique(np.concatenate([series.index[:400] for series in whole.values()]))
    if len(written) > 2 and np.diff(written).min() > np.timedelta64(1, "D"):
        raise AwraxError(f"{label}: is not daily: no two of its dates follow each other")
    for key, rain in parts.items():
        if key[0] == "precip":  # once joined, since a total's days may be in two files
            files = files_text(each.label for each in rain)
            where = f"{files}: site {key[1]}" if len(ids) > 1 else files
            periods = pd.concat([each.periods for each in rain if each.periods is not None])
            whole[key] = spread(where, whole[key], periods, fills_rain)
    rows = {
        id_: range(int(calendar.searchsorted(start)), int(calendar.searchsorted(end)) + 1)
        for id_, (start, end) in spans.items()
    }
    frames = {}
    for name in names:
        own = {id_: whole[name, id_].reindex(calendar[rows[id_]]) for id_ in ids}
        frames[name] = pd.DataFrame({id_: each.reindex(calendar) for id_, each in own.items()})
        frames[name].attrs[ROWS] = rows
    return frames
