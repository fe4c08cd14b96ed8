"""The layers that other models than AWRA-L read."""

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import Domain
from awrax.inputs.grids.ranges import read_layer, require_feasible
from awrax.inputs.landscape.maps import Wanted, at_weather, layer_names, open_landscape
from awrax.inputs.names import recognise
from awrax.settings.config import Config
from awrax_kernels.core.variables import table


def has_every_layer(config: Config, wanted: Wanted) -> bool:
    """Whether the landscape is one that AWRA-L could run on."""
    if wanted.given is None and not isinstance(config.settings.inputs.landscape, str):
        return False
    names = layer_names(config, wanted)
    with open_landscape(config, wanted.given, names) as (label, dataset, _):
        return len(recognise(dataset, names, label)) == len(names)


def own_maps(config: Config, wanted: Wanted, domain: Domain) -> dict[str, np.ndarray]:
    """Those that the model declares, each `(cells,)`."""
    if not (declared := table(*config.land_model.MAPS)):
        return {}
    if wanted.given is None and not isinstance(config.settings.inputs.landscape, str):
        needed = ", ".join(declared)
        raise config.error(
            "inputs.landscape", f"must name a file with {needed}, for {config.model}"
        )
    maps = {}
    with open_landscape(config, wanted.given, list(declared)) as (label, dataset, _):
        arrays = recognise(at_weather(config, dataset, wanted.weather, label), declared, label)
        for name, each in declared.items():
            if name not in arrays:
                raise AwraxError(f"{label}: lacks {name}, which {config.model} needs")
            maps[name] = read_layer(domain, arrays[name], each, label)
            require_feasible(maps[name], each, domain, label, "; if it is sea, set inputs.mask")
    return maps
