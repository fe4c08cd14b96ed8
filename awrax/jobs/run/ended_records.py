"""Sites whose records end before the run does."""

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.job import Job
from awrax.store.checkpoint import Checkpoint


def drop_ended_stores(job: Job, checkpoint: Checkpoint) -> None:
    """Their stores are of an earlier day than the checkpoint's, so nothing may start from them."""
    if job.records is not None:
        checkpoint.carry[: len(job.states), :, job.records[1] < checkpoint.next_day] = np.nan


def require_still_ended(job: Job, previous: Checkpoint, label: str) -> None:
    """Refuse to resume a site on days that the output has already passed without it."""
    if previous.next_day == job.days.start:
        return
    due = np.isnan(previous.carry[: len(job.states)]).all(axis=(0, 1))
    if job.records is not None:
        due &= (job.records[0] < previous.next_day) & (previous.next_day <= job.records[1])
    if due.any():
        raise AwraxError(
            f"{label}: the record of {job.domain.describe(int(due.argmax()))} had ended, and now "
            "has days that the output has passed; run again with --overwrite"
        )


def warn_of_missing_stores(job: Job) -> None:
    if job.records is not None and (ended := job.records[1] < job.days.stop).any():
        log.warning(
            "output.state has no stores for %d sites whose records end before the run, such as %s",
            ended.sum(),
            job.domain.describe(int(ended.argmax())),
        )
