"""Complete a landscape for lateral flow: transmissivities, fixed heads, and the grid of links."""

from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import Domain
from awrax.inputs.grids.geometry import cell_metres
from awrax.inputs.grids.ranges import read_layer, require_feasible
from awrax.inputs.landscape.maps import Landscape, checkable
from awrax.inputs.names import recognise
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.parameters.sets import Parameters
from awrax.settings.config import Config
from awrax_kernels.awral.variables import OPTIONAL_LANDSCAPE
from awrax_kernels.lateral.coupling import TRANSMISSIVITIES, fastest_rates
from awrax_kernels.lateral.flow import stable_rate, stages_for
from awrax_kernels.lateral.grid import Grid, make_grid


class Lateral(NamedTuple):
    grid: Grid
    stages: tuple[int, ...]
    """For each aquifer."""
    cells_slowed: int
    """Those whose transmissivity is more than the stages can carry."""


def with_aquifers(
    config: Config, land: Landscape, parameters: Parameters
) -> tuple[Landscape, Lateral]:
    """Add the layers that the config gives, and find how many stages a day needs."""
    asked, domain = config.settings.groundwater, land.domain
    mask = ~np.isnan(domain.unpack(np.zeros(domain.size)))
    sizes = cell_metres(domain, f"{config.label}: groundwater.lateral")
    grid, maps = make_grid(mask, *sizes), dict(land.maps)
    for name in TRANSMISSIVITIES[: 1 + asked.confined]:
        if isinstance(given := getattr(asked, name), str):
            maps[name] = _read_layer(name, config.locate(given), domain)
        elif given is not None:
            maps[name] = np.full(domain.size, given)
        elif name not in maps:
            raise config.error(
                f"groundwater.{name}", "is required: the landscape has no such layer"
            )

    if isinstance(asked.fixed_head, str):
        maps["fixed_head"] = _read_layer("fixed_head", config.locate(asked.fixed_head), domain)
    if asked.edges == "fixed-head":
        lowest = maps["elevation"] - np.trapezoid(land.heights, land.percentiles / 100, axis=0)
        level = asked.fixed_head if isinstance(asked.fixed_head, float) else lowest
        held = maps.get("fixed_head", np.full(domain.size, np.nan))
        on_edge = ~scipy.ndimage.binary_erosion(mask)[domain.cells]
        maps["fixed_head"] = np.where(on_edge & np.isnan(held), level, held)

    # The member with the least storage is the quickest.
    least = {name: values.min(axis=0) for name, values in parameters.items()}
    rates = fastest_rates(maps | least, grid, 1 + asked.confined)
    stages = tuple(min(stages_for(rate.max()), asked.max_stages) for rate in rates)
    slowed = np.any([rate > stable_rate(asked.max_stages) for rate in rates], axis=0)
    log.info("Lateral flow takes %s stages a day", " and ".join(map(str, stages)))
    if slowed.any():
        log.warning(
            "transmissivity is lowered in %d cells, first at %s, where heads level out faster than "
            "groundwater.max_stages = %d can follow",
            slowed.sum(), domain.describe(int(slowed.argmax())), asked.max_stages,
        )  # fmt: skip
    return land._replace(maps=maps), Lateral(grid, stages, int(slowed.sum()))


def _read_layer(name: str, location: str, domain: Domain) -> np.ndarray:
    declared = OPTIONAL_LANDSCAPE[name]
    with open_gridded(location) as dataset:
        array = recognise(with_standard_axes(dataset), [name], location).get(name)
        if array is None:
            raise AwraxError(f"{location}: has no variable {name}")
        values = read_layer(domain, array, declared, location)
    require_feasible(checkable(name, values), declared, domain, location)
    return values
