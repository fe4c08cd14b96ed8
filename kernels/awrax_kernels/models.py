"""The models that a config can name."""

from collections.abc import Collection

from awrax_kernels.awral.model import Awral
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.awral.simulation import awral_for
from awrax_kernels.core.model import LandModel
from awrax_kernels.gr4j import GR4J
from awrax_kernels.sacramento import Sacramento

MODELS: dict[str, LandModel] = {
    each.name: each for each in (*(Awral(version=k) for k in PHYSICS), GR4J(), Sacramento())
}


def model_for(
    physics: str | LandModel, options: Collection[str], forcing: Collection[str], lateral: bool
) -> LandModel:
    """From the arguments of `simulate`. Only AWRA-L has options that it needs to be told of."""
    model = MODELS.get(physics, physics) if isinstance(physics, str) else physics
    if isinstance(model, str | Awral):
        return awral_for(model if isinstance(model, str) else model.name, options, forcing, lateral)
    if options or lateral:
        raise ValueError(f"{model.name} takes no options, and no grid")
    return model
