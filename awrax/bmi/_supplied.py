"""Which of the forcing that no file holds is left to a framework, and which is derived."""

from collections.abc import Collection

from awrax.inputs.weather.choice import chosen_forcing
from awrax.settings.config import Config


def left_to_framework(config: Config, lacking: list[str], held: Collection[str]) -> list[str]:
    """All that is `lacking`, if a framework could set it and the files offer nothing instead."""
    period, spinup = config.settings.period, config.settings.spinup
    chosen = chosen_forcing(config, held)
    settable = period.start and period.end and not (spinup.years or spinup.equilibrium)
    if settable and {*chosen} <= {*chosen_forcing(config, {*held, *lacking})}:
        return lacking
    return [name for name in chosen if name not in held]
