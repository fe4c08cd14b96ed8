"""Notice that a store lacks some of what its checkpoint vouches for. zarr would read it as NaN."""

from itertools import product
from math import ceil

import numpy as np

from awrax.base.errors import AwraxError, blaming
from awrax.base.periods import Periods
from awrax.base.progress import counted
from awrax.inputs.job import Job
from awrax.store.schema import Schema
from awrax.store.zarr_store import ZarrStore


def require_stored(
    store: ZarrStore, schema: Schema, job: Job, next_day: int, reached_end: bool
) -> None:
    """Refuse to resume unless every chunk with land is there, for the periods before a day."""
    periods = Periods(job.config.settings.output.frequency, job.days, job.calendar)
    stored = int(periods.index(next_day - 1) + 1 if reached_end else periods.index(next_day))
    sizes, domain = schema.sizes | {"time": stored}, job.domain
    corners = (at // schema.chunks[dim] for dim, at in zip(domain.dims, domain.cells, strict=True))
    counts = [ceil(sizes[dim] / schema.chunks[dim]) for dim in domain.dims]
    boxes = np.unravel_index(np.unique(np.ravel_multi_index(tuple(corners), counts)), counts)
    land = ["/".join(map(str, each)) for each in zip(*boxes, strict=True)]

    for name in schema.outputs:
        dims = schema.fields[name].dims
        others = [dim for dim in dims if dim not in domain.dims]
        axes = [map(str, range(ceil(sizes[dim] / schema.chunks[dim]))) for dim in others]
        wanted = product([f"{name}/c"], *axes, *([land] if len(others) < len(dims) else []))
        with blaming(store.location, "cannot be inspected"):
            present = store.chunks_of(name)
        if lost := [key for key in map("/".join, wanted) if key not in present]:
            first = int(lost[0].split("/")[2 + dims.index("time")]) * schema.chunks["time"]
            day = job.calendar.text(int(periods.bounds(np.array(first))[0]))
            raise AwraxError(
                f"{store.location}: stored days of {name} are missing, from {day}: it has lost "
                f"{counted(len(lost), 'file')}, such as {lost[0]}; restore them from a copy, or "
                "start again with --overwrite"
            )
