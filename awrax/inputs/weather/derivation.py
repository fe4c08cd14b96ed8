"""Say which weather a run estimates, and from what."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from awrax.base.progress import log
from awrax.settings.config import Config
from awrax_kernels.weather.derived import Derivations, derivations, has_temperature

DERIVED_KEY = "derived_weather"


def derived_weather(config: Config, forcing: Collection[str]) -> str:
    """Empty for complete weather. Fits store these words and compare them, so they must stay."""
    names = defaultdict(list)
    for name, sources in _derivations(config, forcing).items():
        names[sources].append(name)
    return "; ".join(
        f"{_listed(made)} from {_listed(sources) or 'typical values'}"
        for sources, made in names.items()
    )


def derived_attrs(config: Config, forcing: Collection[str]) -> dict[str, str]:
    """The entry for a result's attributes or summary, if there is anything to say."""
    return {DERIVED_KEY: text} if (text := derived_weather(config, forcing)) else {}


def announce_derived(config: Config, forcing: Collection[str], fits: Mapping[str, str]) -> None:
    """Log what is derived, and warn of each of `fits` whose weather was derived otherwise."""
    text, found = derived_weather(config, forcing), _derivations(config, forcing)
    if found.keys() & {"solar", "tmax", "tmin"} and not config.pretrained:  # trained on such
        log.warning("weather that no file has is estimated: %s", text)
    elif found:
        log.info("derived weather: %s", text)
    if (
        "pet" in forcing
        and config.is_awral
        and not (
            config.calibrating or config.settings.model.parameters or config.pretrained or fits
        )
    ):
        log.warning(
            "pet is used as it is. The published parameters suit Penman's rate, which is well "
            "above a reference crop's, so calibrate them before trusting the flow"
        )
    if "e0" in found and has_temperature(forcing) and not config.calibrating:
        log.warning(
            "potential evaporation (e0) follows the given pet and not the temperature, so warming "
            "does not raise it; in a warmer scenario, raise pet too"
        )
    for label, fitted in fits.items():
        if fitted != text:
            log.warning(
                "%s: was fitted with %s, and now runs with %s; expect a bias, or calibrate again",
                label,
                *(f"derived weather ({k})" if k else "complete weather" for k in (fitted, text)),
            )


def _derivations(config: Config, forcing: Collection[str]) -> Derivations:
    if config.land_model.takes_only_rain_and_pet and "pet" in forcing:
        return {"e0": ("pet",)}
    return derivations(config.physics, forcing)


def _listed(names: Collection[str]) -> str:
    return " and ".join(", ".join(names).rsplit(", ", 1))
