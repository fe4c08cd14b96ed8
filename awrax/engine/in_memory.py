"""A run whose outputs are small, and are wanted at once, with nothing stored."""

import numpy as np
import xarray as xr

from awrax.base.periods import Periods
from awrax.base.progress import progress
from awrax.engine.plan import make_plan
from awrax.engine.scheduler import open_scheduler
from awrax.engine.spinup import spun_up
from awrax.engine.weather import warn_of_repairs
from awrax.inputs.job import Job
from awrax.store.writer import Writer


def outputs_of(job: Job, shown: bool = False) -> xr.Dataset:
    """`output.variables`, each over `(member, time, *space)`."""
    output, domain = job.config.settings.output, job.domain
    periods = Periods(output.frequency, job.days, job.calendar)
    shape, dims = (job.members, periods.count, *domain.shape), ("member", "time", *domain.dims)
    arrays = {name: np.full(shape, np.nan, job.dtype) for name in output.variables}
    with open_scheduler(job.config.with_values("compute", scheduler=None)) as workers:
        stream, checkpoint = spun_up(make_plan(job, workers.machine), workers, shown)
        with progress("Running", len(job.days), shown) as report:
            for epoch in stream.advance(job.days, Writer(job.config.label, arrays, True)):
                report(epoch.stop - job.days.start, f"done to {job.calendar.text(epoch[-1])}")
    warn_of_repairs(checkpoint.repairs)
    time = job.calendar.stamps(periods.first_days(np.arange(periods.count)))
    return xr.Dataset(
        {k: (dims, v) for k, v in arrays.items()}, domain.coords.assign(time=time).coords
    )
