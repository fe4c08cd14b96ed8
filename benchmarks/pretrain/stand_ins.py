"""Stand-ins for what the Australian records lack: temperature, sunlight and evapotranspiration.

They describe no real day. Without the first two, every Australian river would be known by its lack
of a temperature, and a user who has one would be taken for an American.
"""

import numpy as np
import pandas as pd

from awrax.settings.layers import DEFAULTS
from awrax_calibration.climate import JUNE_SOLSTICE
from awrax_kernels.awral import default_parameters, simulate
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.awral.runoff import reference_precipitation
from awrax_kernels.weather.derived import range_from_solar
from awrax_kernels.weather.sun import daylight, latitude_angle, season

USUAL_ELEVATION = 200  # m
WARMEST_AFTER_SOLSTICE = 25  # days


def sun_and_air(
    places: pd.DataFrame, dates: pd.DatetimeIndex, pet: np.ndarray
) -> dict[str, np.ndarray]:
    """Round figures for Australia's temperatures, and cloud where PET is low for the month."""
    latitude, day = (
        places["latitude"].to_numpy(np.float32),
        dates.day_of_year.to_numpy()[:, np.newaxis],
    )
    height = places["elevation"].fillna(USUAL_ELEVATION).to_numpy()
    yearly = 28.3 - 0.55 * np.maximum(-latitude - 12, 0) - 0.006 * height
    winter = np.cos(2 * np.pi * (day - JUNE_SOLSTICE - WARMEST_AFTER_SOLSTICE) / 365.25)
    mean = yearly + 0.19 * latitude * winter
    clear_pet = pd.DataFrame(pet).groupby(dates.month).transform("quantile", 0.9).to_numpy()
    clear_sky = np.asarray(
        daylight(latitude_angle(latitude), season(day, PHYSICS["v5"], np.float32))[1]
    )
    solar = 0.9 * clear_sky * np.clip(pet / clear_pet, 0.2, 1) ** 1.3
    half = 0.9 * np.asarray(range_from_solar(solar, clear_sky)) / 2
    return {
        k: np.float32(v)
        for k, v in {"solar": solar, "tmax": mean + half, "tmin": mean - half}.items()
    }


def published_et(
    places: pd.DataFrame, dates: pd.DatetimeIndex, weather: dict[str, np.ndarray]
) -> np.ndarray:
    """That of the published parameters, which the Bureau fitted to satellite ET as well as flow."""
    land = {name: np.float32(value) for name, value in DEFAULTS.items()}
    conductivity = default_parameters()["K0sat_scale"] * land["k0sat"]
    land |= {
        "pref": reference_precipitation(conductivity, land["slope"]),
        "slope": land["slope"] / PHYSICS["v5"].slope_unit,
        "hypsometric_percentile": np.array([0, 100]),
        "f_tree": places["f_tree"].fillna(DEFAULTS["f_tree"]).to_numpy(),
        "latitude": places["latitude"].to_numpy(),
    }
    # Each record is run twice from its own first day, the first time to spin up.
    order = np.argsort(np.isnan(weather["precip"]), axis=0, kind="stable")
    own = [
        each[:count]
        for each, count in zip(order.T, np.isfinite(weather["precip"]).sum(axis=0), strict=True)
    ]
    rows = np.stack([np.resize(each, 2 * len(dates)) for each in own], axis=1)
    forcing = {name: np.take_along_axis(values, rows, 0) for name, values in weather.items()}
    run = simulate({}, land, forcing, dates.day_of_year.to_numpy()[rows], outputs=["etot"])
    et = np.full(weather["precip"].shape, np.nan, np.float32)
    for column, (days, series) in enumerate(
        zip(own, np.asarray(run.outputs["etot"]).T, strict=True)
    ):
        et[days, column] = series[len(days) : 2 * len(days)]
    return et
