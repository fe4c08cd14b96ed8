"""Draw the manual's plots, from the results that are in the current folder.

`maps.png` needs `awrax demo`, `fit.png` needs the tutorial on a catchment, to its end, and
`rivers.png` needs the first run of the tutorial on rivers. The tutorial on a flood draws its own.
"""

from pathlib import Path

import pandas as pd
import xarray as xr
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
    if Path("basin/out").exists():
        plot.rivers("basin/out").savefig(PICTURES / "rivers.png", dpi=80)
    if Path("calibrated.nc").exists():
        hydrograph().savefig(PICTURES / "fit.png", dpi=90)
