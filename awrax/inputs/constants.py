"""A landscape from a few constants in the config, for lumped catchments."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.progress import log
from awrax.inputs.grids.domain import LUMPED, axis_values, domain_of
from awrax.inputs.grids.files import PERCENTILE
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.landscape.mean_pet import mean_pet
from awrax.inputs.recipes import recipes_for
from awrax.inputs.records.sites import FACTS, read_register
from awrax.inputs.regridding.weather import previewed
from awrax.inputs.weather.forcing_files import Opened
from awrax.settings.config import Config
from awrax.settings.layers import LAYERS, MODEL_LAYERS, defaults_of
from awrax_kernels.awral.variables import required_landscape, unknown_name

KEY = "inputs.landscape"
_KNOWN = {name: each for name, each in LAYERS.items() if name != "dem"} | {
    name: FACTS[name] for name in ("latitude", "longitude")
}


def constant_landscape(
    config: Config, weather: xr.DataArray, daily_wind: bool, pet: Sequence[Opened] = ()
) -> xr.Dataset | None:
    """None where the config names a file. Layers that are not given take stand-in defaults."""
    given = config.settings.inputs.landscape
    if not isinstance(given, dict):
        return None
    if "catchment" not in weather.coords:
        raise config.error(
            KEY,
            "constants are for weather at points, or over the polygons of inputs.catchments; "
            "build a grid with awrax landscape",
        )
    values = {name: _checked(config, name, value) for name, value in given.items()}
    landscape = _places(config, weather, values)
    if pet and "meanPET" not in values:
        places = domain_of(landscape, config.label)
        values["meanPET"] = mean_pet(previewed(config, {"pet": list(pet)}, places)["pet"], places)
    needed = [
        name for name in required_landscape(config.physics, daily_wind) if name in MODEL_LAYERS
    ]
    recipes = recipes_for(config, values, domain_of(landscape, config.label))
    defaults, stand_ins = defaults_of(config.edition, as_constants=True), []

    def layer(name: str) -> np.ndarray:
        if name not in values:
            recipe = recipes.get(name)
            if recipe and (name not in defaults or _follows(name, recipes, given)):
                values[name] = np.asarray(recipe.make(*map(layer, recipe.needs)), float)
            else:
                values[name] = np.array(defaults[name], float)
                stand_ins.append(f"{name} = {defaults[name]}")
        return values[name]

    for name in dict.fromkeys([*needed, *(each for each in given if each in MODEL_LAYERS)]):
        if name == "height":
            landscape[name] = PERCENTILE, layer(name)
        else:
            landscape[name] = LUMPED, np.broadcast_to(layer(name), landscape.sizes["catchment"])
    landscape["slope"].attrs["units"] = MODEL_LAYERS["slope"].unit
    stated = weather.coords.get("elevation")
    if "elevation" not in landscape and stated is not None and stated.notnull().all():
        landscape["elevation"] = stated.variable
    title = "Constants from the config"
    if stand_ins:
        log.warning("%s: stand-ins that describe no real place: %s", KEY, ", ".join(stand_ins))
        title += f", with stand-ins ({', '.join(stand_ins)})"
    percentiles = np.linspace(0, 100, len(values["height"]))
    return landscape.assign_coords({PERCENTILE: percentiles}).assign_attrs(title=title)


def _follows(name: str, recipes: dict[str, Any], given: dict[str, Any]) -> bool:
    """Whether the config gives an ingredient that is meant for this layer."""
    return any(need in given and need not in MODEL_LAYERS for need in recipes[name].needs)


def _checked(config: Config, name: str, value: Any) -> np.ndarray:
    if name not in _KNOWN:
        raise config.error(KEY, unknown_name("layer", name, _KNOWN))
    listed = value if isinstance(value, list | tuple) else [value]
    fits = len(listed) > 1 if name == "height" else listed is not value
    if not fits or not all(
        isinstance(each, int | float) and not isinstance(each, bool) for each in listed
    ):
        kind = (
            "two or more heights at even percentiles, as [200, 260, 450]"
            if name == "height"
            else "a number"
        )
        raise config.error(f"{KEY}.{name}", f"must be {kind}")
    values = np.array(value, float)
    if (bad := infeasible(values, _KNOWN[name])).any():
        raise config.error(KEY, complaint(_KNOWN[name], float(values[bad].flat[0])))
    if name == "height" and (np.diff(values) < 0).any():
        raise config.error(f"{KEY}.height", "must not fall")
    return values


def _places(config: Config, weather: xr.DataArray, values: dict[str, np.ndarray]) -> xr.Dataset:
    ids, listed = axis_values(weather["catchment"], config.label), read_register(config).facts
    places = xr.Dataset(coords={"catchment": ids})
    for name in "latitude", "longitude":
        stated = weather[name].values if name in weather.coords else np.nan
        own = zip(ids, np.broadcast_to(values.get(name, stated), len(ids)), strict=True)
        degrees = np.array([listed.get(id_, {}).get(name, value) for id_, value in own])
        if not (unknown := np.isnan(degrees)).any():
            places.coords[name] = LUMPED, degrees
        elif name == "latitude":
            raise config.error(
                KEY,
                f"the weather of {ids[unknown][0]} has no latitude; add it, or inputs.sites",
            )
    return places
