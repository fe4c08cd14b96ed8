"""The choices that a model makes in turning weather into potential evaporation."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Meteorology:
    """The defaults are those of the AWRA-L report."""

    tmax_weight: float = 0.5
    """Share of Tmax in the day's air temperature."""
    wind_factor: float = 0.546
    """Coefficient of wind speed in equation 42."""
    mapped_wind: Literal["daytime", "as given", "none"] = "as given"
    """How the mapped mean wind is used where there is no daily wind."""
    perihelion_day: int = 0
    """Subtracted from the day of the year in equation 58."""
    fitted_psychrometric_share: bool = False
    """A fitted curve stands for gamma / (gamma + Delta) in equations 62 and 77."""
    needs_temperature: bool = False
    needs_solar: bool = False
    """Whether they count even beside a given potential evaporation."""


REPORT = Meteorology()
