"""A site's record that comes in several files."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log, progress

Dated = TypeVar("Dated", pd.Series, pd.DataFrame)


def each_file(title: str, locations: Sequence[str]) -> Iterator[str]:
    """The locations, with progress wherever information is logged."""
    with progress(title, len(locations), log.isEnabledFor(logging.INFO)) as report:
        for done, location in enumerate(locations, 1):
            yield location
            report(done, Path(location).name)


def joined(what: str, parts: Iterable[tuple[str, Dated]]) -> Dated:
    """Labelled parts, by date or day number, in order of time. No day may be in two."""
    labels, values = zip(*parts, strict=True)
    whole = pd.concat(values).sort_index()
    for day in whole.index[whole.index.duplicated()][:1]:
        holding = [label for label, each in zip(labels, values, strict=True) if day in each.index]
        date = pd.Timestamp(day, unit="D" if whole.index.dtype.kind == "i" else None).date()
        raise AwraxError(f"{holding[-1]}: {what} for {date} is also in {holding[0]}")
    return whole
