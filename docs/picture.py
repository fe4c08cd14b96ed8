"""Draw the manual's plots, from the results that are in the current folder.

`maps.png` needs `awrax demo`, and `fit.png` needs the tutorial on a catchment, to its end.
"""

from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from awrax import plot

PICTURES = Path(__file__).with_name("pictures")


def hydrograph() -> Figure:
    figure = Figure((8, 3), layout="constrained")
    axes = figure.subplots()
    gauge = pd.read_csv("flow.csv", index_col=0, parse_dates=True).loc["2004"]
    axes.plot(gauge, ".", color="0.2", markersize=3, label="Synthetic gauge")
    for label, path in ("Published parameters", "uncalibrated.nc"), ("Fitted", "calibrated.nc"):
        flow = xr.load_dataset(path)["qtot"].sel(time="2004", catchment="creek")
        axes.plot(flow["time"], flow, linewidth=1, label=label)
    axes.set(ylabel="Flow (mm/d)", yscale="log", title="The year that was kept back (synthetic)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    if Path("demo.zarr").exists():
        plot.map("demo.zarr", ["precip", "etot", "qtot"]).savefig(PICTURES / "maps.png", dpi=90)
    if Path("calibrated.nc").exists():
        hydrograph().savefig(PICTURES / "fit.png", dpi=90)
