"""The river of a study, as the calibration package takes it."""

from collections.abc import Collection

import jax
import numpy as np

from awrax.inputs.job import Job
from awrax.rivers.state import WATER
from awrax_calibration.routed import RiverArrays
from awrax_kernels.routing.basin import Boundary
from awrax_kernels.routing.network import path_sums
from awrax_kernels.routing.step import DAY

LEAST_LEAD = 60  # days
LEAD_IN_CROSSINGS = 10  # of the network, which leaves room for a fit to slow its waves


def river_lead(job: Job, warmup_days: int) -> int:
    """The days before the scored ones that are routed. Channels forget soon, and lakes do not."""
    basin = job.rivers.basin
    if basin.lakes is not None:
        return warmup_days
    slowest = min(1, np.min(job.parameters.get("celerity_scale", 1)))
    travel = basin.channels.length / (slowest * basin.channels.celerity * DAY)
    crossing = path_sums(basin.downstream, travel).max()
    return min(warmup_days, LEAST_LEAD * int(1 + LEAD_IN_CROSSINGS * crossing / LEAST_LEAD))


def river_arrays(
    job: Job, spans: list[range], days: int, cells: np.ndarray, free: Collection[str]
) -> RiverArrays:
    """For the last `days` of some spans. `cells` has the job's numbers for the blocks' cells."""
    rivers, lane = job.rivers, np.zeros(job.domain.size, np.int32)
    lane[cells[::-1]] = np.arange(len(cells))[::-1]  # padding repeats a cell, and comes last
    drains = rivers.basin.drains._replace(cell=lane[rivers.basin.drains.cell])
    fixed = {k: v[0] for k, v in job.river_parameters.items() if k not in free}
    arrays = RiverArrays(
        rivers.basin._replace(drains=drains, home=lane[rivers.basin.home]),
        {name: values[cells] if len(values) > 1 else values for name, values in fixed.items()},
        job.river_state[WATER][0, rivers.basin.network.order],
        Boundary(*(each[-days:] for each in rivers.boundary_over(spans, job.calendar))),
        rivers.gauges.segment,
        DAY / (1000 * rivers.gauges.area),
    )
    return jax.tree.map(lambda v: v.astype(job.dtype if v.dtype.kind == "f" else np.int32), arrays)
