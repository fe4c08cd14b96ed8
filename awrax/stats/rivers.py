"""The rivers of a routed output: where they run, their mean flow, and their gauges."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import blaming
from awrax.inputs.grids.domain import GRID
from awrax.stats.reading import BLOCK_VALUES
from awrax.stats.timeline import Timeline


class Lines(NamedTuple):
    """A line from each place on a river to the next one below."""

    start: np.ndarray
    end: np.ndarray
    """Each `(lines, 2)`: longitude and latitude."""
    size: np.ndarray


def has_rivers(dataset: xr.Dataset) -> bool:
    return "discharge" in dataset or "gauge_discharge" in dataset


def river_lines(dataset: xr.Dataset, timeline: Timeline, label: str) -> Lines | None:
    """Sized by mean discharge, or None where the output has none, or does not place it."""
    if "discharge" not in dataset:
        return None
    if "reach" in dataset.dims and "reach_longitude" in dataset.coords:
        start = np.column_stack([dataset[f"reach_{axis}"] for axis in GRID[::-1]])
        ids, to = (pd.Index(dataset[k].values.tolist()) for k in ("reach", "reach_downstream"))
        below = ids.get_indexer(to)
        end, dims = np.where(below[:, np.newaxis] < 0, start, start[below]), ["reach"]
    elif "outlet_latitude" in dataset.coords and set(GRID) <= set(dataset.dims):
        dims = list(GRID)
        start, end = (
            np.column_stack(
                [dataset[f"{k}_{axis}"].transpose(*dims).values.ravel() for axis in GRID[::-1]]
            )
            for k in ("outlet", "downstream")
        )
        end = np.where(np.isnan(end), start, end)
    else:
        return None
    flow = mean_flow(dataset["discharge"], timeline, label).transpose(*dims).values.ravel()
    shown = np.isfinite(flow) & np.isfinite(start + end).all(axis=1)
    return Lines(start[shown], end[shown], flow[shown])


def mean_flow(flow: xr.DataArray, timeline: Timeline, label: str) -> xr.Variable:
    """Over time and members, read a few chunks at a time."""
    variable = flow.variable
    chunk = variable.encoding.get("preferred_chunks", {}).get("time", 1)
    step = chunk * max(1, BLOCK_VALUES * len(timeline) // (chunk * variable.size))
    shares, members = timeline.days / timeline.days.sum(), variable.sizes.get("member", 1)
    total = xr.Variable((), 0.0)
    for member in range(members):
        for first in range(0, len(timeline), step):
            where = {"member": member, "time": slice(first, first + step)}
            with blaming(label, f"{flow.name} cannot be read"):
                block = variable.isel(where, missing_dims="ignore").compute()
            weights = xr.Variable("time", shares[first : first + step].astype(block.dtype))
            total = total + (block * weights).sum("time", skipna=False)
    return total / members


def gauge_table(dataset: xr.Dataset, timeline: Timeline, label: str) -> pd.DataFrame:
    """A row for each gauge, largest first. The least and greatest are of the members' mean."""
    flow = dataset["gauge_discharge"]
    series = (flow.mean("member") if "member" in flow.dims else flow).transpose("time", "gauge")
    columns = {axis: dataset.coords.get(f"gauge_{axis}", np.nan) for axis in GRID}
    columns |= {
        "area_km2": dataset["gauge_area"],
        "mean_m3s": mean_flow(flow, timeline, label),
        "least_m3s": series.min("time"),
        "greatest_m3s": series.max("time"),
    }
    gauges = pd.Index(dataset["gauge"].values.tolist(), name="gauge")
    table = pd.DataFrame({k: np.broadcast_to(v, len(gauges)) for k, v in columns.items()}, gauges)
    return table.sort_values("area_km2", ascending=False, kind="stable")
