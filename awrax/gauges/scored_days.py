"""The days on which each site is scored, and those that are held out."""

import numpy as np
import pandas as pd

from awrax.base.progress import log
from awrax.gauges.timelines import run_days
from awrax.inputs.job import Job
from awrax.inputs.weather.forcing import date_of, day_number
from awrax.inputs.weather.own_days import Spans, inside

DEFAULT_WARMUP_DAYS = 365


def scored_days(job: Job) -> tuple[range, int | None]:
    """The days on which some site is scored, and the first of them that is held out."""
    settings, split = job.config.settings.calibration, _split(job)
    span = f"{date_of(job.days[0])} to {date_of(job.days[-1])}"
    if split is not None and split not in job.days[1:]:
        raise job.config.error("calibration.validate_from", f"must lie within the period, {span}")
    if settings.score_from and day_number(settings.score_from) not in job.days:
        raise job.config.error("calibration.score_from", f"is outside the period, {span}")
    starts, stops = own_scored(job)
    first = int(starts.min(initial=job.days[-1], where=starts < stops))
    if split is not None and split <= first:
        raise job.config.error(
            "calibration.validate_from", f"must be after the first scored day, {date_of(first)}"
        )
    if not settings.score_from and _starts_cold(job):
        log.info("Scoring from %s, after a warm-up; see calibration.score_from", date_of(first))
    return range(first, job.days.stop), split


def _split(job: Job) -> int | None:
    asked = job.config.settings.calibration.validate_from
    return day_number(asked) if asked else None


def _starts_cold(job: Job) -> bool:
    return not job.config.settings.spinup.years and not job.state


def own_scored(job: Job) -> Spans:
    """Each cell's scored days. A late start keeps its warm-up, unless `score_from` allows less."""
    first, stop = run_days(job, job.days)
    split, asked = _split(job), job.config.settings.calibration.score_from
    fitted = (stop if split is None else np.minimum(stop, split)) - first
    warmup = np.clip(fitted // 2, 0, DEFAULT_WARMUP_DAYS) * _starts_cold(job)
    if asked:
        allowed = day_number(asked) - job.days.start
        return np.stack([np.maximum(day_number(asked), first + np.minimum(warmup, allowed)), stop])
    return np.stack([first + warmup, stop])


def within_records(job: Job, frame: pd.DataFrame, scored: range) -> pd.DataFrame:
    """Observations by day number and site, with only each site's own scored days."""
    frame = frame.reindex(scored)
    if job.records is None:
        return frame
    own = pd.DataFrame(inside(own_scored(job), scored), scored, job.domain.per_cell("catchment"))
    return frame.where(own.reindex(columns=frame.columns, fill_value=False))
