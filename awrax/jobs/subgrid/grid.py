"""Fit the lumped laws in every cell of a grid."""

import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import domain_of
from awrax.inputs.grids.region import limit_to_region
from awrax.inputs.landscape.maps import open_landscape
from awrax.inputs.names import recognise
from awrax.jobs.subgrid.results import Outcome, dataset, plain
from awrax.settings.config import Config
from awrax.store.schema import place_coords
from awrax.storms.infiltration import Cells, cells_of, fit_cells
from awrax.storms.scoring import log_scores, unfitted


def read_grid(config: Config, landscape: xr.Dataset | None, shown: bool) -> Cells:
    """The cells of `[region]` where the landscape has `k0sat`."""
    if landscape is None and not isinstance(config.settings.inputs.landscape, str):
        raise config.error("inputs.landscape", "is required for a grid, as a file")
    with open_landscape(config, landscape, ["k0sat"]) as (label, layers, _):
        if not (found := recognise(layers, ["k0sat"], label)):
            raise AwraxError(f"{label}: lacks k0sat, the conductivity of the top soil")
        domain = limit_to_region(domain_of(layers, label), config)
        cells = cells_of(config, domain, found["k0sat"], label, shown)
    return cells._replace(title=str(layers.attrs.get("title", "")))


def grid_experiment(
    config: Config, landscape: xr.Dataset | None, dem: xr.DataArray | None, shown: bool
) -> Outcome:
    """Maps of the power law and of the reference precipitation."""
    domain, _, title = cells = read_grid(config, landscape, shown)
    found, source = fit_cells(config, cells, dem, power_law=True, shown=shown)
    log_scores(found)
    warnings = unfitted(found)
    del found["pref_fits"]
    maps = {name: domain.unpack(values) for name, values in found.items()}
    results = dataset({domain.dims: maps}, place_coords(domain)).assign_attrs(index_source=source)
    if title:
        results.attrs["landscape_title"] = title
    medians = pd.DataFrame(found).astype(float).median().to_dict()
    return Outcome(results, plain({"cells": domain.size, "median": medians}), {}, warnings)
