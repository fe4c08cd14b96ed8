"""Whatever the inputs say of the land. A pretrained set uses it, and needs none of it."""

from collections.abc import Mapping
from contextlib import suppress

import jax.numpy as jnp
import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.accounting import account_for_maps
from awrax.inputs.grids.domain import GRID, LUMPED, PERCENTILE, Domain, domain_of, read_cells
from awrax.inputs.grids.geometry import cell_areas
from awrax.inputs.grids.ranges import infeasible, require_feasible
from awrax.inputs.grids.region import cell_at
from awrax.inputs.landscape.maps import (
    Landscape,
    Wanted,
    at_weather,
    chosen_cells,
    open_landscape,
    percentiles_of,
    stated_areas,
    without_filled_sea,
)
from awrax.inputs.landscape.site_layers import (
    checked_constant,
    layer_columns,
    site_places,
    warn_of_outranked,
)
from awrax.inputs.landscape.slope import slope_unit
from awrax.inputs.names import recognise
from awrax.inputs.normalise.sites import FACTS, read_register
from awrax.inputs.parameters.predictors import read_attributes
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax.settings.layers import LAYERS
from awrax_calibration.pretrained import (
    LAND,
    REFERENCE,
    REFERENCE_HEIGHTS,
    REFERENCE_PERCENTILES,
    TREES,
)
from awrax_kernels.awral import maps
from awrax_kernels.awral.physics import PHYSICS

Known = dict[str, np.ndarray]
"""Each `(cells,)`, with NaN where it is not known."""

DECLARED = LAYERS | {"area": FACTS["area"]}
TEXTURES = "clay", "sand", "clay_shallow", "sand_shallow"
_KEY = "inputs.landscape"


def surveyed_landscape(config: Config, wanted: Wanted) -> tuple[Landscape, Known]:
    """The set's own landscape on the run's cells, with NaN for unknown tree cover, and the rest.

    A cell takes each from the landscape's file, or else from `inputs.sites`, or else from
    `inputs.attributes`, or else from a constant.
    """
    stated, reader = config.settings.inputs.landscape, config.pretrained or config.model
    if wanted.given is not None or isinstance(stated, str):
        constants: Known = {}
        domain, mapped, title = _from_maps(config, wanted)
    else:
        constants = {k: checked_constant(config, k, v, DECLARED) for k, v in (stated or {}).items()}
        domain, mapped, title = _from_weather(config, constants, wanted), {}, ""
    for point in config.settings.region.points or ():
        cell_at(domain, point, config)
    if not domain.size:
        raise AwraxError(f"{config.label}: there are no land cells in the region of the run")
    if idle := [name for name in constants if name not in (*_read(config), *GRID, "height")]:
        log.warning("%s: %s has no effect on %s", _KEY, ", ".join(idle), reader)
    if "height" in constants and constants["height"][0]:
        constants.setdefault(
            "elevation", np.trapezoid(constants["height"]) / (len(constants["height"]) - 1)
        )

    tables = _from_sites(config, domain), _from_attributes(config, domain)
    for name in (each for each in constants if each in _read(config)):
        for table, key in zip(tables, ("inputs.sites", "inputs.attributes"), strict=True):
            warn_of_outranked(name, ~np.isnan(table.get(name, np.array(np.nan))), key)
    sources = mapped, *tables, constants, _from_place(config, domain, wanted.weather)
    known = {name: _first(name, sources, domain.size) for name in _read(config)}
    counts = {
        k: int(np.sum(~np.isnan(v))) for k, v in with_soil(known).items() if k in _used(config)
    }
    told = [
        k + f" (at {n:,} of {domain.size:,})" * (n < domain.size) for k, n in counts.items() if n
    ]
    if config.pretrained:
        log.info("%s", ", ".join([f"{reader} finds the parameters from the climate", *told]))

    layers = {name: np.full(domain.size, value, np.float32) for name, value in REFERENCE.items()}
    layers |= {TREES: known[TREES], "latitude": domain.per_cell("latitude")}
    if wanted.elevation:
        layers["elevation"] = _elevation(config, domain, known["elevation"])
    heights = np.repeat(np.array(REFERENCE_HEIGHTS)[:, np.newaxis], domain.size, axis=1)
    ids = domain.per_cell("catchment").tolist() if domain.dims == LUMPED else []
    areas = {id_: area for id_, area in zip(ids, known["area"].tolist(), strict=False) if area > 0}
    curve = heights, np.array(REFERENCE_PERCENTILES)
    return Landscape(domain, layers, *curve, 0, title, areas, PHYSICS["v5"].slope_unit), known


def _used(config: Config) -> tuple[str, ...]:
    return TREES, *(config.pretrained_set.land if config.pretrained else LAND)


def _read(config: Config) -> list[str]:
    return list(dict.fromkeys([TREES, *LAND, *_used(config), *TEXTURES]))


def _from_maps(config: Config, wanted: Wanted) -> tuple[Domain, Known, str]:
    names = [*filter(DECLARED.get, _read(config)), "height"]
    layers = [name for name in names if name != "area"]
    with open_landscape(config, wanted.given, layers) as (label, dataset, in_bureau_file):
        slope = recognise(dataset, ["slope"], label).get("slope")
        unit = None if slope is None else slope_unit(slope, label, in_bureau_file)
        dataset = at_weather(config, dataset, wanted.weather, label)
        # The first set never read other coordinates, and keeps its flows.
        named = ("area", "elevation") if config.pretrained in ("", "pretrained-1") else names
        dataset = dataset.reset_coords([k for k in named if k in dataset.coords])
        arrays = recognise(dataset, names, label)
        domain = chosen_cells(config, dataset, wanted.select, label)
        if not in_bureau_file:
            account_for_maps(label, dataset, arrays, {k: DECLARED[k] for k in names})
        if domain.dims == GRID and TREES not in arrays:
            domain = wanted.served(domain)
        elif domain.dims == GRID:
            if unit and unit.is_bureaus and not config.settings.inputs.mask:
                domain = without_filled_sea(domain, arrays[TREES], wanted, label)
            trees = np.broadcast_to(read_cells(domain, arrays[TREES], label), domain.size)
            domain = domain.keep(~np.isnan(trees))
        real = {k: v for k, v in arrays.items() if domain.size and not _is_stand_in(v, dataset)}
        known = {}
        for name, array in real.items():
            convert = conversion_for(array, DECLARED[name], label)
            convert = unit.to_percent if unit and name == "slope" else convert
            values = read_cells(domain, array, label, [PERCENTILE] * (name == "height"))
            known[name] = _possible(config, name, convert.apply(values), domain, label)
        if (heights := known.pop("height", np.zeros((1, 1))))[0].any():
            means = np.trapezoid(heights, percentiles_of(real["height"], label) / 100, axis=0)
            known.setdefault("elevation", means)
        return domain, known, str(dataset.attrs.get("title", ""))


def _is_stand_in(array: xr.DataArray, dataset: xr.Dataset) -> bool:
    """Whether `awrax landscape` made it from defaults, which describe no real place."""
    source = str(array.attrs.get("source", ""))
    made_from = (dataset.get(name) for name in source.rpartition(", from ")[2].split(", "))
    return source.startswith("default") or any(
        each is not None
        and each.name != array.name
        and str(each.attrs.get("source", "")).startswith("default")
        for each in made_from
    )


def _possible(
    config: Config, name: str, values: np.ndarray, domain: Domain, label: str
) -> np.ndarray:
    values = np.broadcast_to(values, (*values.shape[:-1], domain.size))
    if not (declared := DECLARED.get(name)):  # a predictor of the user's own
        return values
    if config.settings.inputs.invalid_cells == "skip":
        return np.where(infeasible(values, declared), np.nan, values)
    checked = np.where(np.isnan(values), declared.high, values)
    require_feasible(checked, declared, domain, label, "; correct it, or leave it blank")
    return values


def _from_weather(config: Config, constants: Known, wanted: Wanted) -> Domain:
    weather, select = wanted.weather, wanted.select
    if "catchment" in weather.coords:
        return chosen_cells(config, site_places(config, weather, constants), select, config.label)
    if not set(GRID) <= set(weather.dims):
        raise config.error(
            _KEY,
            "is required, because the weather is not on a grid of latitudes and longitudes; set "
            "inputs.own_grid = true, build the cells with awrax landscape, or name polygons in "
            "inputs.catchments",
        )
    axes = xr.Dataset(coords={dim: weather[dim].values for dim in GRID})
    return wanted.served(chosen_cells(config, axes, select, "inputs.forcing"))


def _from_sites(config: Config, domain: Domain) -> Known:
    if domain.dims != LUMPED:
        return {}
    ids = domain.per_cell("catchment").tolist()
    rows = list(map(read_register(config).of, ids))
    known = {k: np.array([row.get(k, np.nan) for row in rows]) for k in ("area", "elevation")}
    known["area"][known["area"] == 0] = np.nan
    if columns := layer_columns(config):
        listed = columns.read(ids)
        if idle := [name for name in columns.names if name not in (*_read(config), "height")]:
            log.warning(
                "%s: %s has no effect on %s", listed.label, ", ".join(idle), config.pretrained
            )
        if "height" in listed.layers and np.nanmax(np.abs(listed.layers["height"][0]), initial=0):
            means = np.trapezoid(listed.layers["height"], listed.percentiles / 100, axis=0)
            known["elevation"] = np.where(np.isnan(known["elevation"]), means, known["elevation"])
        known = listed.layers | known
    return known


def _from_attributes(config: Config, domain: Domain) -> Known:
    held, source = read_attributes(config, domain), config.settings.inputs.attributes or ""
    known = {
        name: _possible(config, name, held[name.lower()], domain, config.locate(source))
        for name in _read(config)
        if name.lower() in held
    }
    if source and config.pretrained and config.pretrained_set.networks and not known:
        log.warning(
            "%s: inputs.attributes has no effect, because it has none of %s",
            config.label, ", ".join(_used(config)),
        )  # fmt: skip
    return known


def _from_place(config: Config, domain: Domain, weather: xr.DataArray) -> Known:
    """What a cell's size, or the header of a site's weather, tells."""
    if domain.dims == GRID:
        if not config.settings.routing.is_on:  # the cells are then summed over unknown catchments
            return {}
        whole = domain_of(domain.coords if domain.uncropped is None else domain.uncropped, _KEY)
        with suppress(AwraxError):  # a single cell, or an uneven grid
            by_row = cell_areas(whole.keep(whole.cells[1] == 0), _KEY) / 1e6
            rows = whole.coords.indexes["latitude"].get_indexer(domain.per_cell("latitude"))
            return {"area": by_row[rows]}
        return {}
    ids, areas = domain.per_cell("catchment").tolist(), stated_areas(weather)
    known = {"area": np.array([areas.get(id_, np.nan) for id_ in ids])}
    if "elevation" in weather.coords and weather["elevation"].dims == LUMPED:
        known["elevation"] = weather["elevation"].to_series().rename(str).reindex(ids).to_numpy()
    return known


def _first(name: str, sources: tuple[Mapping[str, np.ndarray], ...], size: int) -> np.ndarray:
    values = np.full(size, np.nan)
    for source in sources:
        values = np.where(np.isnan(values), source.get(name, np.nan), values)
    return values


def with_soil(known: Known) -> Known:
    """Texture stands in for the shallow soil's water and conductivity."""
    clay, sand = (
        np.where(np.isnan(known[f"{k}_shallow"]), known[k], known[f"{k}_shallow"])
        for k in ("clay", "sand")
    )
    if np.isnan(clay).all():
        return known
    made = {
        "kssat": maps.saturated_conductivity(jnp.asarray(clay)),
        "ssfracAWC": maps.available_water(jnp.asarray(sand), jnp.asarray(clay)),
    }
    return known | {k: np.where(np.isnan(known[k]), v, known[k]) for k, v in made.items()}


def _elevation(config: Config, domain: Domain, known: np.ndarray) -> np.ndarray:
    """For heads, 0 serves. Air pressure and the lapse rate need the true height."""
    settings, unknown = config.settings, np.isnan(known)
    if unknown.any() and (settings.inputs.lapse_rate or "elevation" in settings.model.observed):
        key = "inputs.lapse_rate" if settings.inputs.lapse_rate else "model.observed"
        place = domain.describe(int(unknown.argmax()))
        raise config.error(key, f"needs an elevation at {place}; add it to the landscape")
    return np.nan_to_num(known)
