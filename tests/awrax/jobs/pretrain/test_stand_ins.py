"""Stand-in days keep the totals that they stand for."""

import numpy as np
import pandas as pd
import pytest

from awrax.jobs.pretrain.stand_ins import Donors, stand_in_days, stand_in_temperatures
from awrax_calibration.pretraining.records import Observed

YEAR, DAYS = pd.date_range("2020-01-01", "2020-12-31"), pd.date_range("1991-01-01", "1998-12-31")
DATES = DAYS.values.astype("M8[D]")
PLACES = {
    "latitude": np.array([-35.0, -35.0]),
    "longitude": np.array([145.0, 145.0]),
    "elevation": np.array([0.0, 1000.0]),
}


def donors(seed=0):
    """Five stations at sea level, with gaps. It rains in winter, and wet days are dull."""
    random, winter = np.random.default_rng(seed), -np.cos(2 * np.pi * YEAR.day_of_year / 366)
    winter = np.repeat(winter.to_numpy()[:, None], 5, axis=1)
    wet = random.random((366, 1)) < 0.3 + 0.2 * winter
    rain = np.where(random.random(wet.shape) < 0.05, np.nan, wet * random.gamma(1, 6, wet.shape))
    half, mean = 7 - 3 * wet, 16 - 8 * winter
    known = {k: v[0] + random.normal(0, 0.2, 5) * (k != "elevation") for k, v in PLACES.items()}
    weather = {"precip": rain, "tmax": mean + half, "tmin": mean - half}
    return Donors(known, YEAR.values.astype("M8[D]"), weather)


def totals(step, values):
    return Observed(step, pd.factorize(DAYS.to_period(step[0].upper()))[0], values)


def means(values, rule):
    return pd.DataFrame(values, DAYS).resample(rule).mean().to_numpy()


@pytest.mark.parametrize("seed", range(3))
def test_every_month_has_its_given_means_and_a_gap_takes_those_of_its_season(seed):
    random = np.random.default_rng(seed)
    given = {k: random.uniform(0, 8, (96, 2)) for k in ("precip", "pet", "solar", "tmean")}
    given["precip"][3], given["pet"][14] = 0, np.nan
    made = stand_in_days(
        donors(seed), PLACES, DATES, {k: totals("month", v) for k, v in given.items()}
    )
    given["pet"][14] = np.nanmean(given["pet"][2::12], axis=0)
    made["tmean"] = (made["tmax"] + made["tmin"]) / 2
    for name, values in given.items():
        np.testing.assert_allclose(means(made[name], "MS"), values, atol=1e-4, err_msg=name)
    assert made["precip"].min() == 0


def test_a_year_takes_the_stations_seasons_dry_days_and_warmth():
    rain = np.linspace(1, 3, 16).reshape(8, 2)
    made = stand_in_days(donors(), PLACES, DATES, {"precip": totals("year", rain)})
    np.testing.assert_allclose(means(made["precip"], "YS"), rain, rtol=1e-5)
    winter, summer = DAYS.month.isin([6, 7, 8]), DAYS.month.isin([12, 1, 2])
    assert made["precip"][winter].mean() > 2 * made["precip"][summer].mean()
    assert np.mean(made["precip"] > 0) == pytest.approx(0.3, abs=0.07)
    mean = (made["tmax"] + made["tmin"]) / 2
    np.testing.assert_allclose(mean.mean(axis=0), [16, 16 - 6.5], atol=0.3)
    assert mean[summer].mean() - mean[winter].mean() == pytest.approx(14.4, abs=0.5)  # 2 x 8 x 0.9


def test_borrowed_temperatures_are_dull_on_the_real_wet_days():
    random = np.random.default_rng(0)
    rain = (random.random((len(DAYS), 2)) < 0.2) * random.gamma(1, 6, (len(DAYS), 2))
    made = stand_in_temperatures(donors(), PLACES, DATES, {"precip": rain, "pet": 3 + 0 * rain})
    span = made["tmax"] - made["tmin"]
    assert span[rain > 0].mean() < span[rain == 0].mean() - 3
