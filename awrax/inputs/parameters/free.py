"""Which parameters a config sets free, and between what bounds."""

import numpy as np

from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.settings.config import Config
from awrax_calibration.space import Bounded
from awrax_kernels.awral.processes import UNFITTED
from awrax_kernels.core.variables import unknown_name


def free_parameters(config: Config) -> tuple[Bounded, ...]:
    """The parameters that are fitted, and their bounds."""
    settings, model = config.settings.calibration, config.land_model
    limits, usual = model.search_space(settings.mapping != "none", config.edition)
    if config.pretrained:
        trained = {each.name: (each.low, each.high) for each in config.pretrained_set.free}
        added = [name for name in usual if model.parameters[name].needs]
        limits, usual = limits | trained, [*filter(model.parameters.get, trained), *added]
        usual = [name for name in usual if {*UNFITTED}.isdisjoint(model.parameters[name].needs)]
    by_case = {name.lower(): name for name in model.parameters}

    def spelled(key: str, name: str) -> str:
        if name.lower() not in by_case:
            raise config.error(
                f"calibration.{key}", unknown_name("parameter", name, model.parameters)
            )
        return by_case[name.lower()]

    held = {name.lower() for name in config.settings.model.overrides if config.pretrained}
    usual = [name for name in usual if name.lower() not in held]
    names = dict.fromkeys(spelled("free", name) for name in settings.free or usual)
    bounds = {spelled("bounds", name): pair for name, pair in settings.bounds.items()}
    for name, (low, high) in bounds.items():
        if name not in names or low >= high:
            raise config.error(
                "calibration.bounds", f"{name} must be free, with its low bound first"
            )
        for value in (
            each for each in (low, high) if infeasible(np.array(each), model.parameters[name])
        ):
            raise config.error("calibration.bounds", complaint(model.parameters[name], value))
    return tuple(Bounded(name, *map(float, bounds.get(name, limits[name]))) for name in names)
