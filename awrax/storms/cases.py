"""Turn settings into the kernels' arguments."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from awrax.settings.subgrid import DesignStorm, Subgrid
from awrax_kernels.subgrid import TEXTURES, Catchment, Soil, Storm, Topography, design_storm
from awrax_kernels.subgrid.reference import HOURS_PER_DAY


def soil_of(settings: Subgrid) -> Soil:
    """The texture class, with any properties that the config gives."""
    given = settings.model_dump(include=set(Soil._fields), exclude_none=True)
    return TEXTURES[settings.texture]._replace(**given)


def catchment_of(settings: Subgrid, topography: Topography, own: Mapping[str, Any]) -> Catchment:
    """The config's catchment, with the values in `own` in place of its own."""

    def taken(group: Any) -> Any:
        return group._replace(**{name: own[name] for name in group._fields if name in own})

    variation = settings.conductivity_cv or None
    soil = taken(soil_of(settings))
    return taken(Catchment(soil, settings.decay, settings.mean_depth, topography, variation))


def storms_of(designs: Sequence[DesignStorm]) -> Storm:
    """Storms along a first axis."""
    storms = [design_storm(each.rain, each.hours / HOURS_PER_DAY, each.peak) for each in designs]
    return jax.tree.map(lambda *parts: np.array(parts), *storms)
