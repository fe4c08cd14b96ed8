"""Say where ET or soil moisture is given, and is not scored."""

from collections.abc import Collection, Sequence

import numpy as np

from awrax.settings.config import Config
from awrax_calibration.objectives import TARGETS
from awrax_calibration.scores import LEAST_DAYS_IN_MONTH

MOST_LISTED = 8


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:MOST_LISTED]) + (" and others" if names[MOST_LISTED:] else "")


def left_out(config: Config, given: Collection[str], targets: Collection[str]) -> list[str]:
    """A warning for each kind of observation that is set or `given`, and is not a target."""
    settings, warnings = config.settings.calibration, []
    for name in (each for each in TARGETS if each not in targets):
        if name not in (given_by := config.land_model.TARGETS):
            gives = " and ".join(given_by).replace("streamflow", "flow")
            key = 'calibration.model = "awral"' if settings.model != "awral" else "AWRA-L"
            reason = f"{config.model} gives only {gives}; it counts with {key}"
        elif settings.targets and name not in settings.targets:
            reason = "it is not among calibration.targets; add it there"
        else:
            reason = f'{settings.score} is of flow alone; it counts with calibration.score = "f"'
        if getattr(settings, name) or f"calibration.{name}" in given:
            warnings.append(f"{config.label}: calibration.{name} is not scored, because {reason}")
    return warnings


def coverage(
    name: str, label: str, values: np.ndarray, month: np.ndarray, gauges: list[str], by_month: bool
) -> tuple[bool, list[str]]:
    """Whether F scores some gauge of `(days, gauges)`, and warnings of the gauges that fall short.

    F compares months if `by_month`, and otherwise days. The tables always compare months.
    """
    if name == "streamflow":
        return True, []
    enough = f"months with {LEAST_DAYS_IN_MONTH} observed days"
    remedy = "give daily values, or composites at even steps, over more of the scored days"
    short: dict[tuple[str, str], list[str]] = {}
    is_scored = False
    for gauge, series in zip(gauges, values.T, strict=True):
        seen = ~np.isnan(series)
        months = np.count_nonzero(np.bincount(month, seen) >= LEAST_DAYS_IN_MONTH)
        fault = None
        if not seen.any():
            fault = "is not scored", "it has no value for the scored days there"
        elif by_month and months < 2:
            fault = "is not scored", f"it has under 2 {enough}; {remedy}"
        elif not np.ptp(series[seen]):
            fault = "is not scored", "it never changes"
        else:
            is_scored = True
            if months < 2:
                why = f"it has under 2 {enough}, so it counts only in the F that calibrate fits"
                fault = "has no monthly correlation", why
            elif months == 2:
                fault = "has a monthly correlation of 1 or -1", f"it has only 2 {enough}"
        if fault:
            short.setdefault(fault, []).append(gauge)
    return is_scored, [
        f"{label}: {name} {what} at {len(at)} of {len(gauges)} gauges ({some_of(at)}): {why}"
        for (what, why), at in short.items()
    ]
