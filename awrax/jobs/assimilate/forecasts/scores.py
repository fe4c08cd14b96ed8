"""Score each lead beside its baselines, all on the same days."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.forecasts.files import Forecasts, forecasts_of
from awrax.jobs.assimilate.passes.record import Record
from awrax_calibration.assimilation import verification

LEAST_DAYS = 10  # for a gauge to be scored
CALIBRATED = 0.8, 0.97  # of days within the 90% interval; beyond this there is a warning
_NAMING = ["lead", "site", "gauges"]


class Verified(NamedTuple):
    table: pd.DataFrame
    """A row for each lead and gauge."""
    ranks: dict[int, np.ndarray]
    """For each lead, over the gauges that were assimilated, or else over all."""


def verify(design: Design, record: Record, forecasts: Forecasts) -> Verified | None:
    """None where no flow was observed."""
    if forecasts.quantiles is None:
        return None
    # The record holds all that this baseline needs, so a checkpoint need not hold its fit.
    baseline = forecasts_of(
        design, record, record.fitted_correction(design, "open_loop"), "open_loop"
    )
    assert baseline.quantiles is not None
    quantiles = {"": forecasts.quantiles, "_corrected_open_loop": baseline.quantiles}
    first, days = len(design.past), len(design.job.days)
    sites = np.flatnonzero(~np.isnan(record.observed[first:]).all(axis=0))
    observed, taken, open_loop = (
        each[first : first + days, sites].astype(float)
        for each in (record.observed, record.taken, record.open_loop)
    )
    is_taken = ~np.isnan(taken).all(axis=0)
    rows, ranks = [], {}
    for row, lead in enumerate(design.settings.leads):
        series = {
            "": forecasts.flow[row][:days, sites],
            "_uncorrected": forecasts.uncorrected[row][:days, sites],
            "_autoregressive": verification.autoregressive(open_loop, observed, lead),
            "_persistence": verification.persistence(observed, lead),
            "_open_loop": open_loop,
            "_corrected_open_loop": baseline.flow[row][:days, sites],
        }
        counts = ~np.isnan(observed + sum(series.values()))
        ranks[lead] = np.zeros(len(forecasts.quantiles) + 1)
        for column in np.flatnonzero(counts.sum(axis=0) >= LEAST_DAYS):
            site, scored = sites[column], np.flatnonzero(counts[:, column])
            members = {key: values[:, row, scored, site] for key, values in quantiles.items()}
            truth = observed[scored, column]
            if is_taken[column] or not is_taken.any():
                ranks[lead] += verification.rank_counts(members[""], truth)
            name = design.outlets.names[site] if design.outlets.names else f"cell {site}"
            about = lead, name, "assimilated" if is_taken[column] else "withheld"
            own = {key: values[scored, column] for key, values in series.items()}
            rows.append(dict(zip(_NAMING, about, strict=True)) | _scores(own, members, truth))
    return Verified(pd.DataFrame(rows), ranks) if rows else None


def _scores(
    series: dict[str, np.ndarray], members: dict[str, np.ndarray], truth: np.ndarray
) -> dict[str, Any]:
    """The CRPS of a forecast with no spread is its mean absolute error."""
    variance, mean = truth.var() or np.nan, truth.mean() or np.nan
    found = {"days": len(truth)}
    found |= {f"nse{k}": 1 - np.mean((v - truth) ** 2) / variance for k, v in series.items()}
    found |= {f"bias{k}": np.mean(v - truth) / mean for k, v in series.items()}
    found |= {f"crps{k}": np.abs(v - truth).mean() for k, v in series.items()}
    for key, own in members.items():
        found[f"crps{key}"] = verification.crps(own, truth).mean()
        found[f"coverage_90{key}"] = np.mean((own[0] <= truth) & (truth <= own[-1]))
    return found


def medians(verified: Verified) -> list[dict[str, Any]]:
    """Over gauges, for each lead and each kind of gauge."""
    found = []
    for (kind, lead), rows in verified.table.groupby(["gauges", "lead"]):
        scores = rows.drop(columns=[*_NAMING, "days"]).assign(absolute_bias=rows["bias"].abs())
        middle = {k: None if np.isnan(v) else float(v) for k, v in scores.median().items()}
        found.append({"lead": int(str(lead)), "gauges": kind, "count": len(rows), **middle})
    return found


def losses_to_baseline(by_lead: list[dict[str, Any]]) -> list[str]:
    """A sentence for each kind of gauge at which the regression does better on the open loop."""
    losses: dict[str, list[str]] = {}
    for each in (each for each in by_lead if each["nse"] is not None):
        own, baseline = (round(each[key], 3) for key in ("nse", "nse_corrected_open_loop"))
        if baseline > own:
            losses.setdefault(each["gauges"], []).append(
                f"{baseline:.3f} against {own:.3f} at a lead of {each['lead']} d"
            )
    return [
        f"at {kind} gauges, the corrected open loop has a higher median NSE than the forecasts: "
        f"""{", ".join(leads)}; assimilation.forecast = "open_loop" issues it"""
        for kind, leads in losses.items()
    ]


def doubts(by_lead: list[dict[str, Any]]) -> list[str]:
    """What is wrong with the forecasts at the gauges that were assimilated."""
    taken = [
        each for each in by_lead if each["gauges"] == "assimilated" and each["nse"] is not None
    ]
    found = [
        f"at a lead of {each['lead']} d, the forecasts' median NSE of {each['nse']:.2f} is below "
        f"the autoregressive correction's {each['nse_autoregressive']:.2f}"
        for each in taken
        if each["nse"] < each["nse_autoregressive"] - 0.01
    ]
    return found + [
        f"at a lead of {each['lead']} d, the 90% interval holds {each['coverage_90']:.0%} of days"
        for each in taken
        if not CALIBRATED[0] <= each["coverage_90"] <= CALIBRATED[1]
    ]
