import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import awrax
from awrax.base.errors import AwraxError
from awrax.jobs.watertable.cases import settle_cases
from awrax.jobs.watertable.examples import TRUE_WELL, synthetic_maps
from awrax.settings.config import load_config
from awrax.storms import gridded_rain
from awrax.synthetic.region import SyntheticRegion
from awrax_kernels.watertable.recharge import recharge_rate
from tests.cases import SHARED
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.kernels.watertable.sites import quick_compilation, site_of, steady_of  # noqa: F401

PLAIN = {"storms": 0, "richards": False, "sweep": False}
DAYS = pd.date_range("2001-01-01", periods=400)


def site(other=(), **keys):
    arrays = {name: keys.pop(name) for name in list(keys) if isinstance(keys[name], xr.DataArray)}
    return awrax.watertable({"watertable": PLAIN | keys, **dict(other)}, progress=False, **arrays)


def series(values, **attrs):
    return xr.DataArray(np.resize(values, len(DAYS)), {"time": DAYS}, attrs=attrs)


@pytest.fixture(scope="module")
def region():
    made = SyntheticRegion.of_size(5, 12)
    landscape = made.landscape()
    rain = made.weather(DAYS)[["precip"]]
    return {"landscape": landscape, "forcing": rain, "maps": synthetic_maps(landscape)}


@pytest.fixture(scope="module")
def mapped(region):
    return awrax.watertable(**region)


@pytest.mark.slow
def test_the_example_matches_its_simulation(tmp_path):
    config = awrax.example("watertable", tmp_path)
    result = awrax.watertable(config, overrides={"watertable.storms": 32_000})
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    distances = [summary["cases"][name]["ks_distance"] for name in ("loamy sand", "loam")]
    assert 0 < min(distances) < max(distances) == summary["ks_distance"] < 0.02
    np.testing.assert_allclose(result["lateral_conductance"], [3.7e-3, 7.9e-4], rtol=0.01)
    assert (result["numerical_ks_distance"] < 0.05).all()
    stored = xr.load_dataset(tmp_path / "out/results.nc")
    xr.testing.assert_equal(stored, result)
    assert_follows_cf(tmp_path / "out/results.nc", LUMPED_EXCEPTIONS)
    assert all(array.attrs["units"] for array in stored.values())
    assert (tmp_path / "out/report.html").read_text().count("<img") == 5

    # Figure 8: deeper in sands and clays than between them, and steadiest in sands.
    sweep = result.sel(case="loam")
    sand, loam, clay = (sweep.sel(sand=s, clay=c) for s, c in [(88, 6), (40, 20), (10, 80)])
    assert loam["sweep_mean_depth"] < min(sand["sweep_mean_depth"], clay["sweep_mean_depth"])
    assert sand["sweep_variation"] < loam["sweep_variation"]
    np.testing.assert_allclose(loam["sweep_mean_depth"], site(sand=40, clay=20)["mean_depth"], 1e-3)
    with pytest.raises(AwraxError, match="--overwrite"):
        awrax.watertable(config)


@pytest.mark.slow
def test_a_fit_recovers_the_synthetic_well(tmp_path, monkeypatch):
    monkeypatch.setattr("awrax_calibration.watertable.STARTS", 2)
    config = awrax.example("watertable-fit", tmp_path)
    overrides = {f"watertable.{key}": value for key, value in PLAIN.items()}
    result = awrax.watertable(config, overrides=overrides).isel(case=0)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    fit = summary["cases"]["synthetic well"]["fit"]
    assert fit["converged"]
    assert_follows_cf(tmp_path / "out/results.nc", LUMPED_EXCEPTIONS)
    assert not summary["warnings"]
    for name, true in TRUE_WELL.items():
        assert abs(result[name] - true) < 2 * fit["standard_errors"][name] < 0.5 * true
    misfit = result["daily_depth"].sel(time=result["reading"]) - result["observed_depth"]
    assert float((misfit**2).mean()) ** 0.5 < 0.04


def test_a_supplied_moisture_profile_sets_the_recharge_rate(x64):
    config = load_config({"watertable": {"moisture": [[0, 0.3], [1, 0.1]]}})
    column = steady_of(site_of()).column._replace(site=settle_cases(config, {}, {})["base"].site)
    room = 500 * 0.401 * (column.field_capacity - 0.2)
    assert recharge_rate(column, 0.5) == pytest.approx(0.3 * np.exp(-room / 20))


def test_rain_is_converted_and_its_gaps_need_permission():
    rain = series([0, 1.0, 0, 3, np.nan], units="cm")
    with pytest.raises(AwraxError, match="missing on 80 days, first on 2001-01-05"):
        site(rain=rain)
    result = site({"inputs": {"fill": "precip"}}, rain=rain, rain_estimator="wet_days")
    assert (result["storm_rate"], result["storm_depth"]) == (0.5, 20)


def test_a_cell_of_a_map_is_the_site_with_its_inputs(region, mapped):
    at = {"latitude": 2, "longitude": 8}
    land, maps, cell = region["landscape"].isel(at), region["maps"].isel(at), mapped.isel(at)
    alone = site(
        rain=region["forcing"]["precip"].isel(at, drop=True),
        transpiration=float(land["meanPET"]),
        root_depth=0.1 + 0.3 * float(land["f_tree"]),
        **{name: float(value) for name, value in maps.items()},
    )
    for name in mapped:
        assert float(cell[name]) == pytest.approx(float(alone[name]), 0.01, 1e-3), name
    xr.testing.assert_equal(mapped["mean_depth"].isnull(), region["landscape"]["f_tree"].isnull())


@pytest.mark.slow
def test_rain_in_other_files_names_units_and_pieces_gives_the_same_map(
    tmp_path, monkeypatch, region, mapped
):
    rain = (region["forcing"]["precip"].astype(float) / 86400).assign_attrs(units="kg m-2 s-1")
    rain = rain.rename("pr").rename(latitude="lat").isel(lat=slice(None, None, -1))
    rain[:150].to_netcdf(tmp_path / "a.nc", encoding={"pr": {"chunksizes": (32, 2, 5)}})
    rain[150:].to_netcdf(tmp_path / "b.nc")
    region["maps"].to_netcdf(tmp_path / "maps.nc")
    sizes, read = [], gridded_rain.read_window
    monkeypatch.setattr("awrax.engine.reading.READ_BYTES", 8 * 2000)
    monkeypatch.setattr(
        gridded_rain, "read_window", lambda each: sizes.append(each.variable.size) or read(each)
    )
    config = {
        "inputs": {"forcing": str(tmp_path / "?.nc")},
        "watertable": {"maps": tmp_path / "maps.nc", "cases": {"<b>$": {}}},
        "output": {"path": tmp_path / "out"},
    }
    result = awrax.watertable(config, landscape=region["landscape"])
    xr.testing.assert_allclose(result.squeeze("case", drop=True), mapped, atol=1e-6)
    assert max(sizes) <= 2000
    assert_follows_cf(tmp_path / "out/results.nc", LUMPED_EXCEPTIONS)
    page = (tmp_path / "out/report.html").read_text()
    assert "<b>$" not in page
    assert "Synthetic soils" in page


def test_rain_alone_gives_the_land_and_a_case_may_change_it(region, mapped):
    cases = {"now": {}, "dry": {"storm_rate": 0.05, "texture": "Sandy_Loam"}}
    result = awrax.watertable({"watertable": {"cases": cases}}, forcing=region["forcing"])
    xr.testing.assert_allclose(
        result["storm_rate"].sel(case="now", drop=True), mapped["storm_rate"]
    )
    dry = result.sel(case="dry")
    assert (dry["storm_rate"].max(), dry["porosity"].max()) == pytest.approx((0.05, 0.412))


def test_a_bad_cell_is_named_or_skipped(region, mapped):
    inputs = region | {"maps": region["maps"].copy(deep=True)}
    inputs["maps"]["clay"][1, 1] = -9999
    with pytest.raises(AwraxError, match=r"-34\.05, longitude 148\.05, clay is -9999"):
        awrax.watertable(**inputs)
    result = awrax.watertable({"inputs": {"invalid_cells": "skip"}}, **inputs)
    assert result["mean_depth"].count() == mapped["mean_depth"].count() - 1


@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize(("value", "message"), [(np.nan, "inputs.fill"), (-99, "is -99 on")])
def test_bad_gridded_rain_is_refused(region, masked, value, message):
    rain = region["forcing"].copy(deep=True)
    rain["precip"][7, 1, 1] = value
    with pytest.raises(AwraxError, match=message):
        awrax.watertable(forcing=rain, maps=region["maps"] if masked else None)


def test_maps_that_would_mislead_are_refused(region):
    with pytest.raises(AwraxError, match="texture: is also given by the maps"):
        awrax.watertable({"watertable": {"texture": "loam"}}, maps=region["maps"])
    with pytest.raises(AwraxError, match="give them in percent"):
        awrax.watertable(maps=(region["maps"] / 100).drop_attrs())
    with pytest.raises(AwraxError, match="is for one site"):
        awrax.watertable(maps=region["maps"], rain=series([1.0]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"porosity": 1.4}, "porosity is 1.4, outside its range"),
        ({"cases": {"a": {"external_depth": 900}}}, "cases.a: external_depth is 900"),
        ({"conductivity": 0.1}, "conductivity is not over 5% of transpiration"),
        ({"texture": "lome"}, "did you mean 'loam'"),
        ({"texture": "loam", "sand": 30}, "not both"),
        ({"sand": 30}, "both sand and clay"),
        ({"sand": 70, "clay": 50}, "over 100%"),
        ({"moisture": [[1, 0.2], [0, 0.1]]}, "depths must increase"),
        ({"free": "root_dept"}, "did you mean 'root_depth'"),
        ({"free": "root_depth"}, "needs watertable.observed"),
        ({"storms": 10**12}, "watertable.storms"),
        ({"storm_rate": 0.2, "rain": series([1.0])}, "also given by the rain"),
        ({"rain": series([1, -99.0])}, "precip is -99 on 2001-01-02"),
        ({"rain": series([1.0])[:5]}, "needs 30"),
        ({"observed": series([-1.0, -2])}, "positive downward"),
        ({"observed": series([1.0]), "ground_level": 400}, "level is 1 on"),
    ],
)
def test_bad_input_is_refused_by_name(keys, message):
    with pytest.raises(AwraxError, match=message):
        site(**keys)


@pytest.mark.realdata
def test_a_real_rain_record_keeps_its_mean():
    path = next((SHARED / "data/river_well").glob("*.csv"))
    result = site(rain=path, rain_column="rr")
    assert result["storm_rate"] * result["storm_depth"] == pytest.approx(
        pd.read_csv(path)["rr [mm/d]"].mean()
    )


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda depths: depths, None),
        (lambda depths: np.maximum(depths, depths[200]), "the shallow tail contradicts"),
        (lambda depths: np.minimum(depths, depths[-200]), "the deep tail contradicts"),
        (lambda depths: np.where(depths < depths[100], 0.05, depths), "the shallow tail contra"),
        (lambda depths: np.append(depths[:-1], 4.0), "the readings reach 4.00 m"),
        (lambda depths: depths + 0.15, "matches the readings poorly"),
    ],
)
def test_a_distribution_that_contradicts_its_readings_says_so(caplog, spoil, expected):
    own = site()
    depths = spoil(np.interp(np.linspace(0.001, 0.999, 2000), own["probability"], own["depth"]))
    days = pd.date_range("2001-01-01", periods=len(depths))
    observed = xr.DataArray(np.random.default_rng(0).permutation(depths), {"time": days})
    with caplog.at_level("INFO", "awrax"):
        result = site(observed=observed, free=[], observation_error=0.005)
    warnings = " ".join(each.message for each in caplog.records if each.levelname == "WARNING")
    assert expected in warnings if expected else not warnings
    rival = stats.kstest(depths, stats.norm(depths.mean(), depths.std()).cdf).statistic
    assert result["normal_ks_distance"] == pytest.approx(rival)
    assert f"A normal distribution has {rival:.3f}" in caplog.text


@pytest.mark.slow
@pytest.mark.realdata
def test_the_fit_to_a_real_well_warns_of_its_shallow_tail(tmp_path):
    file = SHARED / "data/river_well/USA.csv"
    keys = {"rain": file, "rain_column": "rr", "observed": file, "observed_column": "head"}
    other = {"period": {"end": "2016-12-31"}, "output": {"path": tmp_path / "out"}}
    result = site(other, ground_level=156, transpiration=2.7, **keys)
    assert (result["observed_depth"] < result["depth_p05"]).mean() < 0.01
    for name in "summary.json", "report.html":
        assert "the shallow tail contradicts the record" in (tmp_path / "out" / name).read_text()
