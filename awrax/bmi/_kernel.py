"""One day of every cell, by the kernels that `run` uses. They are compiled once."""

from collections import Counter
from functools import partial
from math import ceil
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from awrax.base.periods import Periods
from awrax.engine.coupled import Advanced, run_whole, whole_of
from awrax.engine.kernel.calls import Lanes, advance_lanes, call_shape, coupled_shape
from awrax.engine.machine import Machine
from awrax.engine.stream import program_for
from awrax.engine.tile_task import Epoch, TileWeather, group_fields, tile_inputs
from awrax.engine.tiles import make_tiles
from awrax.inputs.job import Job
from awrax_kernels.awral.advance import Program, cells_from_rows
from awrax_kernels.awral.state import or_default, state_from_names, store_outputs

Named = dict[str, np.ndarray]


class Aquifers(NamedTuple):
    """A head is `base` plus a store times its entry of `head_per_mm` (equations 36 to 38)."""

    base: np.ndarray
    head_per_mm: Named


class DayKernel:
    """Takes and returns `(cells,)` arrays by name."""

    def __init__(self, job: Job, machine: Machine, outputs: list[str]) -> None:
        self._job, cells = job, job.domain.size
        program = program_for(job)._replace(outputs=tuple(outputs), slots=1, totals=False)
        inputs = tile_inputs(job, program, *make_tiles(job.domain, job.domain.shape))
        self._program, self._shared, self._percentiles = program, inputs.shared, inputs.percentiles
        self._fields = group_fields(inputs, range(1))[:, 0]
        if job.lateral:
            self._shape = coupled_shape(machine, cells)
            self._whole = whole_of([inputs], job.lateral.grid, self._shape)
        else:
            series = len(program.forcing) + len(outputs)
            usual = call_shape(machine, cells, series, job.dtype.itemsize)
            needed = usual.devices * ceil(cells / usual.devices / usual.width)
            self._shape = usual._replace(blocks=min(usual.blocks, needed))

    def advance(self, day: int, stores: Named, weather: Named) -> Named:
        """The day's outputs, and the stores at its end."""
        job, program, days = self._job, self._program, range(day, day + 1)
        epoch = Epoch(days, program, self._shape, Periods("daily", job.days, job.calendar), None)
        carry = np.stack([stores[name] for name in job.states])
        if job.lateral:
            today = TileWeather({k: v.reshape(1, 1, -1) for k, v in weather.items()}, Counter())
            done = run_whole(epoch, self._whole, 0, carry, today)
            assert isinstance(done, Advanced)
            carry, outputs = done.carry, list(done.totals)
        else:
            lanes = Lanes(self._fields, [weather[k][np.newaxis] for k in program.forcing], carry)
            carry, totals = advance_lanes(
                program, self._shape, self._shared, self._percentiles,
                lanes, days, epoch.period, job.calendar,
            )  # fmt: skip
            outputs = list(totals)
        found = {name: values[0] for name, values in zip(program.outputs, outputs, strict=True)}
        return found | dict(zip(job.states, carry, strict=True))

    def describe(self, stores: Named) -> tuple[Named, Aquifers]:
        """The stores, with the default for each NaN, and the outputs that follow from them."""
        with jax.enable_x64(self._job.dtype == np.float64):
            found = _described(self._program, self._shared, self._percentiles, self._fields, stores)
            outputs, base, head_per_mm = jax.device_get(found)
        return outputs, Aquifers(base, head_per_mm)


@partial(jax.jit, static_argnums=0)
def _described(
    program: Program, shared: Array, percentiles: Array, fields: Array, stores: dict[str, Array]
) -> tuple[dict[str, Array], Array, dict[str, Array]]:
    cells, _ = cells_from_rows(program, shared, percentiles, fields)
    state, aquifer = or_default(state_from_names(stores), cells, program.physics), cells.aquifer
    head_per_mm = {"sg": aquifer.head_per_mm}
    if aquifer.confined:
        head_per_mm["sgc"] = aquifer.confined.head_per_mm
    return store_outputs(cells, state, program.physics), aquifer.base, head_per_mm
