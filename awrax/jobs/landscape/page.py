"""A map of every layer of a landscape, and where each came from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from awrax.inputs.grids.domain import GRID, PERCENTILE, spacing
from awrax.pages.page import Section, inputs_notice, new_figure, render_page
from awrax.settings.layers import MODEL_LAYERS

COLUMNS = 3
MOST_PIXELS = 600  # along a side of a map
MOST_CURVES = 60
SEA, LINE = "#c9ced3", "#14467a"


def landscape_page(landscape: xr.Dataset, summary: Mapping[str, Any]) -> str:
    heights = landscape["height"]
    lowest, highest = (heights.isel({PERCENTILE: end}, drop=True) for end in (0, -1))
    panels = {
        "height: lowest point": lowest,
        "height: relief": (highest - lowest).assign_attrs(heights.attrs),
    }
    panels |= {str(k): v for k, v in landscape.items() if k in MODEL_LAYERS and k != "height"}
    ingredients = {str(k): v for k, v in landscape.items() if k not in MODEL_LAYERS}
    sections = [
        _sources(summary),
        _maps("Layers", "As the model reads them, before its calibrated scales.", panels),
        _curves(heights),
    ]
    if ingredients:
        sections.append(_maps("Ingredients", "Other layers were derived from these.", ingredients))
    titles = {"landscape_title": "title", "forcing_title": "forcing_title"}
    known = {key: landscape.attrs[own] for key, own in titles.items() if own in landscape.attrs}
    return render_page("Landscape", sections, inputs_notice(known))


def _sources(summary: Mapping[str, Any]) -> Section:
    table = [["Layer", "Unit", "Least", "Mean", "Greatest", "Source"]]
    for name, layer in summary["layers"].items():
        figures = (f"{layer[key]:.4g}" for key in ("min", "mean", "max"))
        unit = layer["units"].replace(" ", "\N{NO-BREAK SPACE}").replace("-", "\N{MINUS SIGN}")
        table.append([name, unit, *figures, layer["source"]])
    others = "".join(f", {n:,} left out ({why})" for why, n in summary["cells_left_out"].items())
    text = (
        f"{summary['cells']:,} land cells{others}. It has the layers for: "
        f"{', '.join(summary['physics'])}. The published parameters were fitted with the Bureau's "
        "own maps, so calibrate before relying on a run."
    )
    return Section("Sources", text, table=table, warnings=summary["warnings"])


def _maps(heading: str, text: str, panels: Mapping[str, xr.DataArray]) -> Section:
    rows = -(-len(panels) // COLUMNS)
    figure, axes = new_figure(rows, COLUMNS, 2.8 * rows, squeeze=False)
    for axis in axes.flat[len(panels) :]:
        axis.remove()
    for axis, (name, field) in zip(axes.flat, panels.items(), strict=False):
        unit = f" ({field.attrs['units']})".replace(" (1)", "")
        axis.set_title(name + unit, fontsize="medium")
        axis.tick_params(labelsize="small")
        if "longitude" in field.coords:
            _map(axis, field)
        else:
            axis.plot(field, field["latitude"], "o", color=LINE, markersize=3)
            axis.set_ylabel("Latitude", fontsize="small")
        axis.locator_params(nbins=4)
    return Section(heading, text, figure)


def _map(axis: Axes, field: xr.DataArray) -> None:
    low, high = float(field.min()), float(field.max())
    is_wide = 0 < 100 * low < high and field.attrs["units"].endswith("d-1")
    style: dict[str, Any] = {"norm": LogNorm()} if is_wide else {}
    longitude = field["longitude"]
    if field.dims == GRID:
        field = field.assign_coords(longitude=np.unwrap(longitude, period=360)).sortby(list(GRID))
        steps = np.array([spacing(field[dim].values) for dim in GRID])
        halves = np.nan_to_num(steps, nan=np.nan_to_num(steps).max() or 0.05) / 2
        south_north, west_east = (
            tuple(field[dim].values[[0, -1]] + [-half, half])
            for dim, half in zip(GRID, halves, strict=True)
        )
        stride = -(-max(field.shape) // MOST_PIXELS)
        shown = field.coarsen(dict.fromkeys(GRID, stride), boundary="pad").mean()
        extent = (*west_east, *south_north)
        image: Any = axis.imshow(shown, origin="lower", extent=extent, **style)
        axis.set_facecolor(SEA)
    else:
        image = axis.scatter(longitude, field["latitude"], c=field, s=28, **style)
    aspect = 1 / max(np.cos(np.radians(float(field["latitude"].mean()))), 0.1)
    axis.set_aspect(aspect, "box" if field.dims == GRID else "datalim")
    bar = axis.figure.colorbar(image, ax=axis, shrink=0.85)
    bar.ax.tick_params(labelsize="small")
    if low == high:
        bar.set_ticks([low], labels=[f"{low:.4g}"])


def _curves(heights: xr.DataArray) -> Section:
    values = heights.values.reshape(heights.sizes[PERCENTILE], -1)
    values = values[:, ~np.isnan(values[0])]
    rise = values - values[0]
    by_relief = np.argsort(rise[-1])
    chosen = by_relief[np.unique(np.linspace(0, len(by_relief) - 1, MOST_CURVES).astype(int))]
    figure, axis = new_figure(1, 1, 3.4)
    percentiles = heights[PERCENTILE].values
    axis.plot(percentiles, rise[:, chosen], color=LINE, linewidth=0.6, alpha=0.35)
    axis.plot(percentiles, np.median(rise, axis=1), color="#c9923e", linewidth=2.5, label="Median")
    axis.set(xlabel="Share of the cell (percent)", ylabel="Height above lowest point (m)")
    axis.set(xlim=(0, 100), ylim=(0, None))
    axis.legend(frameon=False)
    text = f"{len(chosen)} cells, from the flattest to the one with the most relief."
    return Section("Hypsometric curves", text, figure)
