"""The model's forecasts as they are issued, with all that correcting and scoring them needs."""

from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from awrax.base.periods import day_of_year
from awrax.inputs.job import Named
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.parts import Part
from awrax.jobs.assimilate.passes.part_task import Cycled
from awrax_calibration.assimilation.correction import Correction, Issued, fitted


class Record(NamedTuple):
    """In mm/d, from the first day that is learned from. Outlets are the last axis."""

    flow: np.ndarray
    """`(days, horizon, outlets)`."""
    background: np.ndarray
    open_loop: np.ndarray
    observed: np.ndarray
    taken: np.ndarray
    """Those of `observed` that were assimilated."""
    rain: np.ndarray
    """It runs on to the last day that is forecast."""

    @classmethod
    def blank(cls, design: Design) -> Self:
        """With no forecasts, it has no outlets."""
        days, horizon = len(design.past) + len(design.job.days), design.method.horizon
        shapes = (days, horizon), *[(days,)] * 4, (days + horizon,)
        count = design.outlets.count * bool(horizon)
        return cls(*(np.full((*shape, count), np.nan, design.job.dtype) for shape in shapes))

    def begin(self, design: Design, days: range, fed: Named) -> None:
        if design.method.horizon:
            rain = design.outlets.mean(fed["precip"])
            self.rain[days.start - design.past.start :][: len(rain)] = rain

    def add(self, design: Design, days: range, part: Part, result: Cycled) -> None:
        if result.forecasts is None:
            return
        rows = slice(days.start - design.past.start, days.stop - design.past.start)
        own = part.outlets.share.owned
        self.flow[rows, :, own] = result.forecasts
        self.background[rows, own], self.open_loop[rows, own] = result.background, result.open_loop
        for number, outlets in design.outlets.of_sets.items():
            place = rows, outlets[part.sets[number].share.owned]
            values, used = result.readings[number]
            self.observed[place] = np.where(np.isnan(values), self.observed[place], values)
            self.taken[place] = np.where(used, values, self.taken[place])

    def issued(self, design: Design) -> Issued:
        days = day_of_year(design.past.start + np.arange(len(self.rain)))
        return Issued(self.flow, self.background, self.taken, self.rain, days)

    def fitted_correction(self, design: Design) -> Correction:
        """The correction of these forecasts, from the days before the period alone."""
        return fitted(self.issued(design).first(len(design.past)), bool(design.network))

    def without_filter(self) -> Self:
        """The same readings and rain, with the open loop as every forecast."""
        horizon = self.flow.shape[1]
        later = np.pad(self.open_loop[1:], ((0, horizon), (0, 0)), constant_values=np.nan)
        flow = sliding_window_view(later, horizon, axis=0).swapaxes(1, 2)
        return self._replace(flow=flow, background=self.open_loop)
