"""Weather that is estimated where it is absent. Examples are those of FAO-56."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hydrogr._hydrogr import gr4j as independent_gr4j

from awrax_kernels import gr4j, simulation
from awrax_kernels._generated.vectors import Vectors
from awrax_kernels.awral import simulate
from awrax_kernels.awral.physics import PHYSICS, physics_named
from awrax_kernels.weather.atmosphere import Weather, describe_air
from awrax_kernels.weather.derived import completed, derivations
from awrax_kernels.weather.sun import daylight, latitude_angle, season
from tests.cases import reference_case

V5 = PHYSICS["v5"]
PARTIAL = [
    {"tmax": 20.0, "tmin": 20.0, "humidity": 0.0, "wind10": 0.0},
    {"tmean": -30.0, "solar": 0.0, "dewpoint": -40.0},
    {"tmean": 5.0, "tmax": 5.0},
    {"tmean": 5.0},
    {"pet": 0.0},
]


def sky(latitude, day):
    return season(day, V5, np.float32), latitude_angle(jnp.float32(latitude))


def day_with(latitude=45.72, day=196, physics=V5, **given):
    weather = Weather(jnp.float32(0), **{k: jnp.float32(v) for k, v in given.items()})
    return completed(weather, *sky(latitude, day), physics)


def test_radiation_at_lyon_in_july_is_that_of_example_15():
    assert day_with(tmax=26.6, tmin=14.8).solar == pytest.approx(22.3, abs=0.15)
    assert day_with(tmax=14.8, tmin=26.6).solar == pytest.approx(22.3, abs=0.15)


def test_no_range_of_temperature_is_brighter_than_a_clear_sky():
    assert day_with(tmax=45, tmin=5).solar == daylight(*sky(45.72, 196)[::-1])[1]
    assert day_with(latitude=-80, tmax=-20, tmin=-40).solar == 0


def test_humidity_dew_point_and_wind_are_those_of_table_2_3_and_example_14():
    day = day_with(tmax=25, tmin=18, humidity=68, wind10=3.2)
    assert day.vp == pytest.approx(0.68 * 2564, abs=1)
    assert day.wind == pytest.approx(2.4, abs=0.01)
    assert day_with(tmean=25, dewpoint=17, humidity=5).vp == pytest.approx(1938, abs=1)


def test_extremes_keep_the_mean_and_spread_with_the_sunlight():
    others = {"solar": 5}, {}, {"solar": 30}, {"tmax": 24}, {"tmin": 2}
    days = [day_with(tmean=14, **each) for each in others]
    np.testing.assert_allclose([(day.tmax + day.tmin) / 2 for day in days], 14, rtol=1e-6)
    assert (np.diff([day.tmax - day.tmin for day in days]) > 0).all()
    assert day_with(latitude=-80, tmean=-30, solar=0).tmax == day_with(tmean=-30).tmax


def test_complete_weather_is_not_touched():
    names = "precip", "solar", "tmax", "tmin", "wind", "vp", "tmean", "wind10", "humidity"
    weather, around = Weather(**dict.fromkeys(names, 1.0)), sky(0, 1)
    assert not jax.make_jaxpr(lambda given: completed(given, *around, V5))(weather).eqns
    assert not derivations(V5, names)


@pytest.mark.parametrize("given", PARTIAL)
def test_gradients_are_finite_in_polar_night_and_code_can_be_generated(given):
    def air(values, latitude):
        around = season(172, V5, np.float32), latitude_angle(latitude)
        weather = completed(Weather(jnp.float32(0), **values), *around, V5)
        return sum(jax.tree.leaves(describe_air(weather, *around, jnp.float32(2), V5)))

    values = jax.tree.map(jnp.float32, given)
    slopes = jax.jit(jax.vmap(jax.grad(air, (0, 1)), (None, 0)))(values, jnp.float32([-90, 0, 90]))
    assert np.isfinite(jax.tree.leaves(slopes)).all()
    traced = jax.make_jaxpr(lambda *each: completed(*each, V5))(Weather(0.0, **values), *sky(0, 1))
    graph = Vectors(16)
    assert graph.call(traced, graph.arguments(len(traced.in_avals)))


@pytest.mark.slow
def test_rain_and_pet_alone_conserve_water_and_report_that_pet():
    case = reference_case("v6", "float32")[0].days(slice(70))
    pet = case.forcing["solar"] / 4 - 2
    assert pet.min() < 0
    forcing, outputs = {"precip": case.forcing["precip"], "pet": pet}, ["e0", "balance_error"]
    run = simulate(*case[:2], forcing, case.day_of_year, physics="v6", outputs=outputs).outputs
    np.testing.assert_allclose(run["e0"], np.maximum(pet, 0), rtol=1e-6)
    assert np.abs(run["balance_error"]).max() < 1e-3
    with pytest.raises(ValueError, match="forcing lacks tmax, tmin"):
        simulate(*case[:2], forcing, case.day_of_year, options=["snow"])


def test_gr4j_takes_a_given_pet_and_no_map():
    rain, pet = np.random.default_rng(0).gamma(1, 4, (2, 40, 1)).astype(np.float32)
    forcing = {"precip": rain, "pet": pet}
    found = simulation.simulate(
        gr4j.GR4J(), {}, {}, forcing, np.ones(40), outputs=["qtot", "e0"]
    ).outputs
    np.testing.assert_array_equal(found["e0"], pet)
    others = {"latitude": -35.0, "windspeed": 9.0}, forcing | {"tmax": rain + 9, "tmin": rain}
    beside = simulation.simulate(gr4j.GR4J(), {}, *others, np.ones(40), outputs=["qtot", "e0"])
    np.testing.assert_array_equal(found["qtot"], beside.outputs["qtot"])
    stores, (x1, _, x3, _) = np.zeros(60), (x := list(gr4j.GR4J().defaults.values()))
    weather = (each[:, 0].astype(float) for each in (rain, pet))
    expected = independent_gr4j(
        x, *weather, np.array([0.3 * x1, 0.5 * x3]), stores[:20], stores[20:]
    )
    np.testing.assert_allclose(found["qtot"][:, 0], expected[-1], rtol=1e-4)


def test_radiation_beside_a_given_pet_counts_only_for_snow():
    given = "precip", "pet", "tmax", "tmin"
    assert "solar" not in derivations(V5, given)
    assert "solar" in derivations(physics_named("v5", ["snow"]), given)
