"""`awrax.landscape`: a landscape file from rasters, tables and constants."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from awrax.base.progress import log, warn_of
from awrax.inputs.parameters.sets import with_fitted_options
from awrax.inputs.recipes import from_texture, recipes_for, require_enough, supplied, unused
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.landscape import build
from awrax.jobs.landscape.assembly import as_dataset, summary_of, valid_cells
from awrax.jobs.landscape.cells import (
    choose_cells,
    require_room_for_layers,
    takes_cells_from_forcing,
    takes_extent_from_raster,
)
from awrax.jobs.landscape.fitted_pref import fitted_pref
from awrax.jobs.landscape.outline import OUTSIDE, basin_table
from awrax.jobs.landscape.page import landscape_page
from awrax.jobs.landscape.weather import Weather, blank_layers, open_forcing, over_polygons
from awrax.settings.config import Config, ConfigSource, load_config
from awrax.settings.landscape import Source
from awrax.settings.layers import DEFAULTS, MODEL_LAYERS
from awrax.store.folder import result_folder


def landscape(
    config: ConfigSource = None,
    *,
    layers: Mapping[str, xr.DataArray] | None = None,
    forcing: GivenForcing | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Build a landscape, and return it as `awrax.run` takes it.

    With `output.path` set, that folder gets `landscape.nc`, `summary.json` and `report.html`.
    Arguments not listed here are those of `awrax.run`.

    Args:
        layers: Arrays by name, each used in place of that entry of `landscape.layers`.
    """
    arrays = {name: each for name, each in (layers or {}).items() if isinstance(each, xr.DataArray)}
    changes = dict(overrides or {}) | {
        f"landscape.layers.{name}": {"file": "(array)"} if name in arrays else each
        for name, each in (layers or {}).items()
    }
    loaded = with_fitted_options(load_config(config, changes))
    if loaded.pretrained:
        loaded = _with_defaults(load_config(config, changes), forcing is not None)
    entries = {name: source for name, source in loaded.settings.landscape.layers if source}
    given = ["inputs.forcing"] * (forcing is not None)
    with result_folder(loaded, "landscape", False, overwrite, given) as folder:
        weather = None
        if (
            takes_cells_from_forcing(loaded)
            and forcing is None
            and not loaded.settings.inputs.forcing
        ):
            raise loaded.error("landscape", "needs cell_size, grid, catchments or inputs.forcing")
        if takes_cells_from_forcing(loaded) or (
            (forcing is not None or loaded.settings.inputs.forcing) and "meanPET" not in entries
        ):
            found = open_forcing(loaded, forcing)
            weather = Weather(over_polygons(loaded, found), forcing, found, progress)
        result, tables = _built(loaded, entries, arrays, weather, progress)
        page = partial(landscape_page, result, summary := summary_of(result))
        folder.write({"landscape.nc": result, **tables, "report.html": page}, summary)
    return result


def _with_defaults(config: Config, has_forcing: bool) -> Config:
    """Pretrained parameters need no layer, and pass over those that are marked as defaults."""
    layers = config.settings.landscape.layers
    given = supplied([name for name, source in layers if source])
    given |= {"meanPET"} if has_forcing or config.settings.inputs.forcing else set()
    lacking = [k for k in MODEL_LAYERS if k in DEFAULTS and k not in given | from_texture(given)]
    layers = layers.model_copy(update=dict.fromkeys(lacking, Source(value="default")))
    return config.with_values("landscape", layers=layers).with_values("model", parameters=None)


def _built(
    config: Config,
    entries: dict[str, Source],
    arrays: Mapping[str, xr.DataArray],
    weather: Weather | None,
    shown: bool,
) -> tuple[xr.Dataset, dict[str, pd.DataFrame]]:
    fitted = [name for name, source in entries.items() if source.value == "subgrid"]
    if wrong := [name for name in fitted if name != "pref"]:
        raise config.error(f"landscape.layers.{wrong[0]}", 'only pref can be "subgrid"')
    cells = choose_cells(config, weather.found if weather else None, arrays)
    require_room_for_layers(config, cells)
    cells, left_out = build.land_cells(config, cells, weather, shown)
    domain = cells.domain

    has_wind = bool(weather and "wind" in weather.found)
    given = supplied(entries) | ({"meanPET"} if weather else set())
    recipes = recipes_for(config, given, domain)
    require_enough(config, given, recipes, has_wind)
    idle = unused(entries, recipes)
    warnings = [f"{name} is not used, because all that it would make is given" for name in idle]
    if weather:
        period = weather.period(as_dataset(blank_layers(domain.size), domain))

    log.info("Building %s cells", f"{domain.size:,}")
    sources = {name: source for name, source in entries.items() if name not in (*idle, *fitted)}
    layers, cells, shares = build.read_layers(config, sources, arrays, cells, shown)
    if outside := domain.size - cells.domain.size:
        left_out[OUTSIDE], domain = outside, cells.domain
        recipes = recipes_for(config, given, domain)
        if not takes_extent_from_raster(config):  # or else that is what was asked for
            warnings.append(f"left out {outside:,} cells that the rasters do not reach")
    build.add_derived(config, layers, recipes, domain)
    if fitted:
        layers["pref"] = fitted_pref(config, layers["k0sat"], domain, shown)
    if not valid_cells(layers).any():
        raise config.error("landscape.layers", "no cell has a value in every layer")
    if weather:
        build.add_from_weather(config, layers, weather, period, domain)

    if skipped := int((~valid_cells(layers)).sum()):
        left_out["invalid"] = skipped
        warnings.append(f"left out {skipped:,} cells with missing or impossible values")
    for name, layer in layers.items():
        warnings += [f"{name}: {layer.filled:,} cells are filled"] if layer.filled else []
        warnings += [layer.caution] if layer.caution and layer.caution not in warnings else []
    warn_of(warnings)
    titles = {
        "title": config.settings.landscape.title,
        "forcing_title": weather.found["precip"][0].title if weather else "",
    }
    result = as_dataset(layers, domain).assign_attrs(
        {key: title for key, title in titles.items() if title},
        config=json.dumps(config.settings.recorded_by("landscape"), default=str),
        cells_left_out=json.dumps(left_out),
        warnings=json.dumps(warnings),
    )
    if shares is None:
        return result, {}
    return result, {"basin.csv": basin_table(cells, shares, valid_cells(layers))}
