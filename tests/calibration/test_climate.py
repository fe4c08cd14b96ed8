"""A climate's numbers, against their definitions."""

import numpy as np
import pandas as pd
import pytest

from awrax_calibration.climate import JUNE_SOLSTICE, Sums, add_days, climate_of

DAYS = pd.date_range("2001-01-01", "2004-12-31").day_of_year.to_numpy()
WAVE = np.cos(2 * np.pi * (DAYS - JUNE_SOLSTICE) / 365.25)[:, np.newaxis] * np.ones(2)
LATITUDE = np.array([45, -45], np.float32)
RAIN = np.random.default_rng(0).gamma(0.3, 10, WAVE.shape)


def climate(**weather):
    weather = {name: np.float32(each) for name, each in weather.items()}
    return climate_of(add_days(Sums.empty(2), weather, DAYS, LATITUDE), LATITUDE, weather)


def test_a_climate_of_sine_waves_has_their_means_and_swings():
    found = climate(precip=2 + WAVE, pet=4 + 3 * WAVE, tmax=15 + 12 * WAVE, tmin=5 + 12 * WAVE)
    expected = {
        "rain": 2,
        "aridity": 2,
        "temperature": 10,
        "temperature_swing": 12,
        "daily_range": 10,
    }
    expected |= {"summer_rain": [0.5, -0.5], "summer_demand": [0.75, -0.75], "autumn_rain": 0}
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, atol=0.01, err_msg=name)


def test_the_statistics_of_rain_leave_out_gaps_and_need_no_temperature():
    rain = np.where(np.arange(len(DAYS))[:, np.newaxis] < 365, np.nan, RAIN)
    found, kept = climate(precip=rain, pet=4 + WAVE), pd.DataFrame(RAIN[365:])
    np.testing.assert_allclose(found["wet_days"], (kept > 1).mean(), rtol=1e-5)
    np.testing.assert_allclose(found["storm_depth"], (kept**2).sum() / kept.sum(), rtol=1e-4)
    assert found["persistence"][0] == pytest.approx(kept[0].autocorr(), abs=0.005)
    assert np.isnan([found[name] for name in ("temperature", "snow_share", "daily_range")]).all()


def test_a_rainless_record_has_finite_numbers():
    assert np.isfinite(
        list(climate(precip=0 * RAIN, pet=0 * RAIN, tmax=WAVE, tmin=WAVE).values())
    ).all()
