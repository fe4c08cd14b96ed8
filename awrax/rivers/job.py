"""Where a job's rivers lie, and the part of them that feeds some gauges."""

from dataclasses import replace

import numpy as np

from awrax.inputs.grids.domain import GRID
from awrax.inputs.job import Job
from awrax.inputs.reaches import Gauges
from awrax.rivers.network import housed
from awrax_kernels.routing.basin import scheduled


def segment_places(job: Job) -> np.ndarray:
    """Latitudes and longitudes. A reach that its table does not place lies at its unit."""
    rivers = job.rivers
    places = np.array([rivers.reaches.latitude, rivers.reaches.longitude])[:, rivers.reach]
    if not np.isnan(places).any() or "longitude" not in job.domain.coords:
        return places
    units = np.array([job.domain.per_cell(axis) for axis in GRID])
    return np.where(np.isnan(places), units[:, rivers.basin.home], places)


def above_gauges(job: Job, ids: list[str]) -> Job:
    """With only some gauges, and the segments and cells that feed them."""
    rivers, whole = job.rivers, job.rivers.basin
    rows = [rivers.gauges.ids.index(each) for each in ids]
    kept = rivers.above(rivers.gauges.segment[rows])
    basin, number = scheduled(whole, kept)
    cells = np.unique(basin.drains.cell)
    home = np.searchsorted(cells, basin.home)
    home = np.where(np.isin(basin.home, cells), home, -1)  # or else it feeds no gauge
    drains = basin.drains._replace(cell=np.searchsorted(cells, basin.drains.cell))
    gauges = Gauges(ids, *(each[rows] for each in rivers.gauges[1:]))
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

    land, stored = job.landscape, whole.network.order[kept]
    return replace(
        job,
        network=rivers,
        river_state={k: v[:, stored] for k, v in job.river_state.items()},
        landscape=land._replace(
            domain=land.domain.keep(cells),
            maps={name: own(values) for name, values in land.maps.items()},
            heights=own(land.heights),
        ),
        parameters={name: own(values) for name, values in job.parameters.items()},
        state=job.state and job.state._replace(values=own(job.state.values)),
        climate=job.climate
        and job.climate._replace(values={k: own(v) for k, v in job.climate.values.items()}),
        climatology={name: own(values) for name, values in job.climatology.items()},
    )
