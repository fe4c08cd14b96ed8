"""The report of `floodplain`, with the kinds of figure in Evans et al. (2018)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from awrax.pages.page import Section, literal, new_figure, render_page

MOST_SITES = 6  # in the figures; the tables have all
_MODES = {
    "one": "Each site has one soil column, which recharges a transect of its own.",
    "every": "There is a soil column at every node of each transect.",
    "none": "The aquifer is uncoupled from the soil and the weather.",
}
_SCORES = {
    "nse": "NSE",
    "rival_nse": "NSE of the rival",
    "r2": "R2",
    "mean_error": "Mean error (m)",
    "pbias": "PBIAS (%)",
}


def floodplain_page(result: xr.Dataset, summary: dict[str, Any]) -> str:
    sites = [result.isel(site=number) for number in range(min(result.sizes["site"], MOST_SITES))]
    sections = [_overview(result, summary), _water_tables(sites)]
    if summary["calibration"]:
        sections.append(_calibration(summary["calibration"]))
    if summary["scores"]:
        sections.append(_scores(summary["scores"]))
    if "saturation" in result:
        sections += [_profiles(sites), _intervals(sites), _histograms(sites)]
    return render_page("Floodplain", sections, result.attrs["forcing_title"])


def _numbers(row: dict[str, Any], keys: Iterable[str], form: str) -> list[str]:
    return ["" if row[key] is None else format(row[key], form) for key in keys]


def _title(site: xr.Dataset) -> str:
    return literal(f"{site['site'].item()}, {site['distance'].item():g} m from the river")


def _legend(figure: Figure, axis: Any) -> None:
    figure.legend(
        *axis.get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False
    )


def _overview(result: xr.Dataset, summary: dict[str, Any]) -> Section:
    text = (
        f"{' to '.join(summary['period'])}. {_MODES[result.attrs['columns']]} The relative balance "
        f"error is {summary['relative_balance_error']:.1e}. Amplitude is the standard deviation of "
        "the water table over the gauge's, and delay is the lag at which they correlate best."
    )
    if result.sizes["site"] > MOST_SITES:
        text += f" The figures show the first {MOST_SITES} sites."
    table = [["Site", "Transect", "Distance (m)", "Amplitude", "Delay (days)"]] + [
        [
            name,
            row["transect"],
            f"{row['distance']:g}",
            *_numbers(row, ("amplitude_ratio", "delay"), ".2f"),
        ]
        for name, row in summary["sites"].items()
    ]
    return Section("Damping and delay", text, None, table, summary["warnings"])


def _water_tables(sites: list[xr.Dataset]) -> Section:
    figure, axes = new_figure(len(sites), 1, 1.9 * len(sites) + 0.8, squeeze=False, sharex=True)
    for axis, site in zip(axes[:, 0], sites, strict=True):
        axis.plot(site["time"], site["stage"], color="0.7", linewidth=0.8, label="River")
        if "observed_water_table" in site:
            axis.plot(
                site["time"], site["observed_water_table"], "k.", markersize=2, label="Observed"
            )
        axis.plot(site["time"], site["water_table"], color="C0", linewidth=1.2, label="Water table")
        axis.set_title(_title(site), loc="left")
        axis.set_ylabel("Elevation (m)")
        axis.margins(x=0)
    _legend(figure, axes[0, 0])
    return Section("Water table", "At the end of each day, with the river that drives it.", figure)


def _calibration(fit: dict[str, Any]) -> Section:
    text = f"Fitted by least squares in {fit['runs']} runs."
    if fit["method"] == "criteria":
        text = (
            f"Fitted by the two criteria in {fit['runs']} runs. The difference in variability is "
            f"{fit['vd']:.1e} m, and in running mean {fit['yd']:.1e} m."
        )
    rows = [[name, f"{value:.6g}"] for name, value in fit["parameters"].items()]
    return Section("Calibration", text, table=[["Parameter", "Value"], *rows])


def _scores(scores: list[dict[str, Any]]) -> Section:
    table = [["Site", "Period", "Days", *_SCORES.values()]] + [
        [
            row["site"],
            row["period"],
            str(row["days"]),
            *_numbers(row, _SCORES, "z.3f"),
        ]
        for row in scores
    ]
    text = (
        "The baseline is a straight line on the same day's stage. The mean error is positive if "
        "the model is too high. PBIAS is positive if it is too low, and as a share of the "
        "elevation it depends on the datum."
    )
    return Section("Scores", text, table=table)


def _profiles(sites: list[xr.Dataset]) -> Section:
    heights = [0.6] + [1] * len(sites)
    figure, (top, *axes) = new_figure(
        len(heights), 1, 2.1 * sum(heights) + 0.4, sharex=True, height_ratios=heights
    )
    # The top millimetres dry out far more than the rest, and would use up the colours.
    first, driest = sites[0], min(np.percentile(site["saturation"], 10) for site in sites)
    driest = min(driest, 0.9)
    top.plot(first["time"], first["precip"] - first["evapotranspiration"], linewidth=0.7)
    top.set_title(f"Rain less evapotranspiration: {_title(first)}", loc="left")
    top.set_ylabel("mm/d")
    for axis, site in zip(axes, sites, strict=True):
        days = np.append(site["time"][0].values - np.timedelta64(1, "D"), site["time"])
        edges = np.append(0, site["thickness"].cumsum())
        mesh = axis.pcolormesh(
            days, edges, site["saturation"].T, cmap="YlGnBu", vmin=driest, vmax=1
        )
        axis.plot(site["time"], site["surface"] - site["water_table"], color="white", linewidth=0.8)
        axis.set_title(_title(site), loc="left")
        axis.set(ylabel="Depth (m)", ylim=(edges[-1], 0))
    figure.colorbar(
        mesh, ax=axes, label="Saturation", extend="min", aspect=12 * len(sites), pad=0.01
    )
    return Section("Moisture profiles", "The white line is the water table.", figure)


def _layers(site: xr.Dataset) -> list[tuple[str, np.ndarray, Any]]:
    """Each interval's name, series and colour, which darkens with depth."""
    content = site["interval_water_content"].transpose("interval", "time")
    colours = colormaps["Blues"](np.linspace(0.4, 1, len(content)))
    return [
        (
            f"{each['interval_top'].item():g}-{each['interval_bottom'].item():g} m",
            each.values,
            colour,
        )
        for each, colour in zip(content, colours, strict=True)
    ]


def _intervals(sites: list[xr.Dataset]) -> Section:
    figure, axes = new_figure(
        len(sites), 1, 1.9 * len(sites) + 0.8, squeeze=False, sharex=True, sharey=True
    )
    for axis, site in zip(axes[:, 0], sites, strict=True):
        for name, content, colour in _layers(site):
            axis.plot(site["time"], content, color=colour, linewidth=1, label=name)
        axis.set_title(_title(site), loc="left")
        axis.set_ylabel("m³/m³")
        axis.margins(x=0)
    _legend(figure, axes[0, 0])
    text = "Mean water content by depth. An interval that goes below the column is left out."
    return Section("Water content", text, figure)


def _histograms(sites: list[xr.Dataset]) -> Section:
    rows = sites[0].sizes["interval"]
    figure, axes = new_figure(
        rows, len(sites), 1.1 * rows + 0.8, squeeze=False, sharex=True, sharey="row"
    )
    everything = np.ravel([site["interval_water_content"] for site in sites])
    bins = np.histogram_bin_edges(everything[np.isfinite(everything)], 60)
    for column, site in zip(axes.T, sites, strict=True):
        column[0].set_title(literal(site["site"].item()))
        column[-1].set_xlabel("Water content (m³/m³)")
        column[-1].locator_params("x", nbins=4)
        for axis, first, (name, content, colour) in zip(
            column, axes[:, 0], _layers(site), strict=True
        ):
            axis.stairs(
                100 * np.histogram(content, bins)[0] / len(content), bins, fill=True, color=colour
            )
            first.set_ylabel(name)
    return Section("Water availability", "The percentage of days at each water content.", figure)
