"""The report of a training."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from awrax.jobs.pretrain.scores import LABELS
from awrax.pages.page import Section, literal, new_figure

STEPS = {"day": "daily", "month": "monthly", "year": "annual", "record": "mean"}


def training_sections(
    scores: pd.DataFrame, middle: pd.DataFrame, warnings: Sequence[str]
) -> list[Section]:
    shown = [name for name in LABELS if name in middle]
    table = [["Source", "Observed", "Stand-in", "Places", *(LABELS[name] for name in shown)]] + [
        [row["source"], _observed(row), row["stand_in"], str(row["places"])]
        + ["" if np.isnan(row[name]) else f"{row[name]:.2f}" for name in shown]
        for _, row in middle.iterrows()
    ]
    text = (
        "Each place is run by the one member that saw neither it nor its neighbours, with all that "
        "is known of its land. These are medians at each source's own step, but for the share of "
        "days within the interval, which is a mean. A place's own mean would score an NSE of 0. "
        "The error factor is the ratio of the means, with 1 mm a year added to both."
    )
    return [Section("Held-out skill", text, None, table, warnings), _spread(scores)]


def _observed(row: pd.Series) -> str:
    return f"{STEPS[row['step']]} {row['observed']}".replace(" et", " ET")


def _spread(scores: pd.DataFrame) -> Section:
    figure, axes = new_figure(1, 2, 4.6, sharex=True)
    for _, own in scores.groupby(["source", "observed"], sort=False):
        label = literal(f"{own['source'].iloc[0]}: {_observed(own.iloc[0])}")
        for axis, name in zip(axes, ("nse", "bias"), strict=True):
            values = np.sort(own[name].dropna())
            axis.plot((np.arange(len(values)) + 0.5) / len(values), values, ".-", ms=3, label=label)
    for axis, title in zip(axes, ("NSE", "Bias"), strict=True):
        axis.set(title=title, xlim=(0, 1), ylim=(-1, 1), xlabel="Share of places with less")
        axis.grid(alpha=0.3)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return Section("From place to place", "Values beyond -1 and 1 are not shown.", figure)
