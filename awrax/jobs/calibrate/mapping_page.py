"""The sections of a calibration's report that describe a learned mapping."""

import numpy as np
import xarray as xr

from awrax.pages.page import Section, literal, new_figure

PREDICTORS_SHOWN = 16


def mapping_sections(fit: xr.Dataset) -> list[Section]:
    return [_cross_validation(fit), _fields(fit)]


def _cross_validation(fit: xr.Dataset) -> Section:
    figure, (history, exceedance) = new_figure(1, 2, 3.8)
    for number, penalty in enumerate(fit["penalty"].values):
        history.plot(
            fit["held_out_history"][:, number], color=f"C{number}", label=f"Penalty {penalty:g}"
        )
        history.plot(
            fit["fitted_history"][:, number], color=f"C{number}", linestyle=":", linewidth=1
        )
    history.axvline(fit["chosen_step"].item(), color="black", linewidth=0.6)
    history.set(xlabel="Step", ylabel="Mean of the best 80% of scores")
    history.legend(frameon=False)
    for name, label in ("score", "Final mapping"), ("held_out_score", "Held out"):
        exceedance.plot(
            np.linspace(0, 100, fit.sizes["catchment"]), np.sort(fit[name])[::-1], label=label
        )
    best = float(fit["score"].max())
    exceedance.set(
        xlabel="Catchments with a higher score (%)", ylabel=literal(f"Score ({fit.attrs['score']})")
    )
    lowest = max(float(fit["held_out_score"].min()), best - 1.2)
    exceedance.set_ylim(lowest - 0.03, max(best, float(fit["held_out_score"].max())) + 0.03)
    exceedance.legend(frameon=False)
    text = (
        "Left: solid lines are held-out gauges, and dotted ones are gauges in training, with noisy "
        f"predictors. The folds chose a penalty of {fit['chosen_penalty'].item():g} and step "
        f"{fit['chosen_step'].item()}, where the held-out median is "
        f"{float(fit['held_out_score'].median()):.3f}. That is a little hopeful, because those "
        "gauges made the choice."
    )
    return Section("Cross-validation", text, figure)


def _fields(fit: xr.Dataset) -> Section:
    names = fit["parameter"].values
    influence = fit["influence"].sortby(-fit["influence"].sum("parameter"))[:PREDICTORS_SHOWN]
    figure, (where, effect) = new_figure(1, 2, 2.8 + 0.24 * len(names), sharey=True)
    where.hlines(names, 0, 1, color="#c9ced3", linewidth=3)
    where.plot(
        fit["position"].values.ravel(),
        np.tile(names, fit.sizes["catchment"]),
        "o",
        alpha=0.25,
        markersize=4,
    )
    where.set_xticks([0, 1], ["Lower bound", "Upper bound"])
    image = effect.imshow(influence.T, cmap="Blues", vmin=0, aspect="auto")
    effect.set_xticks(
        range(len(influence)), map(literal, influence["predictor"].values), rotation=90
    )
    figure.colorbar(image, label="Share of the parameter's range")
    text = (
        "Left: each catchment's mean parameters, between their bounds. Right: how far a parameter "
        "moves, on average, when a predictor is replaced by its median."
    )
    return Section("Parameter fields", text, figure)
