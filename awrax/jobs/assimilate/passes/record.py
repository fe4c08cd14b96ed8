"""The model's forecasts as they are issued, with all that correcting and scoring them needs."""

from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from awrax.base.periods import day_of_year
from awrax.inputs.job import Named
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.parts import Part
from awrax.jobs.assimilate.passes.part_task import Cycled
from awrax_calibration.assimilation.correction import Correction, Issued, fitted, with_regional
from awrax_calibration.assimilation.forecast_network import Modelled, improved


class Record(NamedTuple):
    """In mm/d, from the first day that is learned from. Outlets are the last axis."""

    flow: np.ndarray
    """`(days, horizon, outlets)`."""
    background: np.ndarray
    observed: np.ndarray
    taken: np.ndarray
    """Those of `observed` that were assimilated."""
    open_loop: np.ndarray
    """It and the weather run on to the last day that is forecast."""
    rain: np.ndarray
    temperature: np.ndarray

    @classmethod
    def blank(cls, design: Design) -> Self:
        """With no forecasts, it has no outlets."""
        days, horizon = len(design.past) + len(design.job.days), design.method.horizon
        shapes = (days, horizon), *[(days,)] * 3, *[(days + horizon,)] * 3
        count = design.outlets.count * bool(horizon)
        return cls(*(np.full((*shape, count), np.nan, design.job.dtype) for shape in shapes))

    def begin(self, design: Design, days: range, fed: Named) -> None:
        if design.method.horizon:
            for whole, own in zip(self[-2:], design.outlets.weather(fed), strict=True):
                whole[days.start - design.past.start :][: len(own)] = own

    def add(self, design: Design, days: range, part: Part, result: Cycled) -> None:
        if result.forecasts is None:
            return
        rows = slice(days.start - design.past.start, days.stop - design.past.start)
        own = part.outlets.share.owned
        self.flow[rows, :, own] = result.forecasts
        self.background[rows, own] = result.background
        self.open_loop[rows.start : rows.start + len(result.open_loop), own] = result.open_loop
        for number, outlets in design.outlets.of_sets.items():
            place = rows, outlets[part.sets[number].share.owned]
            values, used = result.readings[number]
            self.observed[place] = np.where(np.isnan(values), self.observed[place], values)
            self.taken[place] = np.where(used, values, self.taken[place])

    @property
    def modelled(self) -> Modelled:
        return Modelled(self.open_loop, self.temperature)

    def issued(self, design: Design, source: str, days: int | None = None) -> Issued:
        """The forecasts of a `source` that `assimilation.forecast` names, on the first `days`."""
        dates = day_of_year(design.past.start + np.arange(len(self.rain)))
        found = Issued(self.flow, self.background, self.taken, self.rain, dates)
        if source == "open_loop":
            flow = sliding_window_view(self.open_loop[1:], self.flow.shape[1], axis=0)
            found = found._replace(flow=flow.swapaxes(1, 2), background=self.open_loop[: len(flow)])
        found = found.first(len(self.flow) if days is None else days)
        return improved(found, self.modelled)[0] if source == "network" else found

    def fitted_correction(self, design: Design, source: str) -> Correction:
        """From the days before the period alone."""
        days, is_network = len(design.past), source == "network"
        found = fitted(self.issued(design, source, days), is_network)
        if design.network:  # a place with no reading has none of the network's forecasts
            return with_regional(
                found, self.issued(design, "filter" if is_network else source, days)
            )
        return found
