import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awrax_kernels import tuned_jit
from awrax_kernels.awral import initial_state, make_grid, simulate
from awrax_kernels.lateral.flow import lateral_inflow, limited, make_network
from awrax_kernels.lateral.grid import LINK_ENDS
from awrax_kernels.lateral.passes import PASSES, MappedAquifer, pass_loop
from tests.aquifers import idle_aquifer, mound_error, well_drawdown
from tests.cases import random_case
from tests.kernels.loops import kernel_of

pytestmark = pytest.mark.usefixtures("x64")

RANDOM = np.random.default_rng(3)
COAST = RANDOM.random((8, 9)) < 0.7
WIDTHS = np.linspace(4000, 4600, len(COAST))
EVERY_OPTION = ("snow", "lag", "confined", "elevation")


@pytest.mark.slow
def test_a_flat_head_stays_at_rest_and_two_aquifers_equilibrate_at_their_time_scale():
    base, spread = RANDOM.uniform(0, 40, COAST.shape), 10 ** RANDOM.uniform(0, 5, COAST.shape)
    common = {"elevation": base + 0.5, "storativity": 0.02, "t_eq": 25.0, "stages": 3}
    common |= {"transmissivity": spread, "transmissivity_confined": spread[::-1]}
    rest = idle_aquifer(COAST, WIDTHS, 5500, 50, 60 - base, confined=60 - base, **common)
    np.testing.assert_allclose(rest[..., COAST], 60, rtol=0, atol=1e-10)

    upper, lower = idle_aquifer(COAST, WIDTHS, 5500, 50, 60 - base, confined=72 - base, **common)[
        ..., COAST
    ]
    gap = 12 * (1 - 1 / 25) ** np.arange(1, 51)[:, np.newaxis] + 0 * upper
    np.testing.assert_allclose(lower - upper, gap, rtol=1e-9)
    np.testing.assert_allclose(upper, 60 + (12 - gap) * 0.02 / 0.12, rtol=1e-9)


@pytest.mark.slow
def test_a_mound_between_fixed_heads_converges_at_second_order():
    coarse, fine = mound_error(8, aspect=2), mound_error(16, aspect=2)
    assert fine < 0.02
    assert coarse / fine == pytest.approx(4, rel=0.1)


@pytest.mark.slow
def test_drawdown_converges_to_theis_and_the_reports_factors_miss_it():
    coarse, fine = (np.abs(np.divide(*well_drawdown(width)) - 1).max() for width in (200, 100))
    assert fine < 0.01
    assert coarse > 2.5 * fine
    as_printed, theis = well_drawdown(200, scale=2 * np.pi / 3)
    assert as_printed[0] < 0.8 * theis[0]


@given(st.integers(0, 2**32 - 1), st.floats(0.1, 10))
def test_a_uniform_gradient_gives_darcys_flow_across_any_channel(seed, aspect):
    random = np.random.default_rng(seed)
    land = np.repeat(random.random((7, 1)) < 0.6, 4, axis=1)
    land[random.integers(7)] = True
    for mask, axis, sizes in (land, 1, (1, aspect)), (land.T, 0, (aspect, 1)):
        links = make_grid(mask, *sizes).shape_factors
        position = np.indices(mask.shape)[axis]
        crossing = sum(
            (each * (position[a] + position[b] == 3)).sum()
            for each, (a, b) in zip(links, LINK_ENDS, strict=True)
        )
        assert crossing == pytest.approx(land[:, 0].sum() * aspect)
        assert all((each >= 0).all() for each in links)


@jax.jit
def relax(transmissivity, per_volume, head):
    network = limited(
        make_network(make_grid(COAST, WIDTHS, 5500), transmissivity, per_volume, 0 * head), 6
    )

    def day(head, _):
        head += per_volume * lateral_inflow(network, head, 0 * head, head / per_volume, 6)
        return head, head

    return jax.lax.scan(day, head, length=30)[1]


@given(st.integers(0, 2**32 - 1), st.floats(2, 15))
def test_any_transmissivity_only_ever_levels_the_heads(seed, largest):
    random = np.random.default_rng(seed)
    transmissivity = 10 ** random.uniform(largest - 6, largest, COAST.shape) * (
        random.random(COAST.shape) < 0.9
    )
    per_volume, head = (
        10 ** random.uniform(-7, -2, COAST.shape),
        random.uniform(0, 100, COAST.shape),
    )
    heads = np.concatenate([[head], relax(transmissivity, per_volume, head)])
    np.testing.assert_allclose(
        (heads / per_volume).sum(axis=(1, 2)), (head / per_volume).sum(), rtol=1e-12
    )
    energy = (heads**2 / per_volume).sum(axis=(1, 2))
    assert (np.diff(energy) <= 1e-12 * energy[0]).all()
    assert energy[-1] < energy[0]


@pytest.fixture(scope="module")
def passes():
    return {name: kernel_of(pass_loop(name, np.dtype(float))) for name in PASSES}


@pytest.mark.machine_code
@pytest.mark.parametrize("stages", [1, 2, 5])
@pytest.mark.parametrize("land", [COAST, np.ones((1, 3), bool), np.ones((7, 1), bool)])
def test_the_generated_passes_conserve_volume_and_match_xla(passes, land, stages):
    grid, random = make_grid(land, 4000, 5000), np.random.default_rng(stages)
    transmissivity, base, rise, source, available = (
        random.uniform(0, high, land.sum()) for high in (1e5, 50, 10, 0.1, 2e6)
    )
    per_volume = np.full(land.shape, 1e-5)
    network = make_network(grid, transmissivity[grid.cell], per_volume, base[grid.cell])
    network, terms = limited(network, stages), (rise, source, available)
    found = MappedAquifer(passes, network, grid, stages).inflow(terms)
    expected = lateral_inflow(network, *(each[grid.cell] for each in terms), stages)
    np.testing.assert_allclose(found, expected[land], rtol=1e-9)
    assert abs(found.sum()) < 1e-12 * abs(found).sum()


def everything_on(days=60):
    count, random = COAST.sum(), np.random.default_rng(1)
    parameters, landscape, forcing, dates = random_case(1, count, days)
    landscape |= {
        "transmissivity": 10 ** random.uniform(1, 4, count),
        "transmissivity_confined": 10 ** random.uniform(1, 4, count),
        "elevation": random.uniform(100, 300, count),
        "fixed_head": np.where(random.random(count) < 0.1, 120, np.nan),
    }
    forcing |= {
        name: random.uniform(-2, 8, (days, count)) for name in ("pumping", "pumping_confined")
    }
    forcing |= {
        name: random.uniform(0, 1, (days, count)) for name in ("river_loss", "overbank", "fpar")
    }
    forcing["f_tree"] = np.repeat(random.random((3, count)).round(1), days // 3, axis=0)
    forcing["tmin"], forcing["tmax"] = forcing["tmin"] - 12, forcing["tmax"] - 12
    return parameters | {"drawdown_limit": 2.0, "t_eq": 30.0}, landscape, forcing, dates


@pytest.mark.slow
def test_volume_is_conserved_over_a_ragged_coast_with_every_part_on():
    parameters, landscape, forcing, _ = case = everything_on()
    grid = make_grid(COAST, WIDTHS, 5500)
    gains, losses = ["precip", "river_recharge", "boundary_flow"], ["etot", "qtot", "pumped"]
    outputs = [*gains, *losses, "lateral_flow", "pumping_shortfall", "balance_error"]
    run = simulate(*case, options=EVERY_OPTION, grid=grid, outputs=outputs)
    area = np.broadcast_to(grid.area, COAST.shape)[COAST]
    total = {name: (np.asarray(values) * area).sum() for name, values in run.outputs.items()}

    def volume(state, trees):
        water = {k: np.asarray(v) for k, v in state.items() if k[:2] not in ("ml", "f_")}
        share = {"_sr": 1 - trees, "_dr": trees}
        return sum((share.get(k[-3:], 1) * v * area).sum() for k, v in water.items())

    start = volume(initial_state(parameters, landscape, options=EVERY_OPTION), landscape["f_tree"])
    net = sum(map(total.get, gains)) - sum(map(total.get, losses))
    assert volume(run.state, forcing["f_tree"][-1]) == pytest.approx(start + net, rel=1e-12)
    assert abs(total["lateral_flow"]) < 1e-12 * (abs(run.outputs["lateral_flow"]) * area).sum()
    assert abs(run.outputs["balance_error"]).max() < 1e-9
    assert min(abs(total[name]) for name in (*gains, *losses, "pumping_shortfall")) > 1e-4 * start
    demand = forcing["pumping"] + forcing["pumping_confined"]
    np.testing.assert_allclose(
        run.outputs["pumped"] + run.outputs["pumping_shortfall"], demand, atol=1e-12
    )


@pytest.mark.slow
def test_pumps_and_slopes_take_no_more_than_is_there():
    land, base = np.ones((1, 3), bool), np.array([[0.0, 300.0, 0.0]])
    heads = idle_aquifer(
        land, 1000, 1000, 30, rise=1.0, pumping=[[500, 0, 0]], elevation=base + 0.5,
        transmissivity=100.0, drawdown_limit=2.0,
    )  # fmt: skip
    assert (heads - base).min() == pytest.approx(-2, abs=1e-9)
    np.testing.assert_allclose((heads - base)[-1, 0], [-2, -2, 2.5], atol=0.01)  # half of the hill


@pytest.mark.slow
def test_the_gradient_of_a_head_in_a_neighbours_pumping_matches_finite_differences():
    land = np.ones((3, 4), bool)
    parameters, landscape, forcing, dates = random_case(2, land.size, 40)
    grid, well = make_grid(land, 1000, 1100), np.arange(land.size) == 6

    def head(rate, transmissivity):
        maps = landscape | {"transmissivity": transmissivity, "elevation": 300.0}
        weather = forcing | {"pumping": rate * well + 0 * forcing["precip"]}
        run = simulate(
            parameters | {"drawdown_limit": 900.0},
            maps,
            weather,
            dates,
            grid=grid,
            stages=4,
            outputs=["head"],
        )
        return run.outputs["head"][-1, 5]

    compiled = tuned_jit(jax.value_and_grad(head, (0, 1)))

    def both(*arguments):
        return jax.tree.map(float, compiled(*arguments))

    _, (in_rate, in_transmissivity) = both(1.0, 200.0)
    assert in_rate < -1e-3
    assert in_rate == pytest.approx(
        (both(1.0001, 200.0)[0] - both(0.9999, 200.0)[0]) / 2e-4, rel=1e-5
    )
    assert in_transmissivity == pytest.approx(
        (both(1.0, 200.01)[0] - both(1.0, 199.99)[0]) / 0.02, rel=1e-5
    )
    assert np.isfinite(both(1e6, 0.0)[1]).all()
    with pytest.raises(ValueError, match="give `stages`"):
        jax.jit(
            lambda t: simulate(
                parameters, landscape | {"transmissivity": t}, forcing, dates, grid=grid
            )
        )(1.0)
