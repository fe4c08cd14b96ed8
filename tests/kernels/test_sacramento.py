import jax
import numpy as np
import pandas as pd
import pytest

from awrax_kernels.sacramento import Sacramento
from awrax_kernels.simulation import simulate
from tests.cases import REFERENCE

MODEL = Sacramento()
SMALL = {
    "uztwm": 12, "uzfwm": 6, "lztwm": 30, "lzfsm": 10, "lzfpm": 15, "adimp": 0.3, "pctim": 0.05,
    "pfree": 0.4, "zperc": 5, "rexp": 1.2, "uzk": 0.15, "lzsk": 0.1, "lzpk": 0.02,
}  # fmt: skip


def run(parameters, forcing, *outputs):
    days = np.ones(len(forcing["pet"]))
    return simulate(MODEL, parameters, {}, forcing, days, outputs=outputs).outputs


def test_it_gives_the_numbers_of_noaas_program():
    table = pd.read_csv(REFERENCE / "sacramento.csv", comment="#")
    sets = MODEL.defaults | {"uzfwm": 15}, SMALL
    parameters = {name: np.array([each[name] for each in sets], float) for name in SMALL}
    forcing = {name: np.tile(table[[name]], 2) for name in ("precip", "pet")}
    for name, found in run(parameters, forcing, "qtot", "etot").items():
        # That program does not drain a store of under 0.01 mm.
        np.testing.assert_allclose(found, table[[f"{name}_0", f"{name}_1"]], atol=0.01)
    assert table["qtot_1"].max() > 10


def stormy(random, days=150, cells=32):
    rain = random.exponential(30, (days, cells)) * (random.random((days, cells)) < 0.3)
    return {"precip": rain * (np.arange(cells) > 0), "pet": random.uniform(0, 12, (days, cells))}


def test_water_balances_and_no_store_runs_out_while_every_parameter_changes_daily():
    random = np.random.default_rng(0)
    forcing = stormy(random)
    bounds = MODEL.search_space()[0].items()
    parameters = {name: random.uniform(*pair, forcing["pet"].shape) for name, pair in bounds}
    found = run(parameters, forcing, "qtot", "etot", "storage", *MODEL.stores)
    net = (forcing["precip"] - found["qtot"] - found["etot"])[1:]
    np.testing.assert_allclose(np.diff(found["storage"], axis=0), net, atol=2e-3)
    assert min(found[name].min() for name in ("qtot", *MODEL.stores)) > -1e-4


@pytest.mark.slow
def test_its_gradient_is_finite_in_a_cell_with_no_rain_and_matches_differences(x64):
    forcing = stormy(np.random.default_rng(1), 60, 4)

    def flow(parameters):
        return (run(parameters, forcing, "qtot")["qtot"] ** 2).mean()

    start = {name: float(value) for name, value in SMALL.items()}
    for name, found in jax.grad(flow)(start).items():
        above, below = (flow(start | {name: start[name] * (1 + h)}) for h in (1e-6, -1e-6))
        expected = (above - below) / (2e-6 * start[name])
        np.testing.assert_allclose(found, expected, rtol=1e-3, err_msg=name)
