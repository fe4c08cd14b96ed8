"""The sections of a calibration's report."""

import json

import numpy as np
import xarray as xr

from awrax.base.progress import counted
from awrax.gauges.results import labels, medians, scores_frame, step_in
from awrax.jobs.calibrate.mapping_page import mapping_sections
from awrax.jobs.calibrate.tuning_page import tuning_section
from awrax.jobs.calibrate.values import value_table
from awrax.pages.flows import flow_section, validation_sections
from awrax.pages.page import Section, literal, new_figure
from awrax_calibration.diagnostics import NUDGE
from awrax_kernels.core.model import LandModel

MOST_SETS_SHOWN = 12


def fit_sections(fit: xr.Dataset, model: LandModel) -> list[Section]:
    """From what `calibrate` returns."""
    return [*_charts(fit), _values(fit, model)]


def _charts(fit: xr.Dataset) -> list[Section]:
    if "shift" in fit:
        return [*_outcome(fit), tuning_section(fit), flow_section("Flows", {"the fit": fit})]
    if "influence" in fit:
        return [*_outcome(fit), *mapping_sections(fit), flow_section("Flows", {"the fit": fit})]
    fit = (
        fit
        if "set" in fit.dims
        else fit.assign({k: fit[k].expand_dims(set=["all"]) for k in _BY_SET})
    )
    flows = flow_section("Flows", {"the fit": fit})
    return [*_outcome(fit), _convergence(fit), _parameters(fit), *_uncertainty(fit), flows]


_BY_SET = "parameters", "position", "sensitivity", "objective", "history"


def _outcome(fit: xr.Dataset) -> list[Section]:
    days = fit["time"][~fit["held_out"]] if "held_out" in fit.coords else fit["time"]
    first, last = (str(day)[:10] for day in days.values[[0, -1]])
    over = f", as a mean over {fit.sizes['set']} sets" if fit["objective"].size > 1 else ""
    tuned = fit.attrs.get("pretrained")
    model = f"The set {tuned}, fine-tuned" if tuned else f"Physics {fit.attrs['physics']}, fitted"
    if networks := json.loads(fit.attrs.get("networks", "{}")):
        model += f" with networks for {', '.join(networks)},"
    step = step_in(fit)
    model += " to" + f" {step} flow at" * (step != "daily")
    text = (
        f"{model} {counted(fit.sizes['catchment'], 'catchment')} "
        f"from {first} to {last}. The objective is {float(fit['objective'].mean()):.4f}{over}. "
        "The table gives medians over the same catchments, so it is not a validation. "
        f"Each gauge's mean flow would score {'an' if step == 'annual' else 'a'} {step} NSE of 0."
    )
    if water := fit.attrs.get("water"):
        text += f" {water[0].upper()}{water[1:]}."
    middle = medians(scores_frame(fit))
    table = [[labels(step)[name] for name in middle], [f"{value:.3f}" for value in middle.values()]]
    outcome = Section("Fit", text, None, table, json.loads(fit.attrs["warnings"]))
    return [outcome, *validation_sections({"The fit": fit})]


def _values(fit: xr.Dataset, model: LandModel) -> Section:
    table = value_table(fit, model)
    text = "Each value is the median, and the range is over the catchments or sets."
    text = text if "Range" in table else "The parameters that were free."
    return Section("Fitted values", text, None, [list(table), *table.to_numpy().tolist()])


def _convergence(fit: xr.Dataset) -> Section:
    names = fit["set"].values[:MOST_SETS_SHOWN]
    columns = min(3, len(names))
    rows = -(-len(names) // columns)
    figure, axes = new_figure(rows, columns, 3.6 if rows == 1 else 2.4 * rows, squeeze=False)
    for axis, name in zip(axes.flat, names, strict=False):
        history = fit["history"].sel(set=name).values
        for start in history.T:
            axis.plot(start[~np.isnan(start)], linewidth=0.9)
        best = np.nanmax(history)
        low = max(np.nanpercentile(history[np.isfinite(history)], 5), best - 1)
        axis.axhline(best, color="black", linewidth=0.6, linestyle=":")
        axis.set_ylim(low - 1e-4, best + 0.05 * (best - low) + 1e-4)
        axis.set_title(literal(name) if len(names) > 1 else "", loc="left")
    for axis in axes.flat[len(names) :]:
        axis.remove()
    figure.supxlabel("Steps taken by the start", fontsize="medium")
    figure.supylabel("Exact objective", fontsize="medium")
    text = (
        "Each line is one start. The better ones go on for longer, each time from their best point."
    )
    more = f" The first {len(names)} sets are shown." if fit.sizes["set"] > len(names) else ""
    return Section("Convergence", text + more, figure)


def _parameters(fit: xr.Dataset) -> Section:
    sensitivity = fit["sensitivity"].mean("set")
    fit, sensitivity = fit.sortby(sensitivity), sensitivity.sortby(sensitivity)
    names = fit["parameter"].values
    figure, (where, effect) = new_figure(1, 2, 1.1 + 0.26 * len(names), sharey=True)
    where.hlines(names, 0, 1, color="#c9ced3", linewidth=3)
    for position in fit["position"].values:
        where.plot(position, names, "o", color="C0", alpha=1 if fit.sizes["set"] == 1 else 0.5)
    where.set_xticks([0, 1], ["Lower bound", "Upper bound"])
    effect.barh(names, sensitivity, color="C1")
    effect.set_xlabel("Change in the objective")
    text = (
        "Left: each parameter between its bounds, on the scale of the search, which is "
        "logarithmic for wide ranges. Right: the larger change in the objective from moving it "
        f"{NUDGE:.0%} of that range either way."
    )
    return Section("Parameters and sensitivities", text, figure)


def _uncertainty(fit: xr.Dataset) -> list[Section]:
    if "samples" not in fit:
        return []
    names, spread = fit["parameter"].values, fit["covariance"].values
    deviation = np.sqrt(np.diag(spread))
    figure, (where, pairs) = new_figure(1, 2, 2.4 + 0.24 * len(names), sharey=True)
    where.errorbar(fit["position"].values[0], names, xerr=1.96 * deviation, fmt="o", markersize=3)
    where.set_xticks([0, 1], ["Lower bound", "Upper bound"])
    where.set_xlim(-0.02, 1.02)
    image = pairs.imshow(
        spread / np.outer(deviation, deviation), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto"
    )
    pairs.set_xticks(range(len(names)), names, rotation=90)
    figure.colorbar(image, label="Correlation")
    text = (
        f"95% intervals and correlations, from which ensemble.json holds {fit.sizes['member']} "
        "sets. They take the model and its forcing as right, the fit as the best one, and flow as "
        "linear in the parameters near it, so they understate the whole uncertainty."
    )
    return [Section("Uncertainty", text, figure)]
