"""What the second set promises, on synthetic weather that it was not trained on."""

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax.inputs.job import open_config, open_job
from awrax.inputs.parameters.pretrained.shipped import FOLDER
from awrax.synthetic.catchments import synthetic_catchments, synthetic_grid
from tests.cases import ROOT, TESTS

CONFIG = {"model": {"parameters": "pretrained-2"}}
OUTPUTS = [
    "precip",
    "qtot",
    "qtot_low",
    "qtot_high",
    "etot",
    "deep_loss",
    "channel_loss",
    "storage",
]
_SITES = synthetic_catchments()["forcing.nc"][["precip", "tmax", "tmin"]]
# Each site also in a drier and a wetter climate.
WEATHER = xr.concat(
    [_SITES.assign(precip=_SITES["precip"] * each) for each in (0.5, 1, 1.7)], "catchment"
).assign_coords(catchment=[f"S{number}" for number in range(24)])


def run(weather=WEATHER, settings=()):
    overrides = {"output.variables": OUTPUTS, **dict(settings)}
    return awrax.run(CONFIG, forcing=weather, overrides=overrides, progress=False)


def yearly(result):
    return 365.25 * result["qtot"].mean("time").values


@pytest.fixture(scope="module")
def usual():
    return run()


def test_it_is_under_2_mb_and_the_old_name_keeps_the_old_set():
    assert (FOLDER / "pretrained-2.npz").stat().st_size < 2e6
    assert (
        open_config("run", {"model": {"parameters": "pretrained"}}, None).pretrained
        == "pretrained-1"
    )


@pytest.mark.slow
def test_water_balances_with_no_correction_of_the_rain(usual):
    gain = usual["precip"] - sum(usual[k] for k in ("qtot", "etot", "deep_loss", "channel_loss"))
    np.testing.assert_allclose(usual["storage"].diff("time"), gain[1:], atol=2e-3)
    np.testing.assert_allclose(usual["precip"], WEATHER["precip"], atol=1e-4)


@pytest.mark.slow
def test_dry_rivers_stop_wet_ones_do_not_and_the_limits_enclose_both(usual):
    dry = (usual["qtot"] == 0).mean("time")
    assert dry[usual["climate_aridity"] > 4].min() > 0.3
    assert dry[usual["climate_aridity"] < 1].max() < 0.05
    assert ((usual["qtot_low"] <= usual["qtot"]) & (usual["qtot"] < usual["qtot_high"])).all()


@pytest.mark.slow
def test_each_step_of_clearing_raises_the_flow_of_every_river_that_flows():
    flows = [yearly(run(settings={"inputs.landscape.f_tree": each})) for each in (0.9, 0.5, 0.1)]
    assert ((flows[0] > 0) & (flows[0] < 20)).sum() >= 4
    assert (np.diff(flows, axis=0)[:, flows[0] > 0] > 0).all()


@pytest.mark.slow
def test_more_rain_or_less_warmth_lowers_no_flow(usual):
    wetter = WEATHER.assign(precip=1.1 * WEATHER["precip"])
    cooler = WEATHER.assign(tmax=WEATHER["tmax"] - 2, tmin=WEATHER["tmin"] - 2)
    for changed in wetter, cooler:
        assert (yearly(run(changed)) >= yearly(usual)).all()


def test_the_place_counts_only_near_the_gauges_and_a_cell_is_the_same_in_any_region():
    def parameters(weather, **settings):
        return open_job(open_config("run", CONFIG, settings), forcing=weather).parameters

    unplaced = parameters(_SITES.drop_vars("longitude"))
    victoria, andes = (
        parameters(_SITES.assign_coords(longitude=0 * _SITES["longitude"] + k)) for k in (146, -71)
    )
    np.testing.assert_equal(andes, unplaced)
    assert (victoria["K_rout_int"] != unplaced["K_rout_int"]).all()
    grid = synthetic_grid()["forcing.nc"]
    whole = open_job(open_config("run", CONFIG, None), forcing=grid)
    point = {dim: float(whole.domain.per_cell(dim)[140]) for dim in ("latitude", "longitude")}
    for name, values in parameters(grid, **{"region.points": [point]}).items():
        assert values.item() == whole.parameters[name][0, 140 % whole.parameters[name].size], name


@pytest.mark.slow
def test_it_keeps_its_flows():
    weather = xr.load_dataset(TESTS / "stored/6762378/pretrained/weather.nc")
    flows = xr.load_dataset(TESTS / "stored/pretrained-2/flows.nc")
    found = run(
        weather[["precip", "tmax", "tmin"]], {"inputs.landscape": {"area": 130, "ndvi": 0.4}}
    )
    for name, values in flows.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.slow
@pytest.mark.realdata
def test_it_follows_the_mosel_on_a_continent_that_it_never_saw():
    settings = {"model.parameters": "pretrained-2", "output.path": None}
    assert (
        awrax.evaluate(ROOT / "benchmarks/basins/mosel.toml", overrides=settings)["nse_daily"] > 0.8
    )


def test_greenness_counts_for_this_set_and_is_passed_over_by_the_first(tmp_path):
    def parameters(name, ndvi):
        (table := tmp_path / f"{ndvi}.csv").write_text(f"id,ndvi\n001,{ndvi}\n")
        config = open_config("run", {"model": {"parameters": name}}, {"inputs.sites": table})
        return open_job(config, forcing=_SITES.sel(catchment=["001"])).parameters["pet_scale"]

    assert parameters("pretrained-2", 0.2) != parameters("pretrained-2", 0.5)
    assert parameters("pretrained-1", 2000) == parameters("pretrained-1", 0.5)
    with pytest.raises(awrax.AwraxError, match=r"ndvi.*2000"):
        parameters("pretrained-2", 2000)
