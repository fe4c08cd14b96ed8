"""A job with its rivers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from awrax.inputs.grids.domain import GRID
from awrax.inputs.job import Job
from awrax.rivers.network import Rivers, housed
from awrax_kernels.awral.variables import Variable
from awrax_kernels.routing.basin import PARAMETERS, scheduled


@dataclass(frozen=True, kw_only=True)
class RoutedJob(Job):
    rivers: Rivers
    outputs: tuple[str, ...] = ()
    """All that a run writes, of the land and of the river."""
    river_state: Mapping[str, np.ndarray] = field(default_factory=dict)
    """As `rivers.state` describes it, before a run's first day."""
    is_replay: bool = False
    """Whether the forcing's `precip` is stored runoff, and there is no land to run."""

    @property
    def states(self) -> dict[str, Variable]:
        return {} if self.is_replay else super().states

    @property
    def river_parameters(self) -> dict[str, np.ndarray]:
        return {name: self.parameters[name] for name in PARAMETERS if name in self.parameters}

    def segment_places(self) -> np.ndarray:
        """Latitudes and longitudes. A reach that its table does not place lies at its unit."""
        rivers = self.rivers
        places = np.array([rivers.reaches.latitude, rivers.reaches.longitude])[:, rivers.reach]
        if not np.isnan(places).any() or "longitude" not in self.domain.coords:
            return places
        units = np.array([self.domain.per_cell(axis) for axis in GRID])
        return np.where(np.isnan(places), units[:, rivers.basin.home], places)

    def above_gauges(self, ids: list[str]) -> Self:
        """With only some gauges, and the segments and cells that feed them."""
        rivers, whole = self.rivers, self.rivers.basin
        rows = [rivers.gauges.ids.index(each) for each in ids]
        kept = rivers.above(rivers.gauges.segment[rows])
        basin, number = scheduled(whole, kept)
        cells = np.unique(basin.drains.cell)
        home = np.searchsorted(cells, basin.home)
        home = np.where(np.isin(basin.home, cells), home, -1)  # or else it feeds no gauge
        drains = basin.drains._replace(cell=np.searchsorted(cells, basin.drains.cell))
        gauges = rivers.gauges._make([ids, *(each[rows] for each in rivers.gauges[1:])])
        rivers = rivers._replace(
            basin=basin._replace(drains=drains, home=housed(basin.downstream, home)),
            reach=rivers.reach[kept][basin.network.order],
            foot=number[rivers.foot],
            gauges=gauges._replace(segment=number[gauges.segment]),
            measured=rivers.measured.loc[:, kept[whole.inlets]],
            demands=rivers.demands[:, kept[whole.takers]],
        )

        def own(values: np.ndarray) -> np.ndarray:
            return values[..., cells] if values.shape[-1] > 1 else values

        land, stored = self.landscape, whole.network.order[kept]
        return replace(
            self,
            rivers=rivers,
            river_state={k: v[:, stored] for k, v in self.river_state.items()},
            landscape=land._replace(
                domain=land.domain.keep(cells),
                maps={name: own(values) for name, values in land.maps.items()},
                heights=own(land.heights),
            ),
            parameters={name: own(values) for name, values in self.parameters.items()},
            state=self.state and self.state._replace(values=own(self.state.values)),
            climate=self.climate
            and self.climate._replace(values={k: own(v) for k, v in self.climate.values.items()}),
            climatology={name: own(values) for name, values in self.climatology.items()},
        )
