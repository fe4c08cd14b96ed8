"""The river network as an assimilation sees it: its basins, its gauges' reach, and its outputs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from awrax.gauges.routed.catchments import delineated
from awrax.inputs.job import Job
from awrax.jobs.assimilate.geography import points_of, weighted_rows
from awrax.rivers.state import WATER
from awrax.settings.config import Config
from awrax_calibration.assimilation.interpolation import Catchments
from awrax_calibration.assimilation.river import Channel
from awrax_calibration.assimilation.system import Weighted
from awrax_kernels.routing.basin import Boundary, scheduled
from awrax_kernels.routing.network import accumulate, inherit
from awrax_kernels.routing.step import DAY
from awrax_kernels.routing.variables import RIVER_OUTPUTS

WRITTEN = ("discharge", "gauge_discharge")


class Stations(NamedTuple):
    """Some gauges on the network."""

    segment: np.ndarray
    depth: np.ndarray
    """The mm/d of one m3/s."""


class Stretch(NamedTuple):
    """The rivers of one part, with the whole network's numbers for what they hold."""

    channel: Channel
    segments: np.ndarray
    inlets: np.ndarray
    takers: np.ndarray
    catchments: Catchments | None
    """Where the errors at gauges are interpolated."""


def require_assimilable(config: Config) -> None:
    routing, asked = config.settings.routing, config.settings.output.variables
    if routing.runoff:
        raise config.error("routing.runoff", "is only for run")
    if routing.recharges:
        raise config.error("routing.losses", '"recharge" is only for run; assimilate with "lost"')
    if not routing.gauges:
        raise config.error("routing.gauges", "is required, to place the gauges on the network")
    for name in (each for each in asked if each in RIVER_OUTPUTS and each not in WRITTEN):
        raise config.error("output.variables", f"{name} is only for run")


class Network:
    """A job's rivers. Their water is kept in spare rows of the cells of its own basin."""

    def __init__(self, job: Job, asked: list[str]) -> None:
        """`asked` are the outputs that the config names."""
        written = [name for name in WRITTEN if name in asked or name == "gauge_discharge"]
        self.job = replace(job, outputs=tuple(written))
        self.rivers, basin = job.rivers, job.rivers.basin
        rows, gauges = delineated(job.rivers), job.rivers.gauges
        self.gauges = [each for each in gauges.ids if each in set(rows["gauge"])]
        """Those that have land above them."""
        column = pd.Index(self.gauges).get_indexer(pd.Index(rows["gauge"]))
        shape = job.domain.size, len(self.gauges)
        self._weights = sparse.csc_array((rows["share"], (rows["cell"], column)), shape)

        numbers = np.arange(len(basin.downstream))
        outlet = inherit(basin.downstream, np.where(basin.downstream < 0, numbers, -1))
        cells = np.r_[basin.drains.cell, basin.home]
        pairs = np.ones(len(cells)), (cells, np.r_[outlet[basin.drains.reach], outlet])
        self.basins = sparse.csr_array(pairs, (job.domain.size, len(numbers)))
        """`(cells, segments)`: the cells that lie above each outlet."""
        self._area = self._above(np.ones(job.domain.size))
        self._catchments: Catchments | None = None

    def _above(self, values: np.ndarray) -> np.ndarray:
        """For each segment, the cells' values times their m2 above it."""
        basin = self.rivers.basin
        cell, reach, area = basin.drains
        return accumulate(
            basin.downstream, np.bincount(reach, area * values[cell], len(basin.home))
        )

    def interpolate(self) -> None:
        """Have each stretch carry what interpolating between its gauges needs."""
        area, points = self._area, points_of(self.job.domain, self.job.config.label)
        inverse = (area > 0) / area.clip(1)
        centre = np.transpose([self._above(each) * inverse for each in points.T])
        self._catchments = Catchments(centre, DAY * 1e-3 * inverse)

    def settle_in(self, group: np.ndarray) -> None:
        """Give each segment a row and a cell in its group, which no part divides."""
        of_segment, order = group[self.rivers.basin.home], np.argsort(group, kind="stable")
        rank = pd.Series(of_segment).groupby(of_segment).cumcount().to_numpy()
        sizes = np.bincount(group)
        self._row, within = np.divmod(rank, sizes[of_segment])
        self._cell = order[(np.cumsum(sizes) - sizes)[of_segment] + within]
        self.rows = int(self._row.max()) + 1

    def first_rows(self) -> np.ndarray:
        """`(members, rows, cells)` on the eve of the period."""
        water = self.job.river_state[WATER][:, self.rivers.basin.network.order]
        rows = np.zeros((len(water), self.rows, self.job.domain.size), self.job.dtype)
        rows[:, self._row, self._cell] = water
        return rows

    def river_state(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """From `(members, rows, cells)`, as a state file takes it."""
        water = np.empty((len(rows), len(self._row)))
        water[:, self.rivers.basin.network.order] = rows[:, self._row, self._cell]
        return {WATER: water}

    def locate(self, ids: list[str]) -> tuple[sparse.csr_array, Stations]:
        """`(cells, gauges)` shares of their catchments, and where they are."""
        gauges = self.rivers.gauges
        rows = [gauges.ids.index(each) for each in ids]
        weights = self._weights[:, [self.gauges.index(each) for each in ids]]
        return weights.tocsr(), Stations(gauges.segment[rows], DAY * 1e-3 / gauges.area[rows])

    def reach_of(self, stations: Stations) -> Weighted:
        """Each segment's gauges: those below it, and those above by their share of its area."""
        below, parts = self.rivers.basin.downstream, []
        for site, segment in enumerate(stations.segment):
            path = [segment]
            while below[path[-1]] >= 0:
                path.append(below[path[-1]])
            own = np.r_[np.flatnonzero(self.rivers.above(segment)), path[1:]].astype(int)
            share = self._area[segment] / np.maximum(self._area[own], self._area[segment])
            parts.append((share, own, np.full(len(own), site)))
        values, segments, sites = map(np.concatenate, zip(*parts, strict=True))
        return weighted_rows(
            sparse.csr_array((values, (segments, sites)), (len(below), len(stations.segment)))
        )

    def stretch(self, cells: np.ndarray, own: int) -> Stretch | None:
        """For a part with these cells, of which the first are its own, in rising order."""
        whole = self.rivers.basin
        if not (kept := np.isin(whole.home, cells[:own])).any():
            return None
        basin, _ = scheduled(whole, kept)
        segments = np.flatnonzero(kept)[basin.network.order]

        def lane(numbers: np.ndarray) -> np.ndarray:
            return np.searchsorted(cells[:own], numbers).astype(np.int32)

        basin = basin._replace(
            drains=basin.drains._replace(cell=lane(basin.drains.cell)), home=lane(basin.home)
        )
        parameters = {
            name: values[0, cells] if values.size > 1 else values[0]
            for name, values in self.job.river_parameters.items()
        }
        slots = (self._row[segments] * len(cells) + lane(self._cell[segments])).astype(np.int32)
        above = self._catchments and Catchments(*(each[segments] for each in self._catchments))
        ends = kept[whole.inlets], kept[whole.takers]
        return Stretch(Channel(basin, parameters, slots), segments, *ends, above)

    def boundary(self, days: range) -> Boundary:
        """Beyond its record, a measured inflow keeps its nearest value."""
        measured = self.rivers.measured.sort_index()
        if len(measured.columns):
            filled = measured.where(measured >= 0).ffill().bfill()
            measured = filled.reindex(days, method="ffill").fillna(filled.iloc[0])
        return self.rivers._replace(measured=measured).boundary(days)

    def places(self, name: str) -> tuple[np.ndarray, bool]:
        """The segment, or -1, of each place of an output, and whether the places are cells."""
        main, foot = self.rivers.reaches.main, self.rivers.foot
        if name == "gauge_discharge":
            return self.rivers.gauges.segment, False
        return (foot, False) if main is None else (np.where(main < 0, -1, foot[main]), True)
