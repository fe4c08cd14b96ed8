"""Which of the weather that the files hold a run uses."""

from collections.abc import Collection

from awrax.settings.config import Config
from awrax_kernels.awral.physics import NEED_TEMPERATURE, physics_named
from awrax_kernels.weather.derived import EXTREMES, has_temperature, lacking_forcing
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING

_SUBSTITUTES = {"wind": ("wind10",), "vp": ("dewpoint", "humidity")}
"""In order of preference."""


def chosen_forcing(config: Config, held: Collection[str]) -> list[str]:
    """What to read, in the order of `FORCING`. A name that is not `held` is one that is lacking.

    A substitute is taken only where what it stands for is absent, so it changes no complete file.
    """
    settings, physics, held = config.settings, config.physics, {*held}
    asked = {"precip", *settings.model.observed, *settings.groundwater.fields}
    if not config.is_awral:
        asked |= {*config.land_model.FORCING} - {"pet", "tmean"}
    if "pet" in held and ("pet" in settings.inputs.variables or not {*BASIC_WEATHER} <= held):
        asked.add("pet")
    if "pet" in asked and config.land_model.takes_only_rain_and_pet:
        return ["precip", "pet"]

    if config.pretrained and not has_temperature(held):  # it then runs without snow and frost
        physics = physics_named(physics.name)
    if has_temperature(held):
        asked |= {*EXTREMES} if {*EXTREMES} <= held else held & {"tmean", *EXTREMES}
    if "solar" in held and ("pet" not in asked or physics.needs_solar):
        asked.add("solar")
    winds = {"daytime": (), "as given": ("wind",), "none": ("wind", "wind10")}
    if held.intersection(winds[physics.mapped_wind]):
        asked.add("wind")
    for name, substitutes in _SUBSTITUTES.items():
        if name in asked - held and (found := [each for each in substitutes if each in held]):
            asked ^= {name, found[0]}
    asked.update(lacking_forcing(physics, asked))
    return [name for name in FORCING if name in asked]


def other_ways(config: Config, name: str) -> str:
    """To end the refusal of a lacking variable: what else would serve."""
    if name in EXTREMES and config.physics.needs_temperature and not config.pretrained:
        asking = "model.snow" if config.settings.model.snow else "The process seasons"
        asking = asking if {*NEED_TEMPERATURE} & {*config.physics.options} else "This model"
        return f". {asking} needs a temperature, which may also be given as tmean"
    if name in EXTREMES:
        return ". A mean temperature (tmean) or potential evaporation (pet) would also serve"
    return f". {' or '.join(_SUBSTITUTES[name])} would also serve" if name in _SUBSTITUTES else ""


def why_unused(name: str, chosen: Collection[str]) -> str:
    """Completes "is in the forcing, and unused"."""
    if name in ("solar", "tmean", *EXTREMES):
        return "beside pet" if "pet" in chosen else "beside tmax and tmin"
    meant = next((k for k, substitutes in _SUBSTITUTES.items() if name in substitutes), name)
    if better := [k for k in (meant, *_SUBSTITUTES.get(meant, ())) if k in chosen]:
        return f"beside {better[0]}"
    return f'without model.observed = ["{meant}"]'
