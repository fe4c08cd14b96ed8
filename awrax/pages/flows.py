"""Hydrographs and flow duration curves, for one run or several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from awrax.gauges.held_out import baseline_text, period_table
from awrax.gauges.results import f_name, labels, scores_frame, step_in
from awrax.gauges.steps import Step
from awrax.pages.page import Section, literal, new_figure

# For each step: how many of its periods a hydrograph shows, and what those are.
SHOWN = {
    "daily": (730, "the last two observed years"),
    "monthly": (120, "the last ten observed years"),
    "annual": (1000, "all observed years"),
}
LEAST_FLOW_SHOWN = 1e-3  # mm/d, on a logarithmic axis


def flow_section(heading: str, runs: Mapping[str, xr.Dataset]) -> Section:
    """The best, middle and worst catchments of the first run."""
    first = next(iter(runs.values()))
    step = step_in(first)
    (count, shown_years), period, is_daily = SHOWN[step], Step(step).period, step == "daily"
    dim = "time" if is_daily else "period"
    style: dict[str, Any] = {} if is_daily else {"marker": "o", "markersize": 2.5}
    ranked = first["catchment"].values[np.argsort(-first["f"].values)]
    gauges = list(dict.fromkeys(ranked[[0, len(ranked) // 2, -1]]))
    figure, axes = new_figure(
        len(gauges), 2, 2.3 * len(gauges) + 0.5, squeeze=False, width_ratios=(3, 1)
    )
    for (series, duration), gauge in zip(axes, gauges, strict=True):
        observed = first["observed_streamflow"].sel(catchment=gauge)
        seen = np.flatnonzero(observed.notnull())
        shown = slice(max(seen[0], seen[-1] - count), seen[-1] + 1)
        lines = [("Observed", observed, "black")] + [
            (name, run["simulated_streamflow"].sel(catchment=gauge), f"C{number}")
            for number, (name, run) in enumerate(runs.items())
        ]
        for name, flow, colour in lines:
            series.plot(
                flow[dim][shown],
                flow[shown],
                color=colour,
                linewidth=0.8,
                label=literal(name),
                **style,
            )
            descending = np.sort(flow[seen].dropna(dim))[::-1].clip(LEAST_FLOW_SHOWN)
            duration.semilogy(
                np.linspace(0, 100, len(descending)), descending, color=colour, linewidth=1.2
            )
        own = first.sel(catchment=gauge)
        title = f"{gauge}: {f_name(step)} = {float(own['f']):.2f}"
        if np.isfinite(later := float(own.get("validation_f", np.nan))):
            title += f" in calibration, and {later:.2f} in validation (shaded)"
            days = own[dim].values[shown]
            days = days[days >= own["time"][own["held_out"]].values[0]]
            series.axvspan(days[0], days[-1], color="#eef0f2", zorder=0)
        series.set_title(literal(title), loc="left")
        series.set(ylabel=f"{'Flow' if is_daily else 'Mean flow'} (mm/d)", ylim=(0, None))
        series.margins(x=0)
    axes[-1, 1].set_xlabel(f"{period.title()}s exceeded (%)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    means = f"{step} means, each at the start of its {period}, in " * (not is_daily)
    text = (
        f"The best, middle and worst catchments by {f_name(step)}, for {next(iter(runs))}. Left: "
        f"{means}{shown_years}. Right: flow duration curves over all observed {period}s."
    )
    return Section(heading, text, figure)


def validation_sections(runs: Mapping[str, xr.Dataset]) -> list[Section]:
    """One about the runs that have held-out years, if any have."""
    if not (runs := {name: run for name, run in runs.items() if "held_out" in run.coords}):
        return []
    scores = {name: scores_frame(run) for name, run in runs.items()}
    figure, axes = new_figure(1, 2, 3.8)
    step = step_in(first := next(iter(runs.values())))
    for axis, key in zip(axes, (f"nse_{step}", "f"), strict=True):
        shown = [(name, each, "") for name, each in scores.items()]
        for name, each, prefix in [*shown, ("Baseline", shown[0][1], "rival_")]:
            pair = (each[f"{period}{prefix}{key}"].clip(-1) for period in ("", "validation_"))
            style = {"marker": "x", "color": "grey"} if prefix else {"marker": "o", "alpha": 0.7}
            axis.plot(*pair, linestyle="", label=literal(name), **style)
        low = min(axis.get_xlim()[0], axis.get_ylim()[0])
        axis.plot([low, 1], [low, 1], color="black", linewidth=0.6)
        axis.set(title=labels(step)[key], xlabel="Calibration years", ylabel="Validation years")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    start, end = (str(day)[:10] for day in first["time"][first["held_out"]].values[[0, -1]])
    text = (
        f"The days from {start} to {end} are held out. Each point is a gauge, and one below the "
        f"line does worse in them; scores are cut at -1. The baseline is {baseline_text(step)}. "
        "The table gives medians."
    )
    return [Section("Calibration and validation years", text, figure, period_table(scores))]


def short_dates(axis: Axes) -> None:
    locator = dates.AutoDateLocator()
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
