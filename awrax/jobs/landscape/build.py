"""The order of work: check everything, read the sources, derive the rest."""

from collections.abc import Mapping
from contextlib import ExitStack

import jax
import numpy as np
import xarray as xr

from awrax.base.progress import log
from awrax.inputs.grids.domain import Domain
from awrax.inputs.landscape.mask import has_weather, in_mask
from awrax.inputs.rasters.raster import Raster
from awrax.inputs.recipes import Recipe
from awrax.inputs.regridding.weather import previewed
from awrax.inputs.weather.forcing import index_forcing
from awrax.jobs.landscape.assembly import Layer, as_dataset
from awrax.jobs.landscape.cells import Cells
from awrax.jobs.landscape.gaps import check_fill, checked, filled
from awrax.jobs.landscape.opening import open_source
from awrax.jobs.landscape.outline import covered_enough, outline_shares
from awrax.jobs.landscape.rasters.layers import is_land
from awrax.jobs.landscape.reading import Reader, constant, reader_for
from awrax.jobs.landscape.sources.classes import with_classes
from awrax.jobs.landscape.weather import Weather
from awrax.settings.config import Config
from awrax.settings.landscape import Source
from awrax_kernels.awral.runoff import LEAST_REFERENCE_PRECIPITATION


def land_cells(
    config: Config, cells: Cells, weather: Weather | None, shown: bool
) -> tuple[Cells, dict[str, int]]:
    """The cells that have weather and are not masked, and how many of the rest there are."""
    left_out = {}

    def keep(land: np.ndarray, reason: str, key: str) -> Cells:
        if not land.any():
            raise config.error(key, f"leaves no land: every cell is {reason}")
        if count := int(np.count_nonzero(~land)):
            left_out[reason] = count
            log.info("%s cells are %s, and are taken as sea", f"{count:,}", reason)
        return cells.keep(land)

    cells = keep(in_mask(config, cells.domain), "outside inputs.mask", "inputs.mask")
    if weather:
        placed = previewed(weather.config, weather.found, cells.domain)
        index_forcing(placed, cells.domain)  # refuses what cannot be placed
        cells = keep(has_weather(placed, cells.domain), "without weather", "inputs.forcing")
    if mask := config.settings.landscape.mask:
        with ExitStack() as stack:
            raster = open_source(config, "mask", mask, None, stack).content
            if not isinstance(raster, Raster):
                raise config.error("landscape.mask", "must be a raster")
            cells = keep(
                is_land(raster, with_classes(config, "mask", mask), cells, shown),
                "masked",
                "landscape.mask",
            )
    return cells, left_out


def read_layers(
    config: Config,
    entries: Mapping[str, Source],
    arrays: Mapping[str, xr.DataArray],
    cells: Cells,
    shown: bool,
) -> tuple[dict[str, Layer], Cells, np.ndarray | None]:
    """Open every source before reading any raster.

    Clipped rasters leave only the cells that they reach, and give the share that they cover.
    """
    constants, domain = {}, cells.domain
    readers: dict[str, Reader] = {}
    with ExitStack() as stack:
        for entry, source in sorted(entries.items(), key=lambda each: each[0] == "dem"):
            if source.file:
                check_fill(config, entry, source, domain)
                opened = open_source(config, entry, source, arrays.get(entry), stack)
                readers[entry] = reader_for(config, entry, source, opened, cells, shown)
            elif entry == "dem":
                raise config.error("landscape.layers.dem", "must be a file")
            else:
                layer = constant(config, entry, source, domain.size)
                constants[entry] = checked(config, entry, entry, layer, domain)
        read = {entry: reader() for entry, reader in readers.items()}

    shares = outline_shares(config, entries, read) if cells.steps else None
    any_share = shares is not None and "min_cover" not in config.settings.landscape.model_fields_set
    kept = shares > 0 if shares is not None else np.ones(domain.size, bool)
    cells = cells.keep(kept)
    layers = {k: v._replace(values=v.values[..., kept]) for k, v in constants.items()}
    for entry, own in read.items():
        for name, layer in own.items():
            if name == entry or name not in entries:
                layer = layer if any_share else covered_enough(config, layer)
                layer = layer._replace(values=layer.values[..., kept], cover=None)
                layer = filled(config, name, entry, entries[entry], layer, cells.domain)
                layers[name] = checked(config, name, entry, layer, cells.domain)
    return layers, cells, None if shares is None else shares[kept]


def add_derived(
    config: Config, layers: dict[str, Layer], recipes: Mapping[str, Recipe], domain: Domain
) -> None:
    for name, recipe in recipes.items():
        with jax.enable_x64(True):
            values = np.asarray(recipe.make(*(layers[need].values for need in recipe.needs)))
        layer = Layer(values, f"{recipe.method}, from {', '.join(recipe.needs)}")
        if name == "pref" and (count := np.sum(values <= LEAST_REFERENCE_PRECIPITATION)):
            layer = layer._replace(
                caution=f"equation 1 is not positive in {count:,} cells of tight soil on steep "
                "ground, so almost no rain infiltrates there"
            )
        layers[name] = checked(config, name, name, layer, domain)


def add_from_weather(
    config: Config, layers: dict[str, Layer], weather: Weather, period: np.ndarray, domain: Domain
) -> None:
    if "windspeed" not in layers and "wind" in weather.found:
        wind = weather.mean_wind(domain, period)
        layers["windspeed"] = checked(config, "windspeed", "windspeed", wind, domain)
    if "meanPET" not in layers:
        pet = weather.mean_pet(as_dataset(layers, domain), domain, period)
        layers["meanPET"] = checked(config, "meanPET", "meanPET", pet, domain)
