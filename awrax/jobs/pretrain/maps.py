"""Maps as training data, and as predictors for sites that lack their own."""

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.gauges.observations import OBSERVED
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.names import labelled
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.parameters.pretrained.survey import DECLARED
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax.settings.pretrain import Source
from awrax_calibration.pretrained import PLACE, TREES
from awrax_calibration.pretraining.records import Series
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import FORCING

_MEANS = FORCING | OBSERVED | {"recharge": Variable("recharge", "mm d-1", "Recharge", 0, 50)}


def drawn_cells(config: Config, entry: Source) -> tuple[Series, Series]:
    """The places of random cells that have every one of `means`, and those in mm d-1."""
    maps = _read(config, entry, {key: _MEANS[name] for name, key in entry.means.items()})
    for name in (name for name, key in entry.means.items() if key not in maps):
        raise config.error(f"means.{name}", f"no file of maps has {entry.means[name]!r}")
    rain = maps[entry.means["precip"]].stack(cell=PLACE).dropna("cell")
    place = {name: rain[name].values for name in PLACE}
    means = {name: _at(maps[key], place) for name, key in entry.means.items()}
    if not len(whole := np.flatnonzero(np.isfinite([*means.values()]).all(axis=0))):
        raise config.error("means", "no cell has a value of each")
    drawn = np.sort(np.random.default_rng(0).permutation(whole)[: entry.cells])
    return {k: v[drawn] for k, v in place.items()}, {k: v[drawn] for k, v in means.items()}


def with_mapped(config: Config, entry: Source, known: Series) -> Series:
    wanted = {name: DECLARED.get(name) for name in (TREES, *config.pretrained_set.land)}
    mapped = {name: _at(array, known) for name, array in _read(config, entry, wanted).items()}
    return known | {
        name: np.where(np.isnan(own := known.get(name, np.nan)), values, own)
        for name, values in mapped.items()
    }


def _read(
    config: Config, entry: Source, wanted: dict[str, Variable | None]
) -> dict[str, xr.DataArray]:
    """Those that the files have, in their declared units."""
    found = {}
    for location in expand(config, "maps", entry.maps) if entry.maps else ():
        with open_gridded(location) as opened:
            dataset = with_standard_axes(opened)
            for name, declared in ((k, v) for k, v in wanted.items() if k in dataset):
                if {*(array := labelled(dataset[name])).dims} != {*PLACE}:
                    raise AwraxError(
                        f"{location}: {name} must be over latitude and longitude alone"
                    )
                values = array.values.astype(float)
                if declared:
                    values = conversion_for(array, declared, location).apply(values)
                    if (bad := infeasible(values, declared) & ~np.isnan(values)).any():
                        raise AwraxError(f"{location}: {complaint(declared, values[bad][0])}")
                found[name] = array.copy(data=values)
    return found


def _at(array: xr.DataArray, place: Series) -> np.ndarray:
    """In the cell that holds each place, or NaN off the map."""
    at = {}
    for axis in PLACE:
        index = array.indexes[axis]
        reach = np.abs(np.diff(index)).max(initial=0)
        at[axis] = index.get_indexer(place[axis], "nearest", tolerance=reach)
    values = array.transpose(*PLACE).values[tuple(at.values())]
    return np.where(np.min([*at.values()], axis=0) < 0, np.nan, values)
