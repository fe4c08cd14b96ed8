"""A site's distribution beside its well's readings: the score, and where they disagree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from awrax.jobs.watertable.experiments import Curves

POOR_DISTANCE, CLEARLY_CLOSER = 0.1, 0.05
TAILS = 0.05, 0.01  # shares of the time
TAIL_FACTOR = 3  # by which the readings' share of a tail may differ from the model's
CHANCE = 0.01
ERRORS = 3  # standard deviations by which a reading may be wrong


def against_readings(curves: Curves, depths: np.ndarray) -> dict[str, float]:
    """Kolmogorov-Smirnov distances: the model's, and that of the simplest baseline."""
    ordered, steps = np.sort(depths), np.linspace(0, 1, len(depths) + 1)
    modelled = np.interp(ordered, curves["depth"], curves["probability"], left=0, right=1)
    normal = stats.norm.cdf(ordered, depths.mean(), depths.std() or 1e-9)
    return {
        name: float(max((steps[1:] - each).max(), (each - steps[:-1]).max()))
        for name, each in (("observed_ks_distance", modelled), ("normal_ks_distance", normal))
    }


def disagreements(
    curves: Curves, fields: Mapping[str, Any], depths: np.ndarray, error: float
) -> list[str]:
    """`fields` has the statistics and both distances, and `error` is a reading's (m)."""
    found, slack = [], ERRORS * error
    distance, baseline = fields["observed_ks_distance"], fields["normal_ks_distance"]
    by_chance = stats.kstwo.isf(CHANCE, len(depths))
    if distance > max(min(POOR_DISTANCE, baseline + CLEARLY_CLOSER), by_chance):
        found.append(
            f"the distribution matches the readings poorly, with a KS distance of {distance:.2f} "
            f"where a normal one has {baseline:.2f}; free other parameters, or check the "
            "soil and rain"
        )
    bound = fields["lower_bound"]
    if depths.max() > bound + error * stats.norm.isf(CHANCE / len(depths)):
        found.append(
            f"the deep tail contradicts the record: the model's table never falls below "
            f"{bound:.2f} m, but the readings reach {depths.max():.2f} m; "
            "do not rely on lower_bound"
        )
    for shallow in True, False:
        doubts = (_tail(curves, depths, slack, share, shallow) for share in TAILS)
        found += [doubt for doubt in doubts if doubt][:1]
    return found


def _tail(curves: Curves, depths: np.ndarray, slack: float, share: float, shallow: bool) -> str:
    """What is wrong with the depth that the model passes for a `share` of the time, if anything."""
    depth = np.interp(share if shallow else 1 - share, curves["probability"], curves["depth"])
    past, count = depth - depths if shallow else depths - depth, len(depths)
    fewest, most = stats.binom.interval(1 - CHANCE, count, share)
    too_few = (past > -slack).sum() < min(fewest, share * count / TAIL_FACTOR)
    too_many = (past > slack).sum() > max(most, share * count * TAIL_FACTOR)
    if not (too_few or too_many):
        return ""
    tail, side = ("shallow", "above") if shallow else ("deep", "below")
    return (
        f"the {tail} tail contradicts the record: the model's table is {side} {depth:.2f} m for "
        f"{share:.0%} of the time, but {(past > 0).mean():.1%} of the readings are; do not rely on "
        f"its {tail} extremes"
    )
