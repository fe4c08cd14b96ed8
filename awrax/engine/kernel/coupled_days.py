"""Lateral flow on a CPU: each day, machine code steps the cells, and then joins them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from awrax.engine.kernel.calls import aligned_empty
from awrax_kernels._kernels import cpu_kernel
from awrax_kernels._loop import Recipe
from awrax_kernels.backends.coupled import compiled_joining
from awrax_kernels.backends.lane import Program, advance_recipe
from awrax_kernels.backends.xla import Common
from awrax_kernels.lateral.grid import LATERAL_OUTPUTS, Grid
from awrax_kernels.lateral.passes import PASSES, MappedAquifer, pass_loop

BLOCKS_PER_THREAD = 1024  # fewer are not worth waking one for


class OwnStep(NamedTuple):
    """The kernels of the cells' own processes, and of the passes of lateral flow."""

    step: Callable[..., None]
    passes: dict[str, Callable[..., None]]


def own_step(program: Program, dtype: np.dtype) -> OwnStep | None:
    # Finding a cell's constants anew each day is quicker than reading them from main memory.
    if not (step := cpu_kernel(advance_recipe(_uncoupled(program), dtype))):
        return None
    passes = {
        name: made for name in PASSES if (made := cpu_kernel(Recipe(pass_loop, (name, dtype))))
    }
    return OwnStep(step, passes) if len(passes) == len(PASSES) else None


def _uncoupled(program: Program) -> Program:
    outputs = tuple(name for name in program.outputs if name not in LATERAL_OUTPUTS)
    return program._replace(outputs=outputs, totals=False, slots=1, stages=())


def coupled_days(
    kernels: OwnStep,
    program: Program,
    common: Common,
    grid: Grid,
    fields: np.ndarray,
    forcing: Iterator[Sequence[np.ndarray]],
    carry: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The last carry as `(rows, lanes)`, and `(outputs, slots, lanes)`.

    `fields` and `carry` are in blocks of one vector. `forcing` gives each day's `(1, lanes)`.
    """
    own, (blocks, _, width), dtype = _uncoupled(program), carry.shape, carry.dtype
    begin, terms, finish = compiled_joining(program)
    joined, state, totals = begin(common._replace(dates=None, slot=None), grid, fields, carry)
    aquifers = [
        MappedAquifer(kernels.passes, network, grid, stages)
        for network, stages in zip(joined.networks, program.stages, strict=True)
    ]
    before, after, outputs = (
        aligned_empty((rows, blocks * width), dtype)
        for rows in (own.carry_rows, own.carry_rows, len(own.outputs))
    )
    before[:] = state
    written = np.empty((len(program.outputs), common.slot[-1] + 1, blocks * width), dtype)
    dates, first_row = common.dates, np.zeros(1, int)
    threads = max(1, min(CPU_COUNT, blocks // BLOCKS_PER_THREAD))
    shares = list(pairwise(np.linspace(0, blocks, threads + 1).astype(int).tolist()))

    def step_share(share: tuple[int, int]) -> None:
        lanes = slice(share[0] * width, share[1] * width)
        read = fields[slice(*share)], before[:, lanes], *(row[:, lanes] for row in weather)
        results = after[:, lanes], *outputs[:, np.newaxis, lanes]
        kernels.step(common.shared, dates[day : day + 1], first_row, read, results)

    with ThreadPoolExecutor(threads) as pool:
        spread: Any = pool.map if threads > 1 else map
        for day, weather in enumerate(forcing):  # noqa: B007
            list(spread(step_share, shares))
            volumes = list(spread(MappedAquifer.inflow, aquifers, terms(joined, before, after)))
            named = dict(zip(own.outputs, outputs, strict=True))
            moved, values = finish(joined, volumes, after, named, totals, dates[day, -1] != 0)
            for target, found in zip(written[:, common.slot[day]], values, strict=True):
                target[:] = found
            for row, store in moved.items():
                after[row] = store
            before, after, totals = after, before, values if program.totals else []
    return np.vstack([before, *totals]), written
