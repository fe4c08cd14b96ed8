"""Notice, on resuming, inputs that have changed on days which are already run."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import counted, log, progress
from awrax.engine.plan import Plan
from awrax.engine.scheduler import Scheduler
from awrax.engine.spinup import Schedule
from awrax.engine.stream import Stream
from awrax.inputs.job import Job
from awrax.inputs.weather.forcing import overlap
from awrax.store.checkpoint import Checkpoint
from awrax.store.fingerprints import UNCHECKED, Fingerprints, changed_days, joined
from awrax_kernels.weather.variables import FORCING

VALUES_TO_COMPARE = 2**28  # a few seconds of reading
VALUES_PER_LOOK = 2**24


def require_unrevised(
    plan: Plan,
    workers: Scheduler,
    checkpoint: Checkpoint,
    schedule: Schedule,
    tables: Fingerprints,
    label: str,
    shown: bool,
) -> None:
    """Refuse changed weather or inflows, and warn of changed observations.

    `tables` are the fingerprints of the inputs that are in memory, which the checkpoint takes on.
    """
    job, spun = plan.job, schedule.passes[: checkpoint.spinup_passes]
    if not checkpoint.fingerprints and checkpoint.next_day > job.days.start:
        log.info("%s: %s", label, UNCHECKED)
    stop = max([checkpoint.next_day, *(each.stop for each in spun)])
    before = {
        name: own[:, own[0] < (stop if _drives(name) else checkpoint.next_day)]
        for name, own in checkpoint.fingerprints.items()
    }
    now = _read_again(plan, workers, checkpoint, before, shown) | tables
    for name in filter(now.__contains__, before):
        if len(days := changed_days(before[name], now[name])):
            _tell(job, name, days, label)
    checkpoint.fingerprints = before | {k: joined(v, before.get(k, v)) for k, v in now.items()}


def _drives(name: str) -> bool:
    return name in FORCING or name.startswith("routing.")


def _tell(job: Job, name: str, days: np.ndarray, label: str) -> None:
    files = (each.label for each in job.forcing.get(name, ()) if days[0] in each.days)
    what = "runoff" if name == "precip" and job.config.settings.routing.runoff else name
    change = (
        f"{next(files, label)}: {what} has changed on {counted(len(days), 'day')} that {label} "
        f"has already run, from {job.calendar.text(days[0])}"
    )
    if _drives(name) and not job.config.settings.inputs.allow_revisions:
        raise AwraxError(
            f"{change}; restore it, start again with --overwrite, or set "
            "inputs.allow_revisions = true to keep those days' results and go on"
        )
    log.warning(
        "%s; those days keep their results, unless you start again with --overwrite", change
    )


def _read_again(
    plan: Plan, workers: Scheduler, checkpoint: Checkpoint, before: Fingerprints, shown: bool
) -> Fingerprints:
    """Those of the files as they stand: all, or else the likeliest to have changed."""
    job, now = plan.job, Fingerprints()
    noted = {k: v[0] for k, v in before.items() if k in job.forcing and v.size}
    if not noted:
        return now
    short = replace(
        plan, usual_days=max(1, min(plan.most_days, VALUES_PER_LOOK // job.domain.size))
    )
    shuffle, looks = np.random.default_rng(abs(checkpoint.next_day)), []
    for name, days in noted.items():
        *earlier, latest = short.epochs(range(int(days.min()), int(days.max()) + 1))
        looks.append((np.inf, 0.0, name, latest))
        looks += [(_touched(job, name, each), shuffle.random(), name, each) for each in earlier]
    looks.sort(key=lambda look: look[:2], reverse=True)
    days_read = np.cumsum([len(days) * job.forcing[name][0].members for *_, name, days in looks])
    count = max(len(noted), int((days_read * job.domain.size <= VALUES_TO_COMPARE).sum()))

    stream = Stream(short, workers, checkpoint)
    with progress("Comparing inputs", count, shown) as report:
        for done, (*_, name, days) in enumerate(looks[:count], 1):
            now |= {k: joined(now.get(k), v) for k, v in stream.fingerprints(days, [name]).items()}
            report(done, f"{name} for {job.calendar.span(days)}")
    if count < len(looks):
        log.info(
            "Compared %.0f%% of the inputs already run: the latest days, and the newest files",
            100 * days_read[count - 1] / days_read[-1],
        )
    return now


def _touched(job: Job, name: str, days: range) -> float:
    """When any file of some days last changed. A store or a URL does not say."""
    times = [0.0]
    for label in {each.label for each in job.forcing[name] if overlap(each.days, days)}:
        with suppress(OSError, ValueError):
            times += [Path(label).stat().st_ctime] if Path(label).is_file() else []
    return max(times)
