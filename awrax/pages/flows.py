"""Hydrographs and flow duration curves, for one run or several."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from awrax.pages.page import Section, literal, new_figure

SHOWN_DAYS = 730
LEAST_FLOW_SHOWN = 1e-3  # mm/d, on a logarithmic axis


def flow_section(heading: str, runs: Mapping[str, xr.Dataset]) -> Section:
    """The best, middle and worst catchments of the first run."""
    first = next(iter(runs.values()))
    ranked = first["catchment"].values[np.argsort(-first["f"].values)]
    gauges = list(dict.fromkeys(ranked[[0, len(ranked) // 2, -1]]))
    figure, axes = new_figure(
        len(gauges), 2, 2.3 * len(gauges) + 0.5, squeeze=False, width_ratios=(3, 1)
    )
    for (series, duration), gauge in zip(axes, gauges, strict=True):
        observed = first["observed_streamflow"].sel(catchment=gauge)
        seen = np.flatnonzero(observed.notnull())
        shown = slice(max(seen[0], seen[-1] - SHOWN_DAYS), seen[-1] + 1)
        lines = [("Observed", observed, "black")] + [
            (name, run["simulated_streamflow"].sel(catchment=gauge), f"C{number}")
            for number, (name, run) in enumerate(runs.items())
        ]
        for name, flow, colour in lines:
            series.plot(
                flow["time"][shown], flow[shown], color=colour, linewidth=0.8, label=literal(name)
            )
            descending = np.sort(flow.values[seen])[::-1].clip(LEAST_FLOW_SHOWN)
            duration.semilogy(
                np.linspace(0, 100, len(seen)), descending, color=colour, linewidth=1.2
            )
        series.set_title(
            literal(f"{gauge}: F = {float(first['f'].sel(catchment=gauge)):.2f}"), loc="left"
        )
        series.set(ylabel="Flow (mm/d)", ylim=(0, None))
        series.margins(x=0)
    axes[-1, 1].set_xlabel("Days exceeded (%)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    text = (
        f"The best, middle and worst catchments by F, for {next(iter(runs))}. Left: the last two "
        "observed years. Right: flow duration curves over all observed days."
    )
    return Section(heading, text, figure)
