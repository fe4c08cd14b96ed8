"""The layers that other models than AWRA-L read."""

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import PERCENTILE, Domain, read_cells
from awrax.inputs.grids.ranges import require_feasible
from awrax.inputs.landscape.maps import at_weather, open_landscape
from awrax.inputs.names import recognise
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax_kernels.awral.variables import required_landscape
from awrax_kernels.core.variables import table


def has_every_layer(config: Config, given: xr.Dataset | None, daily_wind: bool) -> bool:
    """Whether the landscape is one that AWRA-L could run on."""
    if given is None and not isinstance(config.settings.inputs.landscape, str):
        return False
    needed = required_landscape(config.physics, daily_wind)
    names = [name for name in needed if name not in ("latitude", PERCENTILE)]
    with open_landscape(config, given, names) as (label, dataset, _):
        return len(recognise(dataset, names, label)) == len(names)


def own_maps(
    config: Config, given: xr.Dataset | None, domain: Domain, weather: xr.DataArray
) -> dict[str, np.ndarray]:
    """Those that the model declares, each `(cells,)`."""
    if not (declared := table(*config.land_model.MAPS)):
        return {}
    if given is None and not isinstance(config.settings.inputs.landscape, str):
        needed = ", ".join(declared)
        raise config.error(
            "inputs.landscape", f"must name a file with {needed}, for {config.model}"
        )
    maps = {}
    with open_landscape(config, given, list(declared)) as (label, dataset, _):
        arrays = recognise(at_weather(config, dataset, weather, label), declared, label)
        for name, each in declared.items():
            if name not in arrays:
                raise AwraxError(f"{label}: lacks {name}, which {config.model} needs")
            values = np.broadcast_to(read_cells(domain, arrays[name], label), domain.size)
            maps[name] = conversion_for(arrays[name], each, label).apply(values)
            require_feasible(maps[name], each, domain, label, "; if it is sea, set inputs.mask")
    return maps
