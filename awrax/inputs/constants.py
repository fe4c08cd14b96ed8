"""A landscape from constants in the config and columns of `inputs.sites`, for lumped catchments."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.raw import Opened
from awrax.inputs.grids.domain import LUMPED, PERCENTILE, domain_of
from awrax.inputs.landscape.mean_pet import mean_pet
from awrax.inputs.landscape.site_layers import (
    LayerColumns,
    SiteLayers,
    checked_constant,
    layer_columns,
    site_places,
    warn_of_outranked,
)
from awrax.inputs.recipes import Recipe, recipes_for
from awrax.inputs.regridding.weather import previewed
from awrax.settings.config import Config
from awrax.settings.layers import LAYERS, MODEL_LAYERS, defaults_of
from awrax_kernels.awral.variables import required_landscape

Layers = dict[str, np.ndarray]

KEY = "inputs.landscape"


def constant_landscape(
    config: Config, weather: xr.DataArray, daily_wind: bool, pet: Sequence[Opened] = ()
) -> xr.Dataset | None:
    """None where the config names a file.

    A site takes each layer from its row of `inputs.sites`, or else from a constant, or else from
    the layer's ingredients, or else a stand-in.
    """
    stated = config.settings.inputs.landscape
    columns = None if isinstance(stated, str) else layer_columns(config)
    if isinstance(stated, str) or (stated is None and not columns):
        return None
    if "catchment" not in weather.coords:
        raise config.error(
            KEY,
            "constants are for weather at points, or over the polygons of inputs.catchments; "
            "build a grid with awrax landscape",
        )
    constants = {
        name: checked_constant(config, name, value, LAYERS)
        for name, value in (stated or {}).items()
    }
    landscape = site_places(config, weather, constants)
    ids, domain = landscape["catchment"].values, domain_of(landscape, config.label)
    listed = _listed(config, columns, ids, constants)
    defaults = defaults_of(config.edition, as_constants=True)
    if pet and "meanPET" not in constants:  # a column of it still comes first
        constants["meanPET"] = mean_pet(
            previewed(config, {"pet": list(pet)}, domain)["pet"], domain
        )
    wanted = [*required_landscape(config.physics, daily_wind), *constants, *listed.layers]
    names = [name for name in dict.fromkeys(wanted) if name in MODEL_LAYERS and name != "elevation"]

    has = {k: ~np.isnan(np.atleast_2d(v)[0]) for k, v in listed.layers.items() if k != "elevation"}
    kinds = [tuple(name for name in has if has[name][site]) for site in range(len(ids))]
    stand_ins, parts = Counter[str](), []
    for kind in dict.fromkeys(kinds):  # sites with the same blanks
        sites = np.array([each == kind for each in kinds])
        given = constants | {name: listed.layers[name] for name in kind}
        values, used = _completed(given, names, recipes_for(config, given, domain), defaults)
        stand_ins.update(dict.fromkeys(used, int(sites.sum())))
        parts.append((sites, values))

    curves = [(sites, *_curve(each["height"], listed)) for sites, each in parts]
    percentiles = np.unique(np.concatenate([own for _, own, _ in curves]))
    heights = np.empty((len(percentiles), len(ids)))
    for sites, own, curve in curves:
        for site in np.flatnonzero(sites):
            heights[:, site] = np.interp(percentiles, own, curve[:, site % curve.shape[1]])
    landscape["height"] = (PERCENTILE, *LUMPED), heights
    for name in (each for each in names if each != "height"):
        choices = [each[name] for _, each in parts]
        landscape[name] = LUMPED, np.select([sites for sites, _ in parts], choices, np.nan)
    for name in names:
        landscape[name].attrs["units"] = MODEL_LAYERS[name].unit
    means = np.trapezoid(heights, percentiles / 100, axis=0)
    landscape.update(_elevation(weather, constants, listed, means))

    title = f"Layers from {Path(listed.label).name}" if has else "Constants from the config"
    if stand_ins:
        named = ", ".join(
            f"{name} = {defaults[name]}" + f" at {count} of {len(ids)} sites" * (count < len(ids))
            for name, count in stand_ins.items()
        )
        log.warning("%s: stand-ins that describe no real place: %s", KEY, named)
        title += f", with stand-ins ({named})"
    return landscape.assign_coords({PERCENTILE: percentiles}).assign_attrs(title=title)


def warn_of_unused_columns(config: Config, landscape: xr.Dataset | None) -> None:
    """A landscape's file or dataset gives every layer."""
    if landscape is None and not isinstance(config.settings.inputs.landscape, str):
        return
    with suppress(AwraxError):  # a bad table is refused by whatever goes on to need it
        if columns := layer_columns(config):
            log.warning(
                "%s: its columns of %s are not used, because the landscape gives every layer",
                columns.table.label,
                ", ".join(columns.names),
            )


def _listed(
    config: Config, columns: LayerColumns | None, ids: np.ndarray, constants: Collection[str]
) -> SiteLayers:
    """The columns that count."""
    none = SiteLayers("", {}, np.zeros(0))
    if not columns:
        return none
    label, names = columns.table.label, [name for name in columns.names if name != "elevation"]
    if config.edition == 1 and config.settings.inputs.landscape is not None:
        if names:
            log.warning(
                "%s: its columns of %s are not used, because edition 1 of the model did not read "
                "them; calibrate again to use them",
                label,
                ", ".join(names),
            )
        return none
    listed = columns.read(ids.tolist())
    doubled = [k for k, v in listed.layers.items() if k in constants and not np.isnan(v).any()]
    if doubled and set(names) <= set(doubled):
        log.warning(
            "%s: its columns are not used, because %s gives %s for every site; remove those "
            "constants to use the columns",
            label, KEY, ", ".join(doubled),
        )  # fmt: skip
        return none
    for name in (each for each in listed.layers if each in constants):
        warn_of_outranked(name, ~np.isnan(np.atleast_2d(listed.layers[name])[0]), label)
    log.info("%s: gives each site's %s", label, ", ".join(columns.names))
    return listed


def _completed(
    given: Layers, names: list[str], recipes: dict[str, Recipe], defaults: Mapping[str, Any]
) -> tuple[Layers, list[str]]:
    """Some layers, and the stand-ins that went into them. One with neither source is NaN."""
    values, stand_ins = dict(given), []

    def layer(name: str) -> np.ndarray:
        if name not in values:
            recipe = recipes.get(name)
            if recipe and (name not in defaults or _follows(name, recipes, given)):
                values[name] = np.asarray(recipe.make(*map(layer, recipe.needs)), float)
            else:
                values[name] = np.array(defaults.get(name, np.nan), float)
                stand_ins.extend([name] * (name in defaults))
        return values[name]

    return {name: layer(name) for name in names}, stand_ins


def _curve(heights: np.ndarray, listed: SiteLayers) -> tuple[np.ndarray, np.ndarray]:
    """Its percentiles, and `(points, sites or 1)`."""
    if heights.ndim > 1:
        return listed.percentiles, heights
    return np.linspace(0, 100, len(heights)), heights[:, np.newaxis]


def _elevation(
    weather: xr.DataArray, constants: Layers, listed: SiteLayers, mean_heights: np.ndarray
) -> dict[str, Any]:
    """The layer, unless it is left to follow from the heights."""
    stated = weather.coords.get("elevation")
    other = constants.get("elevation", np.nan if stated is None else stated.values)
    if "elevation" in listed.layers:
        other = np.where(np.isnan(other), mean_heights, other)
        column = listed.layers["elevation"]
        return {"elevation": (LUMPED, np.where(np.isnan(column), other, column))}
    if "elevation" in constants:
        return {"elevation": (LUMPED, np.broadcast_to(other, len(mean_heights)))}
    return {} if stated is None or np.isnan(other).any() else {"elevation": stated.variable}


def _follows(name: str, recipes: dict[str, Any], given: dict[str, Any]) -> bool:
    """Whether the config gives an ingredient that is meant for this layer."""
    return any(need in given and need not in MODEL_LAYERS for need in recipes[name].needs)
