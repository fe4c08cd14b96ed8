"""What choosing a pretrained set does to the rest of a config."""

from collections.abc import Collection
from dataclasses import replace

from awrax.base.calendars import Calendar
from awrax.base.progress import log
from awrax.inputs.weather.forcing import Forcing, record_of
from awrax.settings.config import Config
from awrax_calibration.pretrained import Pretrained
from awrax_kernels.awral.physics import NEED_TEMPERATURE
from awrax_kernels.awral.processes import BUILDS_ON
from awrax_kernels.weather.derived import has_temperature

SPINUP_YEARS = 5
_NOTIONAL = ("head", "head_confined", "depth_to_water")


def with_pretrained(config: Config, name: str, mapping: Pretrained) -> Config:
    """Turn on what the set was trained with, where the config does not say otherwise."""
    model = config.settings.model
    if config.pretrained == name:
        return config
    if model.physics != "v5" or model.edition == 1:
        key = "physics" if model.physics != "v5" else "edition"
        raise config.error(f"model.{key}", f"{name} was trained with its default; leave it out")
    if config.settings.groundwater.lateral:
        raise config.error(
            "groundwater.lateral",
            f"needs the real heights of the land, and {name} gives every cell the same terrain; "
            "use parameters that were fitted with your landscape",
        )
    snow = model.snow or "snow" not in model.model_fields_set
    usual = {
        "snow": True,
        "lag": True,
        "processes": [k for k in mapping.processes if snow or BUILDS_ON.get(k) != "snow"],
    }
    unset = {key: value for key, value in usual.items() if key not in model.model_fields_set}
    return replace(config.with_values("model", **unset), pretrained=name, pretrained_set=mapping)


def for_weather(config: Config, forcing: Collection[str]) -> Config:
    """Without what needs a temperature, if there is none. Warn of choices that cost skill."""
    model, name = config.settings.model, config.pretrained
    wanted = {"snow", "lag", *config.pretrained_set.processes}
    if not has_temperature(forcing):
        log.info("The forcing has no temperature, so %s runs without snow or frost", name)
        processes = [each for each in model.processes if each not in NEED_TEMPERATURE]
        config, wanted = (
            config.with_values("model", snow=False, processes=processes),
            wanted - {*NEED_TEMPERATURE},
        )
    if off := sorted(wanted - {*config.physics.options, "interval"}):
        log.warning("%s was trained with %s, which this run leaves off", name, ", ".join(off))
    if notional := [each for each in _NOTIONAL if each in config.settings.output.variables]:
        log.warning(
            "%s of %s shows when groundwater rises and falls, but not its true height, since the "
            "set gives every cell the same terrain", ", ".join(notional), name,
        )  # fmt: skip
    return config


def with_spinup(config: Config, forcing: Forcing, first: int, calendar: Calendar) -> Config:
    """Spin up before the day `first`, unless the config says how."""
    if config.settings.spinup.model_fields_set & {"years", "equilibrium"}:
        return config
    records = [record_of(sources) for sources in forcing.values()]
    earliest, stop = max(each.start for each in records), min(each.stop for each in records)
    before = sum(calendar.years_after(first, -n - 1) >= earliest for n in range(SPINUP_YEARS))
    can_repeat = calendar.years_after(first, config.settings.spinup.cycle_years) <= stop
    # A few real years serve better than one year over and over.
    return config.with_values("spinup", years=SPINUP_YEARS if before < 3 and can_repeat else before)
