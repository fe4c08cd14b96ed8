"""Which of the weather that the files hold a run uses."""

from collections.abc import Collection

from awrax.settings.config import Config
from awrax_kernels.awral.variables import FORCING, required_forcing


def chosen_forcing(config: Config, held: Collection[str]) -> list[str]:
    """What to read, in the order of `FORCING`. A name that is not `held` is one that is lacking.

    A substitute is taken only where what it stands for is absent, so it changes no complete file.
    """
    settings, physics = config.settings, config.physics
    asked = {*required_forcing(physics), *settings.model.observed, *settings.groundwater.fields}
    if physics.mapped_wind == "as given" and "wind" in held:
        asked.add("wind")
    for name, substitutes in (("wind", ["wind10"]), ("vp", ["dewpoint", "humidity"])):
        if name in asked and name not in held and (found := [k for k in substitutes if k in held]):
            asked ^= {name, found[0]}
    extremes = {"tmax", "tmin"}
    if "pet" in held and (
        "pet" in settings.inputs.variables or not {"solar", *extremes} <= {*held}
    ):
        asked.add("pet")
    if not extremes & {*held} and ("tmean" in held or "pet" in asked):
        asked = asked - extremes | {"tmean"}.intersection(held)
    if "solar" not in held:
        asked.remove("solar")
    return [name for name in FORCING if name in asked]
