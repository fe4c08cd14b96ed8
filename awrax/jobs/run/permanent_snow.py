"""Warn where snow piles up from year to year, since the model has no glaciers to carry it away."""

import numpy as np

from awrax.base.progress import counted, log
from awrax.inputs.job import Job
from awrax.store.checkpoint import Checkpoint

DEEPEST_SEASON = 5000.0  # mm of water; hardly any winter leaves more


def warn_of_permanent_snow(job: Job, checkpoint: Checkpoint) -> None:
    if "swe" not in job.states:
        return
    snow = checkpoint.carry[list(job.states).index("swe")].max(axis=0)
    if (buried := snow > DEEPEST_SEASON).any():
        deepest = int(np.nanargmax(snow))
        log.warning(
            "snow does not melt away in %s: it ends at %.0f m of water at %s. awrax has no "
            "glaciers, so that water never reaches a river, and flow there is too low",
            counted(int(buried.sum()), "cell"), snow[deepest] / 1000, job.domain.describe(deepest),
        )  # fmt: skip
