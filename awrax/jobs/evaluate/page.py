"""The sections of an evaluation's report, after Appendix 2 of Viney et al. (2015)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from awrax.gauges.results import METRICS, labels, step_in
from awrax.pages.flows import flow_section, validation_sections
from awrax.pages.page import Section, literal, new_figure

Results = Mapping[tuple[str, str], xr.Dataset]
_CURVES = "nse_daily", "nse_monthly", "nse_annual", "absolute_bias", "f"


def evaluation_sections(
    results: Results, rows: Sequence[dict[str, Any]], warnings: Sequence[str]
) -> list[Section]:
    """`results` are by run and subset, and `rows` hold their medians."""
    by_subset: dict[str, dict[str, xr.Dataset]] = {}
    for (run, subset), result in results.items():
        by_subset.setdefault(subset, {})[run] = result
    named = {", ".join(key) if len(by_subset) > 1 else key[0]: r for key, r in results.items()}
    periods = validation_sections(named)
    sections = [_medians(rows, warnings), *periods, _exceedance(by_subset), *_correlations(results)]
    return sections + [
        flow_section(
            f"Flows: {subset} gauges", {k: v for k, v in runs.items() if "days_of" not in v.attrs}
        )
        for subset, runs in by_subset.items()
    ]


def _medians(rows: Sequence[dict[str, Any]], warnings: Sequence[str]) -> Section:
    rows, step = sorted(rows, key=lambda row: row["subset"]), step_in(rows[0])
    table = [
        ["", *(row["run"] for row in rows)],
        ["Gauges", *(f"{r['catchments']} ({r['subset']})" for r in rows)],
    ]
    for key, label in (labels(step) | {"objective": "Objective (not a median)"}).items():
        if any(key in row for row in rows):
            table.append([label, *(f"{row[key]:.3f}" if key in row else "" for row in rows)])
    if any("coverage" in row for row in rows):
        table.append(["Mean share of days", *(f"{r.get('coverage', 1):.1%}" for r in rows)])
    text = (
        "F and the objective are for streamflow alone. "
        f"Each gauge's mean flow would score {'an' if step == 'annual' else 'a'} {step} NSE of 0."
    )
    text += " These are for the calibration years." * any("validation_f" in row for row in rows)
    return Section("Medians", text, None, table, warnings)


def _exceedance(by_subset: Mapping[str, Mapping[str, xr.Dataset]]) -> Section:
    first = next(run for runs in by_subset.values() for run in runs.values())
    metrics = [each for each in _CURVES if each in first]
    figure, axes = new_figure(
        len(by_subset), len(metrics), 2.7 * len(by_subset) + 0.6, squeeze=False, sharex=True
    )
    for row, (subset, runs) in zip(axes, by_subset.items(), strict=True):
        for axis, metric in zip(row, metrics, strict=True):
            for name, run in runs.items():
                values = np.sort(run[metric].dropna("catchment").values)
                axis.plot(
                    (np.arange(len(values)) + 0.5) / len(values), values, ".-", label=literal(name)
                )
            limits = (0, 1) if metric == "absolute_bias" else (-1, 1)
            axis.set(title=labels(step_in(first))[metric], xlim=(0, 1), ylim=limits)
            axis.grid(alpha=0.3)
        row[0].set_ylabel(f"{subset.capitalize()} gauges")
    figure.supxlabel("Share of catchments with a smaller value", fontsize="medium")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    return Section(
        "Exceedance curves",
        "Higher is better, except for bias. The axes are cut at 1 and -1.",
        figure,
    )


def _correlations(results: Results) -> list[Section]:
    metrics = [
        name for name in ("r_et", "r_soil_moisture") if any(name in r for r in results.values())
    ]
    if not metrics:
        return []
    figure, axes = new_figure(1, len(metrics), 3.2, squeeze=False, sharey=True)
    for axis, metric in zip(axes[0], metrics, strict=True):
        found = {
            key: r[metric].dropna("catchment").values for key, r in results.items() if metric in r
        }
        axis.boxplot(list(found.values()), tick_labels=[literal("\n".join(key)) for key in found])
        axis.set_title(METRICS[metric])
        axis.grid(axis="y", alpha=0.3)
    text = "Correlation of monthly means, over the catchments. Soil moisture is weighted by depth."
    return [Section("Evapotranspiration and soil moisture", text, figure)]
