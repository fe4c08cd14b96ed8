"""Maps of rivers, and hydrographs at their gauges."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from awrax.gauges.results import METRICS, step_in
from awrax.inputs.job import Job
from awrax.pages.charts import FLOW, date_axis
from awrax.pages.page import Section, literal, new_figure
from awrax.pages.places import LONGEST_NAME, degree_axes
from awrax.rivers.job import segment_places
from awrax.stats.rivers import Lines, gauge_table, has_rivers, river_lines
from awrax.stats.timeline import Timeline

MOST_LINES = 30_000
MOST_HYDROGRAPHS = 6
MOST_ROWS = 60
SMALLEST_SHOWN = 1e-4  # of the largest river
FLOW_UNIT = "m³/s"
_WATER = ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 128)))


def draw_rivers(axis: Axes, lines: Lines, label: str) -> None:
    """Wider and darker with size, on a logarithmic scale."""
    largest = np.argsort(lines.size, kind="stable")[-MOST_LINES:]
    start, end, size = (each[largest] for each in lines)
    high = size[-1] or 1
    low = min(max(size[0], SMALLEST_SHOWN * high), high / 10)
    scale = LogNorm(low, high, clip=True)
    share = np.asarray(scale(size.clip(low)))
    drawn = LineCollection(
        list(np.stack([start, end], axis=1)), linewidths=0.3 + 3 * share**2, capstyle="round",
        array=size.clip(low), cmap=_WATER, norm=scale,
    )  # fmt: skip
    axis.add_collection(drawn)
    axis.autoscale()
    degree_axes(axis, start[:, 1])
    axis.figure.colorbar(drawn, cax=axis.inset_axes((1.03, 0, 0.04, 1)), label=label)


def rivers_figure(lines: Lines, gauges: pd.DataFrame | None, named: Sequence[str] = ()) -> Figure:
    figure, axis = _map_figure(lines)
    draw_rivers(axis, lines, f"Mean discharge ({FLOW_UNIT})")
    if gauges is not None:
        places = gauges[["longitude", "latitude"]]
        east, north = places.to_numpy().T
        axis.scatter(east, north, s=30, c="#e8590c", marker="^", edgecolors="white", zorder=3)
        for name, (x, y) in places.loc[list(named)].dropna().iterrows():
            axis.annotate(
                literal(str(name)[:LONGEST_NAME]), (x, y), (4, 4), textcoords="offset points",
                fontsize="small", path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )  # fmt: skip
    return figure


def hydrographs_figure(dataset: xr.Dataset, timeline: Timeline, ids: Sequence[str]) -> Figure:
    height = 0.5 + 1.6 * len(ids) if len(ids) > 1 else 3.2
    figure, axes = new_figure(len(ids), 1, height, sharex=True, squeeze=False)
    edges = timeline.drawn_edges()
    for axis, gauge in zip(axes.flat, ids, strict=True):
        flow = dataset["gauge_discharge"].sel(gauge=gauge)
        held = flow.transpose(..., "time").values.reshape(-1, len(timeline))
        held = np.column_stack([held, held[:, -1]])  # to the end of the last step
        if len(held) > 1:
            spread = held.min(axis=0), held.max(axis=0)
            axis.fill_between(edges, *spread, step="post", color=FLOW, alpha=0.3, linewidth=0)
        axis.step(edges, held.mean(axis=0), where="post", color=FLOW, linewidth=0.9)
        title = f"{gauge}, {float(flow['gauge_area']):,.0f} km²"
        axis.set_title(literal(title), loc="left", fontsize="medium")
        axis.set(ylabel=FLOW_UNIT, ylim=(0, None))
        date_axis(axis, edges)
    return figure


def usual_gauges(gauges: pd.DataFrame) -> list[str]:
    """From the largest to the smallest, at even ranks."""
    ranks = np.linspace(0, len(gauges) - 1, min(len(gauges), MOST_HYDROGRAPHS))
    return gauges.index[ranks.round().astype(int)].tolist()


def river_sections(dataset: xr.Dataset, timeline: Timeline, label: str) -> list[Section]:
    """None for an output that was not routed."""
    if not has_rivers(dataset):
        return []
    lines = river_lines(dataset, timeline, label)
    gauges = gauge_table(dataset, timeline, label) if "gauge_discharge" in dataset else None
    shown = [] if gauges is None else usual_gauges(gauges)
    if lines is None or not len(lines.size):
        text = "Not shown: a map needs discharge, and the latitude and longitude of the reaches."
        sections = [Section("Rivers", text)]
    else:
        text = f"Mean discharge over {timeline}, along straight lines from each place to the next."
        text += f" These are the largest {MOST_LINES:,}." * (len(lines.size) > MOST_LINES)
        text += " Triangles are gauges." * bool(shown)
        sections = [Section("Rivers", text, rivers_figure(lines, gauges, shown))]
    if gauges is None:
        return sections
    header = ["Gauge", "Area (km²)", *(f"{k} ({FLOW_UNIT})" for k in ("Mean", "Least", "Greatest"))]
    rows = [
        [str(name), f"{row.iloc[2]:,.1f}", *(f"{value:,.2f}" for value in row.iloc[3:])]
        for name, row in gauges[:MOST_ROWS].iterrows()
    ]
    text = f"{timeline.frequency.capitalize()} mean discharge"
    text += f" at {len(shown)} of {len(gauges):,} gauges, by size" * (len(shown) < len(gauges))
    text += "." + " The band is the range of the members." * ("member" in dataset.dims)
    text += f" The table has the largest {MOST_ROWS}." * (len(gauges) > MOST_ROWS)
    figure = hydrographs_figure(dataset, timeline, shown)
    return [*sections, Section("Gauges", text, figure, [header, *rows])]


def skill_sections(job: Job, scores: xr.Dataset) -> list[Section]:
    """The rivers above a routed study's gauges, with each one's NSE."""
    if not job.network or np.isnan(places := segment_places(job)[::-1].T).any():
        return []
    rivers, below = job.rivers, job.rivers.basin.downstream
    ends = np.where(below[:, np.newaxis] < 0, places, places[below])
    lines = Lines(places, ends, rivers.area[rivers.reach])
    figure, axis = _map_figure(lines)
    draw_rivers(axis, lines, "Upstream area (km²)")
    metric = f"nse_{step_in(scores)}"
    nse = scores[metric].sel(catchment=rivers.gauges.ids)
    east, north = places[rivers.gauges.segment].T
    points = axis.scatter(
        east, north, s=45, c=nse, cmap="RdYlGn", vmin=0, vmax=1,
        edgecolors="#333", linewidths=0.5, zorder=3,
    )  # fmt: skip
    figure.colorbar(points, location="left", label=METRICS[metric], extend="min", shrink=0.6)
    text = "The rivers that were run, and each gauge's score over the calibration years."
    return [Section("Rivers", text, figure)]


def _map_figure(lines: Lines) -> tuple[Figure, Axes]:
    wide, tall = np.ptp(lines.start, axis=0) + 1e-6
    shape = tall / (wide * max(0.2, np.cos(np.radians(lines.start[:, 1].mean()))))
    return new_figure(1, 1, float(np.clip(0.8 + 7 * shape, 3.5, 7.5)))
