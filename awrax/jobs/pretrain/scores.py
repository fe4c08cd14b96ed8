"""Scores of each place under the member that never saw it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from awrax_calibration.pretrained import Pretrained
from awrax_calibration.pretraining.design import Learned
from awrax_calibration.pretraining.held_out import paired, simulated, values_of
from awrax_calibration.pretraining.losses import TRACE_OF_RECHARGE
from awrax_calibration.pretraining.records import OWN, Record
from awrax_kernels.core.intervals import root_limits

DRY = 1e-3  # mm d-1
LEAST_COVERAGE = 0.8
LABELS = {
    "nse": "NSE",
    "volume_error": "Error in volume",
    "rmse": "RMSE (mm/d)",
    "factor": "Error factor",
    "coverage": "Days within the 90% interval",
}
_KEYS = ["source", "observed", "step", "stand_in"]


def held_out_scores(
    mapping: Pretrained, learned: Learned, records: Sequence[Record], fold: np.ndarray
) -> pd.DataFrame:
    """A row for each record, under its source's own weather."""
    rows = [number for number, each in enumerate(records) if each.kind == OWN]
    own = [records[number] for number in rows]
    values = values_of(mapping, learned, own, fold[rows])
    named = [dict(zip((k.name for k in learned.free), each, strict=True)) for each in values.T]
    return scores_of(own, simulated(learned, own, values), named).assign(fold=fold[rows])


def scores_of(
    records: Sequence[Record], series: Iterable[np.ndarray], parameters: Sequence[Any] = ()
) -> pd.DataFrame:
    """Of daily `series`, at each record's step. With `parameters` the limits are scored too."""
    rows = []
    for number, (record, daily) in enumerate(zip(records, series, strict=True)):
        _, model, observed = paired(record, daily)
        error, variance = np.mean((model - observed) ** 2), observed.var()
        ratio = (model.mean() + TRACE_OF_RECHARGE) / (observed.mean() + TRACE_OF_RECHARGE)
        row = {
            "source": record.source,
            "id": record.id,
            "observed": record.target,
            "step": record.observed.step,
            "stand_in": record.stand_in,
            "latitude": record.known["latitude"],
            "longitude": record.known["longitude"],
            "precip": record.predictors["rain"],
            "nse": 1 - error / variance if variance else np.nan,
            "bias": model.sum() / observed.sum() - 1 if observed.sum() else np.nan,
            "rmse": error**0.5,
            "factor": max(ratio, 1 / ratio),
        }
        if (record.target, record.observed.step) == ("streamflow", "day"):
            row |= {"dry_days": np.mean(model < DRY), "observed_dry_days": np.mean(observed < DRY)}
            if parameters and "low_scale" in parameters[number]:
                low, high = np.square(root_limits(parameters[number], model, np))
                row["coverage"] = np.mean((low <= observed) & (observed <= high))
        rows.append(row)
    scores = pd.DataFrame(rows)
    return scores.assign(volume_error=scores["bias"].abs())


def medians(scores: pd.DataFrame) -> pd.DataFrame:
    """By source and observation. Coverage is a mean, as an interval's promise is."""
    groups = scores.groupby(_KEYS, sort=False)
    ways = {name: "mean" if name == "coverage" else "median" for name in LABELS if name in scores}
    return groups.agg(ways).assign(places=groups.size()).reset_index()


def poor_scores(middle: pd.DataFrame) -> list[str]:
    warnings = []
    for row in middle[middle["observed"] == "streamflow"].to_dict("records"):
        if row["nse"] <= 0:
            warnings.append(
                f"the held-out flow of {row['source']} is poor: its median NSE is {row['nse']:.3g}"
                ", and each gauge's mean flow scores 0; check the units and areas, or give more "
                "rivers or steps"
            )
        if (coverage := row.get("coverage", 1)) < LEAST_COVERAGE:
            warnings.append(
                f"the 90% interval holds only {coverage:.0%} of the held-out days of "
                f"{row['source']}; give more rivers"
            )
    return warnings
