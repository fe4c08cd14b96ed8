"""The fluxes of AWRA-L that a network may revise, and how the stores then follow."""

from collections.abc import Callable

from jax import Array

from awrax_kernels._numerics import TINY, greater, lesser
from awrax_kernels.awral.snow import SnowDay
from awrax_kernels.awral.soil import Layer, LayerDay, lateral_share
from awrax_kernels.awral.uptake import Uptake
from awrax_kernels.awral.variables import HRUS
from awrax_kernels.core.variables import Process

Revised = Callable[[Array, Array], Array]
"""From a flux and its limit to the flux that is taken. With no network, that is the same object."""

SOIL = ("top", "shallow", "deep")
_IN_EACH_HRU = {
    "interception": "Rain that evaporates from the canopy",
    "infiltration": "Rain and melt that enter the soil",
    "soil_evaporation": "Evaporation from the top soil",
    "uptake": "Transpiration from the shallow and deep soil",
    "top_drainage": "Drainage and interflow from the top soil",
    "drainage": "Drainage and interflow from the shallow soil",
    "deep_drainage": "Drainage from the deep soil to groundwater",
}
REVISABLE = {
    **{k: Process(v, (*SOIL, "cover"), tuple(HRUS)) for k, v in _IN_EACH_HRU.items()},
    "melt": Process("Snowmelt", SOIL),
    "baseflow": Process("Groundwater that reaches the stream", SOIL),
    "release": Process("Outflow of the surface water store", SOIL),
}


def revised_uptake(
    revised: Revised, uptake: Uptake, supplies: tuple[Array, Array], limit: Array
) -> Uptake:
    """The two layers share a change as they share the supply."""
    total = uptake.shallow + uptake.deep
    if (new := revised(total, limit)) is total:
        return uptake
    change = (new - total) / greater(supplies[0] + supplies[1], TINY)
    shallow, deep = (
        greater(old + change * supply, lesser(old, 0.0))
        for old, supply in zip(uptake, supplies, strict=False)
    )
    return Uptake(shallow, deep, uptake.maximum)


def revised_drainage(
    revised: Revised, layer: Layer, day: LayerDay, scaled_slope: Array, wetness: Array
) -> LayerDay:
    """What a full layer spills is not the network's to hold back."""
    free = greater(day.drainage + day.interflow, 0.0)
    free -= lesser(greater(day.store + free - layer.capacity, 0.0), free)
    if (new := revised(free, day.store + free)) is free:
        return day
    sideways = lateral_share(layer, scaled_slope, wetness) * (change := new - free)
    flows = greater(day.drainage + change - sideways, 0.0), greater(day.interflow + sideways, 0.0)
    return LayerDay(greater(day.store - change, 0.0), day.extracted, *flows)


def revised_melt(
    revised: Revised, snow: SnowDay, bands: tuple[Array, ...]
) -> tuple[SnowDay, tuple[Array, ...]]:
    """The bands keep their shares of the pack."""
    pack = snow.store + snow.melt
    if (melt := revised(snow.melt, pack)) is snow.melt:
        return snow, bands
    kept = (pack - melt) / greater(snow.store, 1e-3)
    return SnowDay(pack - melt, snow.snowfall, melt), tuple(each * kept for each in bands)
