"""Sites with different records go through a fit side by side, each on its own dates."""

from typing import NamedTuple

import numpy as np

from awrax.base.periods import day_of_year
from awrax.engine.spinup import Schedule
from awrax.inputs.job import Job
from awrax.inputs.weather.own_days import Spans, spans_of


class Timelines(NamedTuple):
    """The day that each cell is on at each step of the simulation."""

    days: np.ndarray
    """`(steps, cells)`. A cell with fewer days than the longest goes through them again."""
    scored_steps: np.ndarray
    """`(scored days, cells)`: the step of each, or the nearest for a day that the cell lacks."""

    def of_block(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last two fields of a `Block`."""
        return day_of_year(self.days[:, cells]), self.scored_steps[:, cells]


def run_days(job: Job, period: range) -> Spans:
    """The days of a period on which each cell is run."""
    if job.records is None:
        return spans_of([period] * job.domain.size)
    return np.asarray(job.records.clip(period.start, period.stop))


def timelines_of(job: Job, schedule: Schedule, period: range, scored: range) -> Timelines | None:
    """None where all cells have the same days."""
    first, stop = own = run_days(job, period)
    if not schedule.own and (stop - first == len(period)).all():
        return None
    passes = schedule.own or [spans_of([each] * job.domain.size) for each in schedule.passes]
    by_cell = np.stack([*passes, own]).transpose(2, 0, 1)
    days = [np.concatenate([np.arange(*span) for span in spans]) for spans in by_cell]
    days = [each if len(each) else np.array([period.start]) for each in days]
    lengths = np.array(list(map(len, days)))
    steps = (np.array(scored)[:, np.newaxis] - stop + lengths).clip(0, lengths - 1)
    padded = np.column_stack([np.resize(each, lengths.max()) for each in days])
    return Timelines(padded, steps.astype(np.int32))
