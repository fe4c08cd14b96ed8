"""The section of a calibration's report that describes a fine-tuning."""

import numpy as np
import xarray as xr

from awrax.jobs.calibrate.values import start_label
from awrax.pages.page import Section, literal, new_figure

MOST_MOVED = 20


def tuning_section(fit: xr.Dataset) -> Section:
    moved = abs(fit["position"] - fit["first_position"]).mean("catchment")
    shown = fit.sortby(moved).isel(parameter=slice(-MOST_MOVED, None))
    names = shown["parameter"].values
    figure, (history, where) = new_figure(1, 2, max(3.2, 1.1 + 0.22 * len(names)))
    history.plot(fit["history"].values, linewidth=0.9)
    best = fit["history"].values[np.isfinite(fit["history"].values)]
    history.set_ylim(bottom=max(best.min(), best.max() - 1.2) - 0.01)
    history.set(
        xlabel="Step", ylabel=literal(f"Score ({fit.attrs['score']}), less the regularisation")
    )
    where.hlines(names, 0, 1, color="#c9ced3", linewidth=3)
    for name, label, fill in (
        ("first_position", start_label(fit), "white"),
        ("position", "Tuned", "C0"),
    ):
        middle = shown[name].median("catchment").values
        where.plot(middle, names, "o", color="C0", markerfacecolor=fill, label=label)
    where.set_xticks([0, 1], ["Lower bound", "Upper bound"])
    where.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    before, after = (float(fit[name].median()) for name in ("first_score", "score"))
    shipped = fit.attrs.get("pretrained")
    start = f"with {shipped} as it is shipped" if shipped else "at first"
    text = (
        f"The median score is {before:.3f} {start}, and "
        f"{after:.3f} after tuning. Left: a line for each set of shifts. Right: the parameters "
        "that moved most, as medians over the catchments."
    )
    return Section("Fine-tuning", text, figure)
