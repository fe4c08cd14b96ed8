"""The networks inside the step, as a fit stores them: their keys, and their weights as numbers."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.settings.config import Config, validated
from awrax.settings.water_balance import Network
from awrax_kernels.core.model import LandModel

NETWORKS_KEY = "networks"


def stored_networks(model: LandModel) -> dict[str, Any]:
    """An entry for `parameters.json`, if the model has any."""
    stored = {
        each.process: {
            **each.keys,
            "weights": [v.tolist() for v in each.layout.split(each.weights)],
        }
        for each in model.networks
    }
    return {NETWORKS_KEY: stored} if stored else {}


def networks_attrs(model: LandModel) -> dict[str, str]:
    """The same, as an attribute of a dataset."""
    return {key: json.dumps(value) for key, value in stored_networks(model).items()}


def with_stored_networks(config: Config, stored: Any, label: str) -> Config:
    """Beside any that the config adds. It cannot change one that is trained."""
    networks, weights = dict(config.settings.model.networks), {}
    with blaming(label, "its networks are damaged"):
        for name, entry in (json.loads(stored) if isinstance(stored, str) else stored).items():
            weights[name] = [np.array(each, float) for each in entry["weights"]]
            if not all(np.isfinite(each).all() for each in weights[name]):
                raise ValueError(f"a weight of {name} is not finite")
            keys = {key: value for key, value in entry.items() if key != "weights"}
            own = validated(Network, keys, f"{label}: the {name} network")
            stated = networks.get(name, own)
            for key in sorted(stated.model_fields_set):
                if getattr(stated, key) != getattr(own, key):
                    raise AwraxError(
                        f"{label}: was trained with model.networks.{name}.{key} = "
                        f"{getattr(own, key)!r}; leave that key out of the config"
                    )
            idle = {"width", "depth"} if own.kind == "module" else {"memory"}
            networks[name] = own.model_construct(own.model_fields_set - idle, **dict(own))
    return replace(config.with_values("model", networks=networks), weights=weights)


def warn_of_untrained(config: Config) -> None:
    """A module of the user's own may have been trained elsewhere."""
    for name, network in config.settings.model.networks.items():
        if name not in config.weights and network.kind != "module" and not config.calibrating:
            does = "has no effect" if network.mode == "correct" else "takes half of the water"
            log.warning(
                "%s: model.networks.%s is untrained, and so %s; run awrax calibrate, and give its "
                "folder as model.parameters",
                config.label, name, does,
            )  # fmt: skip
