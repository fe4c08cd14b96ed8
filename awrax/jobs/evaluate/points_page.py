"""The part of an evaluation's report that is about flux towers and soil probes."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from awrax.jobs.evaluate.points import KINDS, point_medians
from awrax.pages.flows import short_dates
from awrax.pages.page import Section, literal, new_figure

_COLUMNS = {"r": "Monthly r", "rival_r": "Baseline's r", "r_daily": "Daily r", "bias": "Bias"}


def points_section(runs: Mapping[str, xr.Dataset], warnings: Sequence[str]) -> Section:
    first = next(iter(runs.values()))
    kinds = [name for name in KINDS if f"r_{name}" in first]
    figure, axes = new_figure(
        len(kinds), 2, 2.7 * len(kinds) + 0.5, squeeze=False, width_ratios=(1, 2.2)
    )
    for (spread, series), name in zip(axes, kinds, strict=True):
        found = {run: each[f"r_{name}"] for run, each in runs.items()}
        found["Baseline"] = first[f"rival_r_{name}"]
        values = [each.dropna("point").values for each in found.values()]
        spread.boxplot(values, tick_labels=list(map(literal, found)), showfliers=False)
        for place, each in enumerate(values, 1):
            spread.plot(np.full(len(each), place), each, ".", color="grey")
        spread.set_title(f"Monthly r, {KINDS[name]}", loc="left")
        spread.grid(axis="y", alpha=0.3)
        _middle_point(series, name, runs)
    figure.legend(
        *axes[0, 1].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    rows = [row for run, each in runs.items() for row in point_medians(run, each)]
    table = [["", "Points", *_COLUMNS.values()]] + [
        [
            f"{row['run']}: {KINDS[row['observed']]}",
            str(row["points"]),
            *(f"{row[key]:.3f}" if key in row else "" for key in _COLUMNS),
        ]
        for row in rows
    ]
    text = (
        "Each point is compared with the cell that holds it. Left: correlations of monthly means. "
        "The baseline is the point's own mean for that calendar month in its other years. Right: "
        "the middle point. The table gives medians, and points.csv has every point."
    )
    return Section("Flux towers and soil probes", text, figure, table, warnings)


def _middle_point(axis: Axes, name: str, runs: Mapping[str, xr.Dataset]) -> None:
    first = next(iter(runs.values()))
    ranked = first[f"months_{name}"].to_series().idxmax(), *(
        first[f"r_{name}"].to_series().dropna().sort_values().index
    )  # fmt: skip
    point = ranked[len(ranked) // 2]
    observed = first[f"observed_{name}"].sel(point=point).to_series()
    lines = [("Observed", observed, "black")] + [
        (run, each[f"simulated_{name}"].sel(point=point).to_series(), f"C{number}")
        for number, (run, each) in enumerate(runs.items())
    ]
    for label, daily, colour in lines:
        means = daily.where(observed.notna()).resample("MS").mean()
        if name != "et":  # probes and the model have different units
            means = (means - means.mean()) / means.std()
        axis.plot(means.index, means, ".-", color=colour, linewidth=1, label=literal(label))
    axis.set_ylabel("ET (mm/d)" if name == "et" else "Standardised soil moisture")
    axis.set_title(literal(f"{point}: monthly means"), loc="left")
    short_dates(axis)
