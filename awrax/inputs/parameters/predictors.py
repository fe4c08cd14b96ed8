"""What a learned mapping sees of each cell: landscape layers, and `inputs.attributes`."""

from functools import partial

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.locations import is_table
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.domain import LUMPED, Domain, read_cells
from awrax.inputs.grids.packing import is_gap_marker
from awrax.inputs.landscape.maps import Landscape
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.settings.config import Config
from awrax_kernels.awral.variables import LANDSCAPE

Predictors = dict[str, np.ndarray]
"""Each `(cells,)`, under a name such as `landscape.slope` or `attributes.aridity`."""


def read_predictors(config: Config, land: Landscape) -> Predictors:
    """Every layer but latitude, the relief, and every numeric attribute. Gaps are NaN."""
    own = [each.name for each in config.land_model.MAPS]
    layers = {k: v for k, v in land.maps.items() if k in (*LANDSCAPE, *own) and k != "latitude"}
    if (
        config.edition > 1 and "slope" in layers
    ):  # edition 1's mappings learned from slope as the kernel took it
        layers["slope"] = _percent(land)
    found = {f"landscape.{k}": v for k, v in (layers | {"relief": land.heights[-1]}).items()}
    found |= {f"attributes.{k}": v for k, v in read_attributes(config, land.domain).items()}
    return {
        name: np.broadcast_to(values, land.domain.size).astype(float)
        for name, values in found.items()
    }


def read_attributes(config: Config, domain: Domain) -> Predictors:
    """The numbers of `inputs.attributes`, under names in lower case."""
    if not (source := config.settings.inputs.attributes):
        return {}
    location = config.locate(source)
    read = partial(_from_table, config) if is_table(location) else _from_maps
    return {
        name.lower(): np.where(np.isfinite(values) & ~is_gap_marker(values), values, np.nan)
        for name, values in read(location, domain).items()
    }


def _percent(land: Landscape) -> np.ndarray:
    """Rounded, so that equal slopes rank alike in whichever unit they came."""
    return (land.maps["slope"].astype(float) * land.slope_unit).astype(np.float32)


def _from_maps(location: str, domain: Domain) -> Predictors:
    with open_gridded(location) as dataset:
        arrays = with_standard_axes(dataset).items()
        maps = {
            k: v for k, v in arrays if set(v.dims) == set(domain.dims) and v.dtype.kind in "fiub"
        }
        if not maps:
            raise AwraxError(
                f"{location}: has no numeric variable over {' and '.join(domain.dims)}"
            )
        return {str(k): read_cells(domain, v, location).astype(float) for k, v in maps.items()}


def _from_table(config: Config, location: str, domain: Domain) -> Predictors:
    if domain.dims != LUMPED:
        raise AwraxError(f"{location}: a grid needs its attributes as netCDF maps, not as a table")
    table = read_table(config, location)
    rows = pd.Index(table.ids()).get_indexer(pd.Index(domain.per_cell("catchment")))
    if (rows < 0).any():
        raise AwraxError(
            f"{location}: has no row for {domain.describe(int(np.argmax(rows < 0)))}; ids must "
            "match to the letter, with any leading zeros"
        )
    others = [str(name) for name in table.cells if name not in table.read]
    if words := [name for name in others if not table.is_numeric(name)]:
        log.info("%s: columns of text are not predictors: %s", location, ", ".join(words))
    return {name: table.numbers(name)[rows] for name in others if name not in words}
