"""The sections of an assimilation's report."""

from typing import Any

import dask
import numpy as np
import xarray as xr

from awrax.base.progress import counted
from awrax.inputs.grids.domain import bounding_slices
from awrax.jobs.assimilate.design import Design, other_fluxes
from awrax.jobs.assimilate.forecasts.page import label_dates
from awrax.jobs.assimilate.observations import ObservationSet
from awrax.jobs.assimilate.statistics import BINS, Sums, scores
from awrax.pages.page import Section, literal, new_figure

_METHODS = {"4dvar": "4D-Var", "enkf": "An ensemble Kalman filter"}
_COLUMNS = {
    "used": "Used",
    "rejected": "Rejected",
    "scored": "Scored",
    "rmse_open_loop": "RMSE, open loop",
    "rmse_background": "RMSE, background",
    "rmse_analysis": "RMSE, analysis",
    "r_open_loop": "r, open loop",
    "r_analysis": "r, analysis",
}
_INCREMENTS = {"increment": "To the stores", "rain_increment": "To the rain"}


def assimilation_sections(
    design: Design, sums: list[Sums], summary: dict[str, Any], analysis: xr.Dataset
) -> list[Section]:
    dates = np.array(design.job.days).astype("datetime64[D]")
    land = dict(zip(design.job.domain.dims, bounding_slices(design.job.domain.cells), strict=True))
    table = [["Observations", *_COLUMNS.values()]]
    for name, found in summary["observations"].items():
        table.append(
            [name + " (withheld)" * found["withheld"], *(_number(found[key]) for key in _COLUMNS)]
        )
    members = f" with {design.members} members" * (design.members > 1)
    cells = counted(design.job.domain.size, "cell")
    text = (
        f"{_METHODS[design.settings.method]}{members}, on {cells} from {dates[0]} to {dates[-1]}. "
        "The open loop takes in nothing, and the background has taken in only earlier values. An "
        "analysis should fit what it was given, so only withheld observations show "
        "whether it is better. The scores cover every valid value, rejected or not."
    )
    each_set = [
        _observations(each, own, dates)
        for each, own in zip(design.sets, sums, strict=True)
        if own.histogram.any()
    ]
    return [
        Section("Outcome", text, None, table, summary["warnings"]),
        *each_set,
        *_estimates(design, analysis.isel(land)),
        _increments(analysis.isel(land), len(dates), other_fluxes(design.job.model)),
    ]


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3g}"


def _observations(each: ObservationSet, sums: Sums, dates: np.ndarray) -> Section:
    daily, whole = scores(sums.by_day), scores(sums.by_day.sum(axis=1))
    seen = daily["scored"] > 0
    figure, (series, right) = new_figure(1, 2, 3.2, width_ratios=(2.4, 1))
    observed = daily["mean_observed"][seen]
    series.plot(dates[seen], observed, ".", color="black", markersize=3, label="Observed")
    for stage, label, colour in ("open_loop", "Open loop", "C1"), ("analysis", "Analysis", "C0"):
        series.plot(
            dates[seen],
            observed + daily[f"bias_{stage}"][seen],
            color=colour,
            linewidth=0.9,
            label=label,
        )
        if each.settings.withheld:
            right.plot(dates[seen], daily[f"rmse_{stage}"][seen], color=colour, linewidth=0.9)
    series.set_ylabel(literal(f"{each.name} ({each.kind.unit})" if each.kind.unit else each.name))
    figure.legend(loc="outside upper left", ncols=3, frameon=False)
    text = (
        "Left: the mean over the sites that are observed on each day, on the model's scale. Right: "
    )
    if each.settings.withheld:
        right.set(ylabel="RMSE over sites", ylim=(0, None))
        text += "each day's error."
    else:
        right.stairs(
            sums.histogram / sums.histogram.sum() / np.diff(BINS), BINS, fill=True, alpha=0.6
        )
        smooth = np.linspace(BINS[0], BINS[-1], 200)
        right.plot(
            smooth, np.exp(-(smooth**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=0.8
        )
        right.set(xlabel="Innovation over its expected deviation", ylabel="Density")
        text += (
            f"observed less background, with a mean of {whole['innovation_mean']:.2f} and a "
            "deviation of "
            f"{whole['innovation_deviation']:.2f}. They are 0 and 1, as on the curve, "
            "where the stated errors are right."
        )
    for axis in [series, right][: 1 + each.settings.withheld]:
        label_dates(axis, 5 if axis is right else 9)
    return Section(each.name + " (withheld)" * each.settings.withheld, text, figure)


def _estimates(design: Design, analysis: xr.Dataset) -> list[Section]:
    """None where nothing is estimated beside the stores."""
    extra = design.method.extra
    names = [each.name for each in extra.parameters] + ["rain_multiplier"] * bool(extra.rain_days)
    if not names:
        return []
    space = [dim for dim in analysis[names[0]].dims if dim != "time"]
    own = analysis[names]
    low, mean, high = dask.compute(own.min(space), own.mean(space), own.max(space))
    figure, axes = new_figure(len(names), 1, 0.6 + 1.8 * len(names), squeeze=False, sharex=True)
    for axis, name in zip(axes[:, 0], names, strict=True):
        axis.fill_between(mean["time"], low[name], high[name], alpha=0.25, linewidth=0)
        axis.plot(mean["time"], mean[name], linewidth=0.9)
        axis.set_ylabel(literal(name))
        label_dates(axis, 9)
    text = (
        "The mean over cells, within the lowest and the highest. An estimate takes up any error "
        "that the observations cannot tell from its own."
    )
    return [Section("Estimated with the stores", text, figure)]


def _increments(analysis: xr.Dataset, days: int, labels: dict[str, str]) -> Section:
    others = [name for name in labels if name in analysis]
    terms = analysis[["precip", "etot", "qtot", *_INCREMENTS, *others]]
    space = [dim for dim in terms.dims if dim != "time"]
    yearly, means = dask.compute(
        terms.sum("time", min_count=1) * 365.25 / days, terms[list(_INCREMENTS)].mean(space)
    )
    figure, (series, where) = new_figure(1, 2, 3.4, width_ratios=(1.4, 1))
    for name, label in _INCREMENTS.items():
        series.plot(terms["time"], means[name].cumsum("time"), label=label)
    series.axhline(0, color="black", linewidth=0.6)
    series.set_ylabel("Water added so far (mm)")
    label_dates(series, 7)
    series.legend(frameon=False)
    added = yearly["increment"] + yearly["rain_increment"]
    if len(space) == 2:
        limit = float(abs(added).max()) or 1
        mesh = where.pcolormesh(
            added["longitude"], added["latitude"], added, cmap="BrBG", vmin=-limit, vmax=limit
        )
        where.set_facecolor("#d5d9dd")
        figure.colorbar(mesh, label="Both, in mm a year")
    else:
        where.hist(added.values, bins=min(30, added.size))
        where.set(xlabel="Both, in mm a year", ylabel="Catchments")
    mean = {name: float(values.mean()) for name, values in yearly.items()}
    balance = {
        "Rain as given": mean["precip"] - mean["rain_increment"],
        "Added to the rain": mean["rain_increment"],
        "Added to the stores": mean["increment"],
        "Evapotranspiration": mean["etot"],
        "Streamflow": mean["qtot"],
    } | {labels[name]: mean[name] for name in others}
    text = "Assimilation adds and removes water. The table is the mean over cells, in mm a year."
    return Section(
        "Increments in the water balance",
        text,
        figure,
        [list(balance), [f"{v:.1f}" for v in balance.values()]],
    )
