"""The cells that `--onto` regrids to: a landscape's, or catchment polygons."""

from dataclasses import replace
from functools import partial

import numpy as np

from awrax.inputs.formats.raw import Found
from awrax.inputs.grids.domain import Domain, domain_of, read_cells
from awrax.inputs.grids.outlines import as_sites
from awrax.inputs.job import terrain_of
from awrax.inputs.landscape.maps import Wanted, has_layers, open_landscape, read_landscape
from awrax.inputs.landscape.mask import in_mask
from awrax.inputs.landscape.other_models import has_every_layer
from awrax.inputs.names import recognise
from awrax.inputs.parameters.pretrained.survey import surveyed_landscape
from awrax.inputs.regridding.lapse import Terrain
from awrax.inputs.regridding.target import catchment_outlines
from awrax.inputs.regridding.weather import regridded
from awrax.settings.config import Config


def onto_cells(config: Config, found: Found) -> tuple[Found, Domain]:
    """The weather on the config's catchments or else its landscape, and every cell to store."""
    land, terrain = _land(config)
    every = tuple(np.indices(land.shape).reshape(len(land.dims), -1))
    return regridded(config, found, land, terrain), replace(land, cells=every)


def _land(config: Config) -> tuple[Domain, Terrain | None]:
    inputs = config.settings.inputs
    outlines = catchment_outlines(config)
    sites = as_sites(outlines) if outlines else None
    if inputs.stations and sites is None:  # uncropped, since a run may find its land by the store
        mapped = partial(has_layers, config, None)
        wanted = Wanted(elevation=bool(inputs.lapse_rate), has_inputs=mapped)
        is_whole = has_every_layer(config, wanted)
        land = read_landscape(config, wanted) if is_whole else surveyed_landscape(config, wanted)[0]
        return land.domain, terrain_of(config, None, land, False) if inputs.lapse_rate else None
    if inputs.lapse_rate and sites is None:
        land = read_landscape(config, Wanted(elevation=True))
        return land.domain.cropped(), terrain_of(config, None, land, part=False)
    if sites is not None:
        if inputs.lapse_rate:
            raise config.error(
                "inputs.lapse_rate",
                "polygons have no elevation, so convert cannot apply it; leave it out, or run "
                "from the files as they are",
            )
        domain = domain_of(sites.coords.to_dataset(), config.label)
        return replace(
            domain, coords=domain.coords.assign_coords(area=sites["area"].variable)
        ), None
    with open_landscape(config, None, ["f_tree"]) as (label, dataset, _):
        domain = domain_of(dataset, label)
        land_cells = in_mask(config, domain)
        for trees in recognise(dataset, ["f_tree"], label).values():
            land_cells = land_cells & ~np.isnan(read_cells(domain, trees, label))
    if not land_cells.any():
        raise config.error("--onto", f"{label} has no land cells")
    return domain.keep(land_cells).cropped(), None
