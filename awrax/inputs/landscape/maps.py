"""Read the landscape, which decides the cells of a run."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.accounting import account_for_maps
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import (
    GRID,
    LUMPED,
    PERCENTILE,
    Domain,
    axis_values,
    domain_of,
    read_cells,
)
from awrax.inputs.grids.geometry import cells_holding
from awrax.inputs.grids.ranges import infeasible, require_feasible
from awrax.inputs.grids.region import cell_at, limit_to_region
from awrax.inputs.landscape.bureau_hdf5 import is_bureau_landscape, read_bureau_landscape
from awrax.inputs.landscape.mask import in_mask
from awrax.inputs.landscape.slope import SlopeUnit, slope_unit
from awrax.inputs.names import recognise
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax_kernels.awral.variables import (
    LANDSCAPE,
    MAY_HAVE_GAPS,
    OPTIONAL_LANDSCAPE,
    required_landscape,
)
from awrax_kernels.lateral.coupling import TRANSMISSIVITIES

Selection = Callable[[Domain], Domain]

_DECLARED = LANDSCAPE | OPTIONAL_LANDSCAPE
_SKIP_ADVICE = (
    '; correct it, or leave such cells out with inputs.mask or inputs.invalid_cells = "skip"'
)
_NO_WEATHER = xr.DataArray()
CONTINENT_BOX = 681 * 841  # cells in the Bureau's grid, of which half are sea


class Landscape(NamedTuple):
    """The land cells and their maps."""

    domain: Domain
    maps: dict[str, np.ndarray]
    """Each `(cells,)` as the kernel takes it, with `latitude`."""
    heights: np.ndarray
    """`(points, cells)`, above each cell's lowest point."""
    percentiles: np.ndarray
    cells_skipped: int
    title: str
    areas: Mapping[str, float] = MappingProxyType({})
    """Of lumped catchments, in km2, where the weather states them."""
    slope_unit: float = 1.0
    """Percent in one unit of `maps["slope"]`."""
    is_bureaus: bool = False
    """Whether the maps are laid out as the Bureau's are."""


class Wanted(NamedTuple):
    """What a job asks of the landscape."""

    given: xr.Dataset | None = None
    """In place of its file."""
    daily_wind: bool = True
    elevation: bool = False
    """Whether that map is read too, or else taken from the hypsometric curves."""
    select: Selection | None = None
    """It may narrow the region's cells."""
    weather: xr.DataArray = _NO_WEATHER
    """Where it is at points, a grid gives the cells that hold them."""
    has_inputs: Callable[[Domain], np.ndarray] | None = None
    """The Bureau's maps are filled over the sea, so without a mask this tells their land."""

    def served(self, domain: Domain) -> Domain:
        return domain.keep(self.has_inputs(domain)) if self.has_inputs else domain


def layer_names(config: Config, wanted: Wanted) -> list[str]:
    """Those that AWRA-L needs."""
    needed = required_landscape(config.physics, wanted.daily_wind)
    return [name for name in needed if name not in ("latitude", PERCENTILE)]


def read_landscape(config: Config, wanted: Wanted) -> Landscape:
    """Land is where `f_tree` has a value, within any mask."""
    physics, names = config.settings.model.physics, layer_names(config, wanted)
    optional = ["elevation"] * wanted.elevation + _aquifer_layers(config)
    with open_landscape(config, wanted.given, names + optional) as (label, dataset, in_bureau_file):
        arrays = recognise(dataset, names + optional, label)
        if missing := [name for name in names if name not in arrays]:
            raise AwraxError(f"{label}: lacks {', '.join(missing)}, which {physics} physics needs")
        if not in_bureau_file:  # its units are known
            account_for_maps(label, dataset, arrays, {k: _DECLARED[k] for k in arrays})
        slope = slope_unit(arrays["slope"], label, in_bureau_file)
        dataset = at_weather(config, dataset, wanted.weather, label)
        arrays = recognise(dataset, names + optional, label)
        domain = chosen_cells(config, dataset, wanted.select, label)
        if slope.is_bureaus and domain.dims == GRID and not config.settings.inputs.mask:
            domain = without_filled_sea(domain, arrays["f_tree"], wanted, label)
        land = _packed(arrays, domain, slope, optional, config, label)
    title, areas = str(dataset.attrs.get("title", "")), stated_areas(wanted.weather)
    return land._replace(title=title, areas=areas, is_bureaus=slope.is_bureaus)


def at_weather(
    config: Config, dataset: xr.Dataset, weather: xr.DataArray, label: str
) -> xr.Dataset:
    """The layers of the weather's sites, if it has sites."""
    if "catchment" not in weather.coords:
        return dataset
    if config.settings.inputs.catchments:
        dataset = _for_polygons(dataset, weather, label)
    return _at_points(dataset, weather, label)


def chosen_cells(
    config: Config, dataset: xr.Dataset, select: Selection | None, label: str
) -> Domain:
    """Those in the region, the selection and the mask."""
    domain = limit_to_region(domain_of(dataset, label), config)
    domain = select(domain) if select else domain
    if not domain.size:
        raise AwraxError(f"{label}: has no cell in any of the catchments")
    return domain.keep(in_mask(config, domain))


@contextmanager
def open_landscape(
    config: Config, given: xr.Dataset | None, wanted: list[str]
) -> Iterator[tuple[str, xr.Dataset, bool]]:
    """Its label, its layers, and whether it is in the Bureau's layout."""
    source = config.settings.inputs.landscape
    if given is not None:
        yield "landscape", with_standard_axes(given), False
    elif not (source and isinstance(source, str)):
        other_way = 'is required, unless model.parameters = "pretrained-2"'
        raise config.error("inputs.landscape", "must name a file" if source else other_way)
    elif is_bureau_landscape(label := config.locate(source)):
        version = "v6" if config.settings.model.physics == "v6" else "v5"
        yield label, read_bureau_landscape(label, wanted, version), True
    else:
        with open_gridded(label) as dataset:
            yield label, with_standard_axes(dataset), False


def has_layers(config: Config, given: xr.Dataset | None, domain: Domain) -> np.ndarray:
    """Where some layer has a value. Stations give weather everywhere, so they show no coast."""
    if given is None and not isinstance(config.settings.inputs.landscape, str):
        return np.ones(domain.size, bool)
    with open_landscape(config, given, ["f_tree"]) as (label, dataset, _):
        maps = [each for each in dataset.values() if {*each.dims} == {*domain.dims}]
        known = [read_cells(domain, each.notnull(), label) for each in maps]
    return np.any(known, axis=0) if known else np.ones(domain.size, bool)


def without_filled_sea(domain: Domain, trees: xr.DataArray, wanted: Wanted, label: str) -> Domain:
    mapped = np.broadcast_to(~np.isnan(read_cells(domain, trees, label)), domain.size)
    if not wanted.has_inputs or not mapped.any():
        return domain
    land, served = domain.keep(mapped), wanted.has_inputs(domain.keep(mapped))
    if served.any() and not served.all():
        log.warning(
            "%s: %s of its cells have no weather or no starting state, and are taken as sea "
            "(the first is at %s); inputs.mask says which cells are land",
            label, f"{np.count_nonzero(~served):,}", land.describe(int(served.argmin())),
        )  # fmt: skip
        return land.keep(served)
    if land.size == np.prod(domain.shape) >= CONTINENT_BOX:
        log.warning("%s: has values over the sea, which is run too; set inputs.mask", label)
    return domain


def _for_polygons(dataset: xr.Dataset, sites: xr.DataArray, label: str) -> xr.Dataset:
    """A lumped landscape takes from the polygons the places that it lacks."""
    if "catchment" not in dataset.dims:
        log.warning(
            "%s: is a grid, so each catchment takes the one cell at its centre; for means over "
            "the polygons, build a lumped landscape with landscape.catchments",
            label,
        )
    elif "latitude" not in dataset.coords:
        ids = axis_values(dataset["catchment"], label)
        if absent := np.setdiff1d(ids, sites.values).tolist():
            raise AwraxError(f"{label}: catchment {absent[0]} has no latitude, and no polygon")
        places = sites.sel(catchment=ids)
        return dataset.assign_coords({dim: (LUMPED, places[dim].values) for dim in GRID})
    return dataset


def _at_points(dataset: xr.Dataset, weather: xr.DataArray, label: str) -> xr.Dataset:
    if "catchment" in dataset.dims or not set(GRID) <= set(weather.coords):
        return dataset
    grid, ids = domain_of(dataset, label), weather["catchment"].values
    latitude, longitude = (np.broadcast_to(weather[dim].values, len(ids)) for dim in GRID)
    cell = cells_holding(grid, latitude, longitude, label)
    at = {
        dim: xr.DataArray(each[cell], dims=LUMPED)
        for dim, each in zip(GRID, grid.cells, strict=True)
    }
    points = dataset.isel(at).assign_coords(catchment=ids)
    trees = recognise(points, ["f_tree"], label).get("f_tree")
    if (lost := (cell < 0) | (trees is not None and np.isnan(trees.values))).any():
        raise AwraxError(f"{label}: has no land cell at the weather's site {ids[lost][0]}")
    return points


def stated_areas(weather: xr.DataArray) -> dict[str, float]:
    if not {"area", *LUMPED} <= {*weather.coords} or weather["area"].attrs.get("units") != "km2":
        return {}
    return {str(id_): area for id_, area in weather["area"].to_series().dropna().items()}


def _aquifer_layers(config: Config) -> list[str]:
    """Those that lateral flow reads, and that the config does not give itself."""
    groundwater = config.settings.groundwater
    names = [*TRANSMISSIVITIES[: 1 + groundwater.confined], "fixed_head"] * groundwater.lateral
    return [name for name in names if getattr(groundwater, name) is None]


def _packed(
    arrays: Mapping[str, xr.DataArray],
    domain: Domain,
    slope: SlopeUnit,
    optional: list[str],
    config: Config,
    label: str,
) -> Landscape:
    percentiles, layers = percentiles_of(arrays["height"], label), {}
    for name, array in arrays.items():
        convert = conversion_for(array, _DECLARED[name], label)
        values = read_cells(domain, array, label, [PERCENTILE] if name == "height" else [])
        values = np.broadcast_to(values, (*values.shape[:-1], domain.size))
        if name == "slope":
            kernel_slope = slope.for_kernel(config, values)
        layers[name] = convert.apply(values)

    land = ~np.isnan(layers["f_tree"])
    others = [
        ~np.isnan(np.atleast_2d(v)[0]) for k, v in layers.items() if k not in ("f_tree", *optional)
    ]
    if lost := np.count_nonzero(np.all(others, axis=0) & ~land):
        log.warning("%s: %d cells have every layer but f_tree, and are taken as sea", label, lost)
    skipped = 0
    if config.settings.inputs.invalid_cells == "skip":
        valid = land & ~_falling(layers["height"])
        for name, values in layers.items():
            bad = infeasible(checkable(name, values), _DECLARED[name])
            valid &= ~np.atleast_2d(bad).any(axis=0)
        skipped, land = int(land.sum() - valid.sum()), valid
        if skipped:
            log.warning("%s: left out %d cells with missing or impossible values", label, skipped)

    domain = domain.keep(land)
    for point in config.settings.region.points or ():
        cell_at(domain, point, config)
    if not domain.size:
        raise AwraxError(f"{label}: has no land cells in the region of the run")
    layers = {name: values[..., land] for name, values in layers.items()}
    for name, values in layers.items():
        require_feasible(checkable(name, values), _DECLARED[name], domain, label, _SKIP_ADVICE)
    heights = layers.pop("height").astype(np.float64)
    if (falling := _falling(heights)).any():
        place = domain.describe(int(falling.argmax()))
        raise AwraxError(f"{label}: height falls as the percentile rises at {place}{_SKIP_ADVICE}")

    # The cell is dry below its lowest listed point, and under water above its highest.
    ends = int(percentiles[0] > 0), int(percentiles[-1] < 100)
    heights = np.pad(heights, (ends, (0, 0)), "edge")
    percentiles = np.pad(percentiles, ends, constant_values=(0, 100))
    if "elevation" in optional and "elevation" not in layers:
        if not heights[0].any():
            log.warning(
                "%s: has no elevation, and every height starts from 0, so all land is "
                "taken to rise from sea level",
                label,
            )
        layers["elevation"] = np.trapezoid(heights, percentiles / 100, axis=0)
    heights = heights - heights[0]
    maps = layers | {"slope": kernel_slope[land], "latitude": domain.per_cell("latitude")}
    return Landscape(
        domain, maps, heights, percentiles, skipped, "", slope_unit=slope.divisor(config)
    )


def checkable(name: str, values: np.ndarray) -> np.ndarray:
    """A layer without the gaps that it is meant to have."""
    return np.where(np.isnan(values), 0, values) if name in MAY_HAVE_GAPS else values


def _falling(heights: np.ndarray) -> np.ndarray:
    return np.asarray((heights[1:] < heights[:-1]).any(axis=0))


def percentiles_of(height: xr.DataArray, label: str) -> np.ndarray:
    if PERCENTILE not in height.dims or PERCENTILE not in height.coords:
        raise AwraxError(f"{label}: height needs a {PERCENTILE} dimension with its values")
    values = height[PERCENTILE].values.astype(float)
    in_range = not infeasible(values, LANDSCAPE[PERCENTILE]).any()
    if len(values) < 2 or not in_range or (np.diff(values) <= 0).any() or values[-1] <= 1:
        raise AwraxError(f"{label}: {PERCENTILE} must rise from 0 to 100")
    return values
