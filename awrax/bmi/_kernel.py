"""One day of every cell, by the kernels that `run` uses. They are compiled once."""

from collections import Counter
from functools import partial
from math import ceil
from typing import Any

import jax
import numpy as np
from jax import Array

from awrax.base.periods import Periods
from awrax.engine.kernel.calls import Lanes, advance_lanes, call_shape, coupled_shape
from awrax.engine.machine import Machine
from awrax.engine.stages.aquifers import run_whole, whole_of
from awrax.engine.stages.land import Advanced
from awrax.engine.tile_task import Epoch, TileWeather, group_fields, program_for, tile_inputs
from awrax.engine.tiles import make_tiles
from awrax.inputs.job import Job
from awrax_kernels.backends.lane import Program
from awrax_kernels.core.cells import described, prepare_cells, started
from awrax_kernels.core.model import Aquifers

Named = dict[str, np.ndarray]


class DayKernel:
    """Takes and returns `(cells,)` arrays by name."""

    def __init__(self, job: Job, machine: Machine, outputs: list[str]) -> None:
        self._job, cells = job, job.domain.size
        program = program_for(job)._replace(outputs=tuple(outputs), slots=1, totals=False)
        inputs = tile_inputs(job, program, *make_tiles(job.domain, job.domain.shape))
        self._program, self._shared = program, inputs.shared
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
        epoch = Epoch(
            days, program, self._shape, Periods("daily", job.days, job.calendar), None, {}
        )
        carry = np.stack([stores[name] for name in job.states])
        if job.lateral:
            today = TileWeather({k: v.reshape(1, 1, -1) for k, v in weather.items()}, Counter())
            done = run_whole(epoch, self._whole, 0, carry, today)
            assert isinstance(done, Advanced)
            carry, outputs, _ = done
        else:
            lanes = Lanes(self._fields, [weather[k][np.newaxis] for k in program.forcing], carry)
            fixed = program, self._shape, self._shared
            carry, outputs = advance_lanes(*fixed, lanes, days, epoch.period, job.calendar)
        found = {name: values[0] for name, values in zip(program.outputs, outputs, strict=True)}
        return found | dict(zip(job.states, carry, strict=True))

    def describe(self, stores: Named) -> tuple[Named, Aquifers]:
        """The stores, with the default for each NaN, and the outputs that follow from them."""
        with jax.enable_x64(self._job.dtype == np.float64):
            return jax.device_get(_described(self._program, self._shared, self._fields, stores))


@partial(jax.jit, static_argnums=0)
def _described(program: Program, shared: Array, fields: Array, stores: dict[str, Array]) -> Any:
    model = program.model
    cells = prepare_cells(model, program.values(shared, fields), fields.shape[-1])
    found = described(model, cells.cell, started(model, cells, stores))
    return found, model.aquifers(cells.cell)._replace(cell=None)
