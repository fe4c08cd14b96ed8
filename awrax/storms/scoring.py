"""Say how well the laws fit the point model, and where they do not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from awrax.base.progress import log
from awrax_kernels.subgrid.reference import REFERENCE_RANGE, ReferenceFit

GOOD_FIT = 0.9  # r squared, on what a law was fitted to
POOR_NSE = 0.5


def reference_fields(fit: ReferenceFit) -> dict[str, Any]:
    return {
        "pref": fit.reference,
        "pref_error": fit.error,
        "pref_nse": fit.nse,
        "pref_rival_nse": fit.rival_nse,
    }


def log_scores(results: Mapping[str, np.ndarray]) -> None:
    """Of `pref`, and of any power law: one catchment's, or the medians over cells."""
    median = pd.DataFrame({name: np.ravel(each) for name, each in results.items()}).median()
    where = " in the median cell" * np.ndim(results["pref"])
    if "r_squared" in median:
        log.info("The power law has r squared %.3f%s", median["r_squared"], where)
    log.info(
        "pref has NSE %.3f against the point model%s. A fixed share of the rain has %.3f",
        median["pref_nse"],
        where,
        median["pref_rival_nse"],
    )


def unfitted(results: Mapping[str, np.ndarray]) -> list[str]:
    """A sentence for each kind of fit that failed or is poor in some cells."""
    low, high = REFERENCE_RANGE
    failed, large = ~results["pref_fits"], results["pref"] > np.sqrt(low * high)
    poor = ~failed & (results["pref_nse"] < POOR_NSE)
    problems = {
        f"almost no rain runs off, so pref is held at {high:,.0f} mm/d": failed & large,
        f"almost all rain runs off, so pref is held at {low:g} mm/d": failed & ~large,
        f"pref keeps the mean runoff but fits single days poorly, with NSE under {POOR_NSE}": poor,
        "the soil fills too soon to fit a power law": np.isnan(results.get("exponent", 0.0)),
        f"one power law fits the storms poorly, with r squared under {GOOD_FIT}": np.less(
            results.get("r_squared", 1.0), GOOD_FIT
        ),
    }
    return [
        f"in {at.sum():,} of {at.size:,} cells {text}" if at.ndim else text
        for text, at in problems.items()
        if at.any()
    ]


def judge_law(
    law: str, r_squared: float, held_out: Mapping[str, float], baseline: float | None = None
) -> list[str]:
    """Log a law's score on held-out cases, and return any warning.

    `baseline` is the NSE of one point with the mean parameters, on the same cases.
    """
    nse = held_out["nse"]
    score = f"r squared {r_squared:.3f} as fitted and NSE {nse:.3f} on held-out cases"
    if baseline is not None:
        score += f", where one point with the mean parameters has {baseline:.3f}"
    log.info("%s", f"{law[0].upper()}{law[1:]} has {score}")
    poor = (
        r_squared < GOOD_FIT or nse < POOR_NSE or (baseline is not None and nse < baseline - 0.01)
    )
    return [f"{law} fits poorly, with {score}"] if poor else []
