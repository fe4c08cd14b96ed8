"""A landscape for a routed run that names none: cells over the rasters, with the DEM's terrain."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log, quietly
from awrax.inputs.constants import constant_landscape
from awrax.inputs.formats.raw import Found
from awrax.inputs.grids.domain import GRID, PERCENTILE, Domain, domain_of
from awrax.inputs.grids.geometry import EARTH_RADIUS, cells_holding
from awrax.inputs.landscape.mask import has_weather
from awrax.inputs.landscape.mean_pet import mean_pet
from awrax.inputs.landscape.site_layers import checked_constant
from awrax.inputs.normalise.sites import station_variables
from awrax.inputs.parameters.sets import GivenParameters, with_any_pretrained, with_fitted_edition
from awrax.inputs.rasters.terrain import slope
from awrax.inputs.regridding.own_grid import cell_places
from awrax.inputs.regridding.source import source_grid
from awrax.inputs.regridding.weather import previewed
from awrax.inputs.weather.opening import GivenForcing, find_forcing
from awrax.rivers.directions import NO_DATA
from awrax.rivers.rasters import heights_of, network_raster, read_directions, values_at
from awrax.settings.config import Config
from awrax.settings.layers import DEFAULTS, LAYERS
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.weather.variables import has_daily_wind

PERCENTILES = np.linspace(0, 100, 11)
MOST_CELLS = 5e7


def assumed_landscape(
    config: Config, forcing: GivenForcing | None = None, parameters: GivenParameters | None = None
) -> xr.Dataset | None:
    """None where a file gives the landscape, or the network is no raster.

    Layers that the DEM does not give are the constants of `inputs.landscape`, or stand-ins.
    """
    routing, stated = config.settings.routing, config.settings.inputs.landscape
    if isinstance(stated, str) or not (routing.flow_directions or routing.dem):
        return None
    with quietly():  # opening the job says it all again
        config = with_any_pretrained(with_fitted_edition(config, parameters), parameters)
        found = find_forcing(config, forcing)
    if "precip" in station_variables(config, found):
        if not routing.cell_size:
            raise config.error("routing.cell_size", "is required, since stations have no cells")
    elif "catchment" in found["precip"][0].array.coords:
        return None
    key = "flow_directions" if routing.flow_directions else "dem"
    with quietly(), network_raster(config, key) as raster:
        valid = (
            ~np.isnan(heights_of(raster)) if key == "dem" else read_directions(config)[1] != NO_DATA
        )
    latitude, longitude = raster.to_degrees(*np.add(np.nonzero(valid), 0.5))
    label, grid = f"{config.label}: routing", _grid(config, found, latitude, longitude)
    cells = cells_holding(grid, latitude, longitude, label)
    held = np.isin(np.arange(grid.size), cells)
    if 2 * held.sum() >= (cells >= 0).sum():  # a pixel may cover several cells
        held |= values_at(raster, valid, *map(grid.per_cell, GRID)) > 0
    domain = grid.keep(held)
    if domain.size:
        domain = domain.keep(has_weather(previewed(config, found, domain), domain))
    if not domain.size:
        raise config.error(
            "inputs.forcing", f"has no weather over {raster.label}; check both, and inputs.crs"
        )
    layers = _terrain(config, domain, label) if routing.dem else {}
    if config.pretrained or config.settings.model.physics not in PHYSICS:
        return _surveyed(config, domain, layers, stated or {})
    if "pet" in found:
        layers["meanPET"] = mean_pet(
            previewed(config, {"pet": found["pet"]}, domain)["pet"], domain
        )
    layers = {name: values for name, values in layers.items() if name not in (stated or {})}

    # One site takes the constants and stand-ins, and then the cells take their own values.
    means = {name: values.mean(axis=-1).tolist() for name, values in layers.items()}
    for_one = config.with_values("inputs", landscape=means | (stated or {}), sites=None)
    site = xr.DataArray([0], {"catchment": ["all"], "latitude": ("catchment", [0])}, "catchment")
    one = constant_landscape(for_one, site, has_daily_wind(found))
    assert one is not None
    landscape = xr.Dataset(coords=domain.coords.coords, attrs=one.attrs)
    for name, array in one.items():
        values = np.broadcast_to(layers.get(str(name), array), (*array.shape[:-1], domain.size))
        landscape[name] = (*array.dims[:-1], *GRID), domain.unpack(values), array.attrs
    return landscape.assign_coords({PERCENTILE: one[PERCENTILE].values})


def _surveyed(
    config: Config, domain: Domain, terrain: dict[str, np.ndarray], stated: dict[str, Any]
) -> xr.Dataset:
    """Only what is known, for a pretrained set. Unknown tree cover still marks the land."""
    known = {name: checked_constant(config, name, value, LAYERS) for name, value in stated.items()}
    layers = {"f_tree": np.array(DEFAULTS["f_tree"])} | terrain | known
    landscape = xr.Dataset(coords=domain.coords.coords)
    for name in (each for each in layers if each in LAYERS and each != "height"):
        attrs = {"units": LAYERS[name].unit}
        attrs |= {} if name in (*terrain, *known) else {"source": "default"}
        landscape[name] = GRID, domain.unpack(layers[name] + np.zeros(domain.size)), attrs
    return landscape


def _grid(config: Config, found: Found, latitude: np.ndarray, longitude: np.ndarray) -> Domain:
    """The weather's, or else one of `routing.cell_size` that holds some places."""
    rain, size = found["precip"][0], config.settings.routing.cell_size
    if not size and set(GRID) <= set(rain.array.dims):
        return domain_of(rain.array.coords.to_dataset(), rain.label)
    if not size:
        if not (source := source_grid(rain.array, rain.label, config.settings.inputs)):
            raise AwraxError(f"{rain.label}: {rain.array.name} is on no grid that has coordinates")
        km = np.sqrt(np.nanmedian(cell_places(source)[2]))
        size = float(f"{np.degrees(km / EARTH_RADIUS):.1g}")
        log.info(
            "The cells are of %g degrees, about the weather's size; routing.cell_size sets another",
            size,
        )
    longitude = longitude % 360 if np.ptp(longitude) > 180 else longitude
    # Two cells along an axis show their size.
    north, east = (
        (size * np.arange(np.floor(at.min() / size) + 0.5, at.max() / size + 1.5)).round(10)
        for at in (latitude, longitude)
    )
    if len(north) * len(east) > MOST_CELLS:
        raise config.error("routing.cell_size", f"gives {len(north) * len(east):,} cells; raise it")
    axes = {"latitude": north[north <= 90][::-1], "longitude": east}
    return domain_of(xr.Dataset(coords=axes), config.label)


def _terrain(config: Config, domain: Domain, label: str) -> dict[str, np.ndarray]:
    """A cell that the DEM does not reach takes the others' median."""
    with network_raster(config, "dem") as raster:
        heights = heights_of(raster)
        window = [slice(0, size) for size in raster.shape]
        slopes = slope(np.pad(heights, 1, constant_values=np.nan), raster, *window)
    at = np.nonzero(~np.isnan(heights))
    cell = cells_holding(domain, *raster.to_degrees(*np.add(at, 0.5)), label)
    if (cell < 0).all():
        raise config.error("routing.dem", "has no height on the rivers of routing.flow_directions")
    pixels = pd.DataFrame({"elevation": heights[at], "slope": slopes[at]}).groupby(cell)
    curves = pixels["elevation"].quantile(PERCENTILES / 100).unstack()

    def by_cell(table: pd.DataFrame) -> np.ndarray:
        table = table.reindex(range(domain.size))
        return table.fillna(table.median()).fillna(0).to_numpy(float).T

    elevation, mean_slope = by_cell(pixels.mean())
    height = np.maximum.accumulate(by_cell(curves))
    return {"elevation": elevation, "slope": mean_slope, "height": height}
