"""A run that waits between days, with each of its variables in an array that others may change."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from awrax.base.errors import AwraxError
from awrax.bmi._kernel import DayKernel, Named
from awrax.bmi._nodes import nodes_of
from awrax.bmi._opening import open_stepped_job
from awrax.engine.plan import make_plan
from awrax.engine.scheduler import open_scheduler
from awrax.engine.spinup import spun_up
from awrax.engine.weather import count_model_repairs, warn_of_repairs
from awrax.engine.weather_reader import WeatherReader
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.job import Job
from awrax.settings.config import ConfigSource
from awrax.store.state_file import save_state, state_path
from awrax_kernels.awral.variables import OPTIONAL_LANDSCAPE
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import EXCHANGES

HEADS = {"head": "sg", "head_confined": "sgc"}
"""Setting a head sets this store."""
_ANY_HEAD = OPTIONAL_LANDSCAPE["fixed_head"]


class SteppedModel:
    """`arrays` hold the coming day's forcing, the present stores and the last day's fluxes."""

    def __init__(self, source: ConfigSource, stack: ExitStack) -> None:
        job, self._supplied = open_stepped_job(source, stack)
        self._state_path = state_path(job, None, overwrite=True)
        if self._state_path and self._state_path.exists():
            raise job.config.error("output.state", f"{self._state_path} already exists; move it")
        workers = stack.enter_context(open_scheduler(job.config))
        self.job, self.day, self.nodes = job, job.days.start, nodes_of(job.domain)
        self.inputs, self.outputs = _variables(job)
        self.declared = self.outputs | self.inputs

        _, self._checkpoint = spun_up(make_plan(job, workers.machine), workers, True)
        self._reader = WeatherReader.of(job, workers, self._checkpoint)
        self._stretches = self._reader.stretches(job.days)
        self._stretch, self._block = range(0), np.empty(0)
        self._repairs: Counter[str] = Counter()

        computed = [name for name in self.outputs if name not in job.states]
        self._kernel = DayKernel(job, workers.machine, computed)
        self.arrays = {k: np.full(self.nodes.size, np.nan, job.dtype) for k in self.declared}
        self._known: Named = {}
        """By cell, as last computed or accepted. An array that differs has been written to."""
        totals = [name for name, each in self.outputs.items() if each.over_time == "sum"]
        zero = np.zeros(job.domain.size, job.dtype)
        self._publish(
            dict.fromkeys([*totals, *(k for k in self._supplied if k in EXCHANGES)], zero)
        )
        start = dict(zip(job.states, self._checkpoint.carry[:, 0], strict=False))
        stores, self._aquifers = self._kernel.describe(start)
        self._publish_results(stores)
        self._publish(self._from_files(self.day))

    @property
    def date(self) -> str:
        """That of the coming day."""
        return self.job.calendar.text(self.day)

    def advance(self) -> None:
        """Run the coming day. After an error, it has not been run."""
        job = self.job
        if self.day == job.days.stop:
            last = job.calendar.text(self.day - 1)
            raise job.config.error("period", f"its last day, {last}, has been run")
        weather = {name: self._cells(name) for name in job.forcing}
        for name, values in weather.items():
            self._require_possible(name, values)
        self._accept_stores()
        following = self._from_files(self.day + 1)
        self._publish_results(self._kernel.advance(self.day, self._stores, weather))
        self._publish(following)
        count_model_repairs(weather, self._repairs)
        self.day += 1

    def assign(self, name: str, nodes: np.ndarray | slice, values: np.ndarray) -> None:
        """Set some land nodes of an input, or none if a value is impossible."""
        proposed, given = self.arrays[name].copy(), np.zeros(self.nodes.size, bool)
        with np.errstate(over="ignore"):
            proposed[nodes], given[nodes] = values, True
        cells, given = proposed[self.nodes.of_cells], given[self.nodes.of_cells]
        is_store = name not in self.job.forcing
        self._require_possible(
            name, cells, given & (cells != self._known[name]) if is_store else given
        )
        self._publish({name: cells})
        if is_store:
            self._accept_stores()

    def finish(self) -> None:
        """Report the repairs, and save the state if the config asks for it."""
        # The reader counts the model's own repairs too, but in weather that may not have been used.
        unused = Counter[str]()
        count_model_repairs(dict.fromkeys(self.job.forcing, np.empty(0)), unused)
        read = {k: v for k, v in self._reader.repairs.items() if k not in unused}
        warn_of_repairs(self._checkpoint.repairs + Counter(read) + self._repairs)
        if self._state_path and self.day > self.job.days.start:
            self._accept_stores()
            carry = np.stack(list(self._stores.values()))[:, np.newaxis]
            ending = replace(self._checkpoint, next_day=self.day, carry=carry)
            save_state(self._state_path, self.job, ending)

    @property
    def _stores(self) -> Named:
        return {name: self._known[name] for name in self.job.states}

    def _cells(self, name: str) -> np.ndarray:
        return self.arrays[name][self.nodes.of_cells]

    def _publish(self, named: Named) -> None:
        for name, values in named.items():
            self.arrays[name][self.nodes.of_cells] = values

    def _publish_results(self, named: Named) -> None:
        """A changing `f_tree` is forcing and a state. Its array is the forcing."""
        self._known |= named
        self._publish({name: values for name, values in named.items() if name in self.outputs})

    def _accept_stores(self) -> None:
        """Take up what has been written to stores and heads, and revise what follows from them.

        Only changed cells are checked or converted, so the model's own rounding is left alone.
        """
        stores, changed_any = self._stores, False
        for name in (each for each in self.inputs if each not in self.job.forcing):
            values = self._cells(name)
            if not (changed := values != self._known[name]).any():
                continue
            self._require_possible(name, values, changed)
            if store := HEADS.get(name):
                values = (values - self._aquifers.base) / self._aquifers.head_per_mm[store]
            stores[store or name] = np.where(changed, values, stores[store or name])
            changed_any = True
        if changed_any:
            self._publish_results(self._kernel.describe(stores)[0])

    def _require_possible(
        self, name: str, values: np.ndarray, where: np.ndarray | bool = True
    ) -> None:
        if (bad := infeasible(values, self.inputs[name]) & where).any():
            cell = int(bad.argmax())
            place = f" on {self.date} at {self.job.domain.describe(cell)}"
            problem = complaint(self.inputs[name], float(values[cell]), place)
            if name in self._supplied and np.isnan(values[cell]):
                problem += "; no file has it, so use set_value"
                problem += ", or leave out period.end to have it estimated" * (name == "solar")
            raise AwraxError(f"BMI: {problem}")

    def _from_files(self, day: int) -> Named:
        """A day's forcing, which is NaN after the period."""
        rows = {k: row for row, k in enumerate(self.job.forcing) if k not in self._supplied}
        if not rows or day == self.job.days.stop:
            return dict.fromkeys(rows, np.array(np.nan))
        if day not in self._stretch:
            stretch = next(each for each in self._stretches if day in each)
            self._stretch, self._block = stretch, self._reader.read(stretch)
        return {name: self._block[day - self._stretch.start, row] for name, row in rows.items()}


def _variables(job: Job) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The inputs and the outputs. A name that is forcing is not an output as well."""
    hidden = [*job.forcing, *(() if "elevation" in job.landscape.maps else HEADS)]
    outputs = {k: v for k, v in job.model.outputs.items() if k not in hidden}
    stores = {name: each for name, each in job.states.items() if name in outputs}
    heads = {
        name: replace(outputs[name], low=_ANY_HEAD.low, high=_ANY_HEAD.high)
        for name in HEADS
        if name in outputs
    }
    return job.declared_forcing | stores | heads, outputs
