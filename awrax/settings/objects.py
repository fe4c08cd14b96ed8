"""What a config from Python may hold that no file can: a model, modules and a mapping."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from awrax.settings.base import replaced
from awrax_kernels.core.model import LandModel

OWN_MODEL, OWN_MAPPING = "model.physics", "calibration.mapping"


def without_objects(tables: Any) -> tuple[Any, dict[str, Any]]:
    """Put plain values in their places, and return them by key."""

    def at(*keys: str) -> Any:
        return reduce(lambda t, key: t.get(key) if isinstance(t, Mapping) else None, keys, tables)

    objects = {}
    if isinstance(model := at("model", "physics"), type) and issubclass(model, LandModel):
        model = model()
    if isinstance(model, LandModel):
        tables, objects[OWN_MODEL] = replaced(tables, ["model", "physics"], "v5"), model
    if callable(mapping := at("calibration", "mapping")):
        tables = replaced(tables, ["calibration", "mapping"], "neural")
        objects[OWN_MAPPING] = mapping
    networks = at("model", "networks")
    for name, entry in networks.items() if isinstance(networks, Mapping) else ():
        keys = {"module": entry} if callable(entry) else entry
        if isinstance(keys, Mapping) and "module" in keys:
            objects[f"model.networks.{name}"] = keys["module"]
            keys = {k: v for k, v in keys.items() if k != "module"} | {"kind": "module"}
            tables = replaced(tables, ["model", "networks", name], keys)
    return tables, objects
