"""The statistics of many sites, a batch at a time on every core."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from awrax.engine.batches import in_batches
from awrax_kernels.watertable import Parameters, distribution, statistics
from awrax_kernels.watertable.parameters import PARAMETERS
from awrax_kernels.watertable.summary import STATISTICS

BATCH = 128  # sites; their meshes stay in cache
MAP_CELLS = 96


@jax.jit
def _batch(columns: jax.Array, moisture: Any) -> jax.Array:
    def one(column: jax.Array) -> jax.Array:
        *values, reach = column
        site = Parameters(*values)._replace(moisture=moisture)
        return jax.numpy.stack(statistics(distribution(site, MAP_CELLS), reach))

    return jax.vmap(one)(columns)


def statistics_of_many(
    sites: Parameters,
    reach: Any,
    valid: np.ndarray,
    threads: int,
    after_batch: Callable[[int], None] = lambda done: None,
) -> dict[str, np.ndarray]:
    """Each statistic for each site, with NaN where it is not `valid`."""
    values = [*(getattr(sites, name) for name in PARAMETERS), reach]
    columns = np.stack([np.broadcast_to(each, valid.shape) for each in values], dtype=float)
    result = np.full((len(STATISTICS), len(valid)), np.nan)
    chosen = np.flatnonzero(valid)

    if len(chosen):
        with jax.enable_x64(True):
            kernel = partial(_batch, moisture=sites.moisture)
            result[:, chosen] = in_batches(kernel, columns.T[chosen], BATCH, threads, after_batch).T
    return dict(zip(STATISTICS, result, strict=True))
