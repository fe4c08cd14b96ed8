"""What is fitted before the period is analysed: rescalings, and the forecasts' correction.

All of it that bears on a forecast comes from days before the period.
"""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log, progress
from awrax.engine.plan import make_plan
from awrax.engine.scheduler import Scheduler
from awrax.engine.spinup import spun_up
from awrax.engine.weather_reader import WeatherReader
from awrax.inputs.weather.forcing import date_of, require_days
from awrax.jobs.assimilate.design import SHORTEST_PAST, Design
from awrax.jobs.assimilate.parts import Part
from awrax.jobs.assimilate.passes import part_task
from awrax.jobs.assimilate.passes.cycling import Cycling, Ensemble, Tuning
from awrax.jobs.assimilate.passes.record import Record
from awrax_calibration.assimilation import correction
from awrax_calibration.assimilation.rescaling import LEAST_PAIRS, Rescaling

VALUES_PER_FIT = 2**22
WARM_UP_YEARS = 7  # before the first day that is learned from
NO_PAST = (
    "there is under a year of flow and weather before period.start, so nothing was learned for "
    "these gauges; start the period later for better forecasts, or set assimilation.learn_years = 0"
)


class Learned(NamedTuple):
    correction: correction.Correction
    warning: str
    learned: bool


def rescaling_spans(design: Design) -> dict[int, range]:
    """For the number of each set that is rescaled, the days on which it is matched."""
    spans = {}
    for number, each in enumerate(design.sets):
        if each.settings.rescale == "none":
            continue
        if each.settings.withheld or not design.settings.leads:
            spans[number] = design.job.days
        elif len(earlier := each.dated_within(design.before)) >= SHORTEST_PAST:
            spans[number] = earlier
        else:
            raise design.job.config.error(
                f"assimilation.observations.{each.name}.rescale",
                "with leads it is fitted before period.start, so that no forecast sees later "
                "values, and needs a year of them there; start the period later",
            )
    return spans


class Preparing:
    def __init__(
        self,
        design: Design,
        spans: dict[int, range],
        cycling: Cycling,
        feed: WeatherReader,
        workers: Scheduler,
        shown: bool,
    ) -> None:
        self._design, self._cycling, self._feed = design, cycling, feed
        self._spans, self._workers, self._shown = spans, workers, shown
        self._warmed: dict[int, np.ndarray] = {}

    def filled_rivers(self, rows: np.ndarray, days: range) -> np.ndarray:
        """`(rows, cells)`, with the river's water as the last days of spin-up leave it."""
        free, river, filled = Ensemble.about(rows, 1), self._design.river_rows, rows.copy()
        for window, fed in self._feed.windows(self._design.windows(days[-SHORTEST_PAST:])):
            list(self._cycling.through(part_task.survey, window, fed, free, self._untuned()))
        filled[river] = free.states[0, river]
        return filled

    def _untuned(self) -> Tuning:
        design = self._design
        sizes = np.repeat(np.array(design.sizes)[:, np.newaxis], design.job.domain.size, axis=1)
        uniform = [Rescaling.uniform(*e.conversion, design.site_count(e)) for e in design.sets]
        return Tuning(uniform, sizes.astype(design.job.dtype))

    def tuning(self, stores: np.ndarray, scratch: Path | None) -> Tuning:
        """From the `stores` on the period's eve. Records wait on disk, in any `scratch`."""
        design, tuning, spans = self._design, self._untuned(), self._spans
        for days in dict.fromkeys(spans.values()):
            numbers = [number for number, span in spans.items() if span == days]
            start = stores if days == design.job.days else self._warm(days)
            self._rescale(tuning, numbers, days, start, scratch)
        return tuning

    def learn(self, tuning: Tuning, ensemble: Ensemble, record: Record) -> Learned:
        """Analyse the past, and fit the correction to its forecasts.

        Unless a state is given, the gauged cells of `ensemble` go on from where that ends.
        """
        design, source = self._design, self._design.settings.forecast
        count = design.outlets.count * design.corrects
        usual = correction.usual(design.method.horizon, count, source == "network")
        if not (design.past and self._parts):
            is_missed = design.corrects and design.method.errors.channel
            return Learned(usual, NO_PAST * bool(is_missed and design.settings.learn_years), False)
        try:
            self._hindcast(self._without_hindsight(tuning), ensemble, record)
        except AwraxError as error:  # the period itself may not need the weather that is at fault
            for each in record:
                each[:] = np.nan
            reason = f"nothing was learned, since the earlier weather cannot be used: {error}"
            return Learned(usual, reason, False)
        if design.corrects:
            usual = record.fitted_correction(design, source)
        return Learned(usual, "", True)

    def _hindcast(self, tuning: Tuning, ensemble: Ensemble, record: Record) -> None:
        design, past, horizon = self._design, self._design.past, self._design.method.horizon
        before, windows = Ensemble.about(self._warm(past), design.runs), design.windows(past)
        with progress("Hindcasting", len(past), self._shown) as report:
            for days, fed in self._feed.windows(windows, ahead=horizon, end=past.stop):
                record.begin(design, days, fed)
                for part, result in self._cycling.through(
                    part_task.analyse, days, fed, before, tuning, self._parts
                ):
                    record.add(design, days, part, result)
                report(days.stop - past.start, f"done to {date_of(days[-1])}")
        if not design.job.state:
            ensemble.states[1:, :, self._gauged] = before.states[1:, :, self._gauged]
            ensemble.fresh[self._gauged] = False

    @cached_property
    def _gauged(self) -> np.ndarray:
        """Which cells are in a group with readings that may be learned from."""
        design = self._design
        read = np.zeros(design.outlets.count, bool)
        for number, outlets in design.outlets.of_sets.items():
            each = design.sets[number]
            if each.series is not None and each.can_teach:
                values = each.series.reindex(design.past).to_numpy()
                low, high = each.settings.valid or (0, np.inf)
                valid = (values >= max(low, 0)) & (values <= high) & np.isfinite(values)
                read[outlets] |= valid.any(axis=0)
        seen = read if design.outlets.weights is None else design.outlets.weights @ read > 0
        return np.isin(design.group, design.group[seen])

    @cached_property
    def _parts(self) -> list[Part]:
        return [part for part in self._design.parts if self._gauged[part.cells.owned].any()]

    def _without_hindsight(self, tuning: Tuning) -> Tuning:
        """With no values from a set that was matched on the period itself."""
        kept = [
            own._replace(offset=np.nan * own.offset)
            if self._spans.get(number) == self._design.job.days
            else own
            for number, own in enumerate(tuning.rescalings)
        ]
        return tuning._replace(rescalings=kept)

    def _warm(self, days: range) -> np.ndarray:
        """`(rows, cells)` on the eve of some earlier days."""
        if days.start not in self._warmed:
            job = self._design.job
            try:
                require_days(job.forcing, days, job.config)
            except AwraxError as error:
                raise AwraxError(f"{error}, or lower assimilation.learn_years") from None
            config = job.config.with_values(
                "spinup", years=WARM_UP_YEARS, equilibrium=False, cycle_years=1
            )
            earlier = replace(job, config=config, days=days, state=None)
            _, run = spun_up(make_plan(earlier, self._workers.machine), self._workers, self._shown)
            self._warmed[days.start] = self._design.first_rows(run.carry[: len(job.states), 0])
        return self._warmed[days.start]

    def _rescale(
        self,
        tuning: Tuning,
        numbers: list[int],
        span: range,
        stores: np.ndarray,
        scratch: Path | None,
    ) -> None:
        design, free = self._design, Ensemble.about(stores, 1)
        with ExitStack() as stack:
            records = {}
            for number in numbers:
                shape = 2, len(span), design.site_count(design.sets[number])
                with blaming(
                    scratch or tempfile.gettempdir(), "cannot hold the record for rescaling"
                ):
                    file = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
                    records[number] = np.memmap(file, design.job.dtype, "w+", shape=shape)
            report = stack.enter_context(progress("Open loop", len(span), self._shown))
            for days, fed in self._feed.windows(design.windows(span)):
                rows = slice(days.start - span.start, days.stop - span.start)
                for part, result in self._cycling.through(
                    part_task.survey, days, fed, free, tuning
                ):
                    for number, record in records.items():
                        record[:, rows, part.sets[number].share.owned] = result.pairs[number]
                report(rows.stop, f"done to {date_of(days[-1])}")
            for number, record in records.items():
                tuning.rescalings[number] = self._fitted(number, record)

    def _fitted(self, number: int, record: np.ndarray) -> Rescaling:
        each, width = self._design.sets[number], max(1, VALUES_PER_FIT // record.shape[1])
        method, parts, lost = each.settings.rescale, [], 0
        for first in range(0, record.shape[-1], width):
            observed, modelled = np.array(record[..., first : first + width])
            parts.append(Rescaling.fitted(method, observed, modelled, each.conversion.scale))
            if each.settings.guard and method != "mean" and not each.is_flow:
                parts[-1] = parts[-1].guarded(observed, modelled)
            lost += int(np.sum(np.isnan(parts[-1].offset) & ~np.isnan(observed).all(axis=0)))
        if lost:
            log.warning(
                "%s: %d sites are left out, for under %d values or none that vary",
                each.name,
                lost,
                LEAST_PAIRS[method],
            )
        return Rescaling._make(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
