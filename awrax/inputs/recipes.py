"""Which layers follow from which, and whether a config gives enough."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from awrax.base.errors import AwraxError, blaming
from awrax.inputs.grids.domain import Domain
from awrax.inputs.landscape.maps import Landscape
from awrax.inputs.parameters.sets import read_parameters, stored_fit
from awrax.settings.config import Config
from awrax.settings.layers import DEFAULTS, FROM_DEM, GREENNESS, MODEL_LAYERS
from awrax_kernels.awral import maps, runoff
from awrax_kernels.awral.physics import physics_named
from awrax_kernels.awral.variables import required_landscape

_SCALE_KEY = "K0sat_scale_in_pref"
_WHOLE_SOIL = 102  # percent, with room for rounding
_DEPTHS = {"s0fracAWC": "top", "ssfracAWC": "shallow", "sdfracAWC": "deep"}
_CLAY = {"k0sat": "clay_top", "kssat": "clay_shallow", "kdsat": "clay_deep"}


class Recipe(NamedTuple):
    needs: tuple[str, ...]
    make: Callable[..., Any]
    method: str


def _top_scale(config: Config, domain: Domain) -> np.ndarray:
    """`K0sat_scale`, which equation 1 applies to the conductivity. Of an ensemble, the mean."""
    if _SCALE_KEY in (fit := stored_fit(config)):
        with blaming(config.settings.model.parameters, f"its {_SCALE_KEY} is damaged"):
            return np.array([float(fit[_SCALE_KEY])])
    if "mapping" in fit:
        raise config.error(
            "model.parameters",
            "a learned mapping needs a finished landscape; leave it out for this command",
        )
    if not config.is_awral or config.pretrained:  # neither reads this layer
        return np.ones(1)
    bare = Landscape(domain, {}, np.zeros((2, 1)), np.array([0, 100]), 0, "")
    return read_parameters(config, None, bare)[0]["K0sat_scale"].mean(axis=0)


def scale_in_pref(config: Config, domain: Domain) -> dict[str, float]:
    """For a fit to keep, where `pref` was made for it: or its own `K0sat_scale` would remake it."""
    if isinstance(config.settings.inputs.landscape, str) or config.pretrained:
        return {}
    with suppress(AwraxError):
        if (scale := _top_scale(config, domain)).size == 1:
            return {_SCALE_KEY: scale.item()}
    return {}


def recipes_for(config: Config, given: Collection[str], domain: Domain) -> dict[str, Recipe]:
    """The ways to make layers that are not given, each after those that it needs."""
    scale = _top_scale(config, domain)

    def reference_precipitation(conductivity: Any, slope: Any) -> np.ndarray:
        unscaled = runoff.reference_precipitation(scale * conductivity, slope, config.edition == 1)
        return np.maximum(unscaled, runoff.LEAST_REFERENCE_PRECIPITATION)

    def capacity(sand: Any, clay: Any) -> Any:
        if (most := np.nanmax(sand + clay)) > _WHOLE_SOIL:
            raise AwraxError(
                f"{config.label}: sand and clay add up to {most:.0f}%; check their units and depths"
            )
        return maps.available_water(sand, clay)

    def drop(slope: Any, density: Any, height: Any) -> Any:
        return maps.flow_path_drop(slope, density, height[-1] - height[0])

    shown = f"{scale.item():.4g}" if scale.size == 1 else "as mapped"
    recipes = {
        name: Recipe(
            (clay if clay in given else "clay",),
            maps.saturated_conductivity,
            "the pedotransfer function of Dane and Puckett (1994)",
        )
        for name, clay in _CLAY.items()
    } | {
        "pref": Recipe(
            ("k0sat", "slope"), reference_precipitation, f"equation 1 with K0sat_scale {shown}"
        ),
        "flow_path_drop": Recipe(
            ("slope", "drainage_density", "height"),
            drop,
            "slope times flow length, up to the relief",
        ),
        "k_gw": Recipe(
            ("aquifer_conductivity", "drainage_density", "aquifer_depth", "flow_path_drop", "ne"),
            maps.groundwater_coefficient,
            "equation 10",
        ),
    }
    for name, depth in _DEPTHS.items():
        texture = tuple(f"{k}_{depth}" if f"{k}_{depth}" in given else k for k in ("sand", "clay"))
        if texture[0] in given:
            recipes[name] = Recipe(texture, capacity, "the equations of Saxton and Rawls (2006)")
    if "k_gw" in given:
        del recipes["flow_path_drop"]
    return {name: recipe for name, recipe in recipes.items() if name not in given}


def supplied(entries: Collection[str]) -> set[str]:
    """The layers that a config's entries give without a recipe."""
    return {*entries, *(FROM_DEM if "dem" in entries else ())} - {"dem"}


def from_texture(given: Collection[str]) -> set[str]:
    """The layers of the soil that some sand and clay are enough for."""

    def has(grain: str, depth: str) -> bool:
        return grain in given or f"{grain}_{depth}" in given

    water = {k for k, depth in _DEPTHS.items() if has("sand", depth) and has("clay", depth)}
    return water | {name for name, clay in _CLAY.items() if "clay" in given or clay in given}


def require_enough(
    config: Config, given: Collection[str], recipes: dict[str, Recipe], daily_wind: bool
) -> None:
    """Name every layer that the physics needs and that cannot be had, all at once."""

    def lacking(name: str) -> list[str]:
        """What would have to be given."""
        if name in given:
            return []
        if name not in recipes:
            return [name]
        needs = (need for need in recipes[name].needs if lacking(need))
        return [each for need in needs for each in ([need] if need in needed else lacking(need))]

    physics = config.physics.name
    needed = required_landscape(physics_named(physics), daily_wind)
    other = {"height": "dem", "slope": "dem", "meanPET": "inputs.forcing"}
    other |= dict.fromkeys(_DEPTHS, "sand and clay")
    lines = []
    for name in (each for each in MODEL_LAYERS if each in needed):
        if absent := lacking(name):
            instead = [other[name]] if name in other else [k for k in absent if k not in needed]
            if not instead and name not in absent:
                continue  # it will follow from others in this list
            ways = [f"give {' and '.join(dict.fromkeys(instead))}"] if instead else []
            ways += [f'write {name} = "default"'] * (name in DEFAULTS)
            about = f"{MODEL_LAYERS[name].description} ({MODEL_LAYERS[name].unit})"
            lines.append(f"\n  {name}: {about}" + "".join(f", or {way}" for way in ways))
    if lines:
        raise config.error("landscape.layers", f"{physics} physics also needs{''.join(lines)}")


def unused(entries: Collection[str], recipes: dict[str, Recipe]) -> list[str]:
    """Ingredients that go into no layer."""
    used = {*MODEL_LAYERS, *(need for recipe in recipes.values() for need in recipe.needs)}
    used |= {*GREENNESS}
    used |= {"dem"} if set(FROM_DEM) - set(entries) else set()
    return [name for name in entries if name not in used]
