"""Draw the manual's plots, from the results that are in the current folder.

`maps.png` needs `awrax demo`, `fit.png` needs the tutorial on a catchment, to its end, and
`rivers.png` needs the first run of the tutorial on rivers. The tutorial on a flood draws its own.
`continent.png` needs `continent.zarr`, from benchmarks/basins/continent.toml with its rivers.
"""

from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from awrax import plot
from awrax.pages.rivers import FLOW_UNIT, draw_rivers
from awrax.stats.output import open_output
from awrax.stats.rivers import river_lines

PICTURES = Path(__file__).with_name("pictures")


def demo_maps() -> Figure:
    figure, output = plot.map("demo.zarr", ["precip", "etot", "qtot"]), open_output("demo.zarr")
    place, limits = figure.axes[2].get_subplotspec(), figure.axes[2].axis()
    figure.axes[2].remove()
    axes = figure.add_subplot(place)
    draw_rivers(axes, river_lines(output.dataset, output.timeline, output.label), FLOW_UNIT)
    axes.set(xlim=limits[:2], ylim=limits[2:])
    axes.set_title("River discharge", loc="left", fontsize="medium")
    return figure


def continent() -> Figure:
    figure = Figure((11, 7.6), layout="constrained")
    axes, output = figure.subplots(2, 2), open_output("continent.zarr")
    panels = {
        "precip": ("Rain", "YlGnBu", 100),
        "etot": ("Evapotranspiration", "YlGn", 100),
        "qtot": ("Runoff that reaches streams", "Blues", 1),
    }
    for axis, (name, (title, colours, least)) in zip(axes.flat, panels.items(), strict=False):
        year = output.dataset[name].sum("time", skipna=False).clip(min=least)
        image = axis.pcolormesh(
            year["longitude"], year["latitude"], year, cmap=colours, norm=LogNorm(least, 2000)
        )
        axis.contour(
            year["longitude"], year["latitude"], year.notnull(), [0.5], colors="0.5", linewidths=0.2
        )
        figure.colorbar(image, label="mm in 2020", extend="both", shrink=0.8, format="%g")
        axis.set_title(title, loc="left", fontsize="medium")
    rivers = axes[1, 1]
    draw_rivers(rivers, river_lines(output.dataset, output.timeline, output.label), FLOW_UNIT)
    rivers.contour(
        year["longitude"], year["latitude"], year.notnull(), [0.5], colors="0.5", linewidths=0.2
    )
    rivers.set_title("River discharge", loc="left", fontsize="medium")
    for axis in axes.flat:
        axis.set(xlim=(112, 154), ylim=(-44, -10), aspect=1.12)
        axis.set_axis_off()
    return figure


def hydrograph() -> Figure:
    figure = Figure((8, 3), layout="constrained")
    axes = figure.subplots()
    gauge = pd.read_csv("flow.csv", index_col=0, parse_dates=True).loc["2004"]
    axes.plot(gauge, ".", color="0.2", markersize=3, label="Synthetic gauge")
    for label, path in ("Pretrained", "uncalibrated.nc"), ("Fitted", "calibrated.nc"):
        flow = xr.load_dataset(path)["qtot"].sel(time="2004", catchment="creek")
        axes.plot(flow["time"], flow, linewidth=1, label=label)
    axes.set(ylabel="Flow (mm/d)", ylim=0, title="The year that was kept back (synthetic)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    if Path("demo.zarr").exists():
        demo_maps().savefig(PICTURES / "maps.png", dpi=90)
    if Path("continent.zarr").exists():
        continent().savefig(PICTURES / "continent.png", dpi=90)
    if Path("basin/out").exists():
        plot.rivers("basin/out").savefig(PICTURES / "rivers.png", dpi=80)
    if Path("calibrated.nc").exists():
        hydrograph().savefig(PICTURES / "fit.png", dpi=90)
