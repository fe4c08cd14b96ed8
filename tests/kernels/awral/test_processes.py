"""The processes that the report lacks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awrax_kernels.awral import initial_state, simulate
from awrax_kernels.awral.bounds import PROCESS_BOUNDS
from awrax_kernels.awral.model import Awral
from awrax_kernels.awral.physics import PROCESSES, physics_named
from awrax_kernels.awral.seasons import Seasons, update_running_mean
from awrax_kernels.awral.snow import Snowpack, update_bands, update_snow
from awrax_kernels.awral.stream import Paths, channel_loss, update_paths, update_pools
from awrax_kernels.core.cells import prepare_cells, step_cells
from awrax_kernels.weather.atmosphere import Weather
from awrax_kernels.weather.sun import season
from tests.cases import random_case

OPTIONS = ("snow", *PROCESSES)
PHYSICS = physics_named("v5", OPTIONS)
CASE = random_case(7, cells=16, days=120)
COLD = CASE._replace(forcing=CASE.forcing | {k: CASE.forcing[k] - 14 for k in ("tmin", "tmax")})
KEPT = (
    "precip",
    "precip_correction",
    "etot",
    "qtot",
    "deep_loss",
    "channel_loss",
    "storage",
    "balance_error",
    "swe",
)


def drawn(seed):
    random = np.random.default_rng(seed)
    return {name: random.uniform(*pair, 16) for name, pair in PROCESS_BOUNDS.items()}


def outputs(parameters, case=COLD):
    run = simulate(
        *case._replace(parameters=case.parameters | parameters), options=OPTIONS, outputs=KEPT
    )
    return jax.device_get(run.outputs)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_all_water_is_accounted_for(x64, seed):
    day = outputs(drawn(seed))
    gained = (
        day["precip"]
        + day["precip_correction"]
        - day["etot"]
        - day["qtot"]
        - day["deep_loss"]
        - day["channel_loss"]
    )
    np.testing.assert_allclose(np.diff(day["storage"], axis=0), gained[1:], atol=1e-9)
    assert np.abs(day["balance_error"]).max() < 1e-9
    assert min(day[name].min() for name in ("qtot", "deep_loss", "channel_loss", "swe")) >= 0
    assert min(day[name].max() for name in ("deep_loss", "channel_loss", "swe")) > 0


@pytest.mark.slow
def test_with_neutral_values_they_leave_the_yield_and_evaporation_alone(x64):
    zeros = ["wet_area_max", "channel_loss_max", "band_cooling", "intake_decline", "melt_rain"]
    zeros += ["snow_shield", "pool_depth", "pool_area"]
    zeros += [name for name in PROCESS_BOUNDS if name.endswith("_share")]
    fast = {"K_rout_int": 1e3}  # or baseflow would pass through the stream's store in only one
    first = initial_state(COLD.parameters, COLD.landscape)
    starts = {f"start_{name}": first[name] for name in ("sd_sr", "sd_dr", "sg")}
    neutral = outputs(dict.fromkeys(zeros, 0.0) | fast | starts)
    case = COLD._replace(parameters=COLD.parameters | fast)
    plain = simulate(*case, options=["snow", "no_overdraft"]).outputs  # it has no neutral value
    for name in "qtot", "etot":
        np.testing.assert_allclose(neutral[name], plain[name], atol=1e-9)


@pytest.mark.slow
def test_their_gradients_are_true_and_finite_at_the_edges(x64):
    parameters, landscape, forcing, dates = COLD.days(slice(30))
    new = {name: values.mean() for name, values in drawn(0).items() if "start_" not in name}
    state = initial_state(parameters, landscape, options=OPTIONS)

    @jax.jit
    @jax.value_and_grad
    def flow(new, forcing, state, land):
        model = Awral(PHYSICS.options)
        values = jax.tree.map(jnp.asarray, model.defaults | parameters | new | land)
        cells, days = prepare_cells(model, values, 16), (forcing, season(dates, PHYSICS, float))
        day = jax.lax.scan(lambda held, today: step_cells(model, cells, held, *today), state, days)[
            1
        ]
        return (day["qtot"] ** 2 + day["etot"] + day["qtot_low"] + day["qtot_high"]).sum()

    slopes = flow(new, forcing, state, landscape)[1]
    for name, value in new.items():
        nudge = 1e-6 * abs(value)
        high, low = (
            flow(new | {name: value + each}, forcing, state, landscape)[0]
            for each in (nudge, -nudge)
        )
        assert slopes[name] != 0
        assert slopes[name] == pytest.approx(float(high - low) / (2 * nudge), rel=1e-3), name
    nothing = jax.tree.map(lambda values: 0 * values, (forcing, state))
    bare = landscape | {name: 0 * landscape[name] for name in ("f_tree", "lai_max")}
    assert np.isfinite(jax.tree.leaves(flow(new, *nothing, bare))).all()


def test_a_dry_summer_does_not_inflate_the_gradient_of_an_empty_snowpack():
    pack, hot = Snowpack(1.0, 1.0, 10.0, 0.0, 4.0, 0.1), Weather(0.0, 25.0, 35.0, 20.0)

    def melted(store):
        return jax.lax.scan(lambda held, _: update_snow(pack, held, hot)[::2], store, length=100)[
            1
        ].sum()

    assert jax.grad(melted)(0.0) == 1  # whatever is there melts, once


def test_bands_are_three_snowpacks_side_by_side():
    pack, day = Snowpack(1.0, 1.0, 10.0, 0.0, 3.0, 0.1, 4.0), Weather(12.0, 15.0, 6.0, -2.0)
    apart = [
        update_snow(pack, depth, day._replace(tmax=6.0 + warmer, tmin=-2.0 + warmer))
        for depth, warmer in ((6.0, 4), (30.0, 0), (90.0, -4))
    ]
    whole, outer = update_bands(pack, np.float32(42), (np.float32(2), np.float32(30)), day)
    np.testing.assert_allclose(whole, np.mean(apart, axis=0), rtol=1e-5)
    np.testing.assert_allclose(
        outer, [apart[0].store / 3, apart[2].store / 3], rtol=1e-5, atol=1e-6
    )
    with pytest.raises(ValueError, match="needs the option 'snow'"):
        simulate(*CASE, options=["snow_bands"])


@given(st.floats(0, 500), st.floats(0, 500), st.floats(0.01, 0.99), st.floats(1, 1000))
def test_the_paths_keep_their_water_and_a_fuller_stream_empties_faster(
    held, runoff, release, depth
):
    paths = Paths(0.6, 8.0, 0.1, depth)
    quick, slow, flow = update_paths(
        paths, np.float32(held), np.float32(5), np.float32(runoff), release
    )
    assert min(quick, slow, flow) >= 0
    assert quick + slow + flow == pytest.approx(held + 5 + runoff, rel=1e-5)
    share = [
        update_paths(paths, np.float32(each), 0.0, 0.0, release)[2] / each
        for each in (held + 1, held + 50)
    ]
    assert release <= share[0] < share[1] < 1


def test_beds_take_nearly_all_of_a_trickle_and_a_fixed_depth_of_a_flood():
    lost = channel_loss(0.2, np.array([1e-4, 1e3], np.float32))
    np.testing.assert_allclose(lost, [1e-4, 0.2], rtol=1e-3)


def test_warmth_follows_a_step_in_temperature_exponentially():
    warmth = 10.0
    for _ in range(200):
        warmth = update_running_mean(Seasons(1 / 200, 0, 0, 0, 0), warmth, 0.0)
    assert warmth == pytest.approx(10 / np.e, rel=0.005)


def test_pools_stop_a_river_on_the_day_that_a_recession_falls_to_their_evaporation():
    inflow, store, flows = 2 * np.exp(-np.arange(60) / 10), 1.0, []
    for each in inflow:
        store, _, flow = update_pools(store, each, 1.0, 0.1)
        flows.append(flow)
    np.testing.assert_allclose(flows, np.maximum(inflow - 0.1, 0), atol=1e-6)
    assert flows[30] == 0 < flows[29]  # 10 ln 20 is 29.96
    assert update_pools(0.0, 3.0, 1.0, 0.1) == pytest.approx((1, 0.1, 1.9))  # they fill first


def test_warm_rain_melts_snow_by_the_heat_that_it_brings():
    pack, day = Snowpack(0.0, 0.01, 1e-3, 0.0, 3.0, 0.0), Weather(40.0, 0.0, 8.0, 8.0)
    heat = 4.18 / 334  # water's specific heat over ice's heat of fusion
    plain, warmed = (
        update_snow(k, 500.0, day) for k in (pack, pack._replace(rain_melt_factor=heat))
    )
    assert warmed.melt - plain.melt == pytest.approx(40 * 8 * heat, rel=1e-3)


@pytest.mark.slow
def test_the_interval_holds_the_models_own_flow_and_wetting_needs_its_wet_area(x64):
    case = COLD._replace(parameters=COLD.parameters | drawn(0))
    day = simulate(*case, options=OPTIONS, outputs=["qtot_low", "qtot", "qtot_high"]).outputs
    assert (day["qtot_low"] <= day["qtot"]).all()
    assert (day["qtot"] < day["qtot_high"]).all()
    with pytest.raises(ValueError, match="'wetting' needs the option 'wet_area'"):
        simulate(*CASE, options=["wetting"])


def test_a_cold_start_takes_the_given_depths_as_far_as_the_soil_holds_them():
    depths = {"start_sd_sr": 1e5, "start_sd_dr": 0.5, "start_sg": 7.0}
    usual = initial_state(CASE.parameters, CASE.landscape)
    state = initial_state(CASE.parameters | depths, CASE.landscape, options=["cold_start"])
    expected = usual | {"sd_sr": 2 * usual["sd_sr"], "sd_dr": 0.5, "sg": 7}
    for name, values in expected.items():
        np.testing.assert_allclose(state[name], values, rtol=1e-6, err_msg=name)
