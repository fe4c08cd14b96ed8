"""`evaluate` on other models' flow, at towers and probes, and over uneven records."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.synthetic.catchments import synthetic_grid
from tests.awrax import sites


def inputs():
    return {"landscape": sites.landscape(), "forcing": sites.weather(), "progress": False}


def written(array, path):
    array.to_pandas().to_csv(path)
    return str(path)


@pytest.mark.slow
def test_uneven_records_give_the_flow_of_a_run():
    config = {"spinup": {"years": 2, "cycle_years": 1}}
    scored = awrax.evaluate(config, streamflow=sites.flow(), **inputs())
    expected = awrax.run(config, **inputs())["qtot"].transpose("time", "catchment")
    np.testing.assert_allclose(scored["simulated_streamflow"][0], expected, atol=1e-4, rtol=1e-4)


@pytest.mark.slow
def test_gr4j_gives_a_late_site_the_flow_that_it_has_alone():
    config, flow = {"calibration": {"model": "gr4j"}}, sites.flow()
    together = awrax.evaluate(config, streamflow=flow, **inputs()).sel(catchment="003")
    alone = awrax.evaluate(config, streamflow=flow, **inputs() | sites.alone("003"))
    for name in "simulated_streamflow", "f":
        found = together[name].values
        np.testing.assert_allclose(found[~np.isnan(found)], alone[name].values.ravel(), atol=1e-4)


def test_another_model_is_scored_on_the_same_days_with_its_coverage(tmp_path):
    flow = sites.flow()
    part = flow.sel(catchment=["002", "003"]).where(flow["time.month"] != 3)
    series = {
        "High": written(1.2 * flow, tmp_path / "high.csv"),
        "Part": written(part, tmp_path / "part.csv"),
    }
    config = {
        "calibration": {"model": "gr4j", "validate_from": "2004-01-01", "streamflow_unit": "mm/d"},
        "evaluation": {"series": series},
        "output": {"path": str(tmp_path / "out")},
    }
    result = awrax.evaluate(config, streamflow=flow, **inputs())
    assert result["run"].values.tolist() == ["gr4j", "High", "Part", "gr4j on the days of Part"]
    high, ours = result.sel(run="High"), result.sel(run="gr4j")
    np.testing.assert_allclose(high["bias"], 0.2, atol=1e-5)
    np.testing.assert_allclose(high["validation_bias"], [np.nan, 0.2, 0.2], atol=1e-5)
    np.testing.assert_array_equal(high["days"], ours["days"])
    np.testing.assert_allclose(result["nse_daily"].sel(run="Part"), [np.nan, 1, 1], atol=1e-6)
    assert result["coverage"].sel(run="Part").values[:2].tolist() == [0, (905 - 62) / 905]
    np.testing.assert_array_equal(result["days"][2], result["days"][3])
    assert "at 2 of the 3 gauges" in result.attrs["warnings"]
    medians = pd.read_csv(tmp_path / "out/medians.csv", index_col="run")
    assert medians.loc["High", "validation_absolute_bias"] == pytest.approx(0.2, abs=1e-5)

    config["evaluation"]["series"] = {"Lost": written(flow[:30], tmp_path / "lost.csv")}
    with pytest.raises(AwraxError, match=r"lost\.csv: has too few of the scored days"):
        awrax.evaluate(config, streamflow=flow, overwrite=True, **inputs())


@pytest.mark.slow
def test_towers_and_probes_take_the_cell_that_holds_them(tmp_path):
    grid = {k.removesuffix(".nc"): v for k, v in synthetic_grid().items()}
    ids = {"point": ["A", "B", "C"]}
    cells = {"latitude": xr.DataArray([1, 3, 5], ids), "longitude": xr.DataArray([4, 6, 8], ids)}
    run = awrax.run({"output": {"variables": ["etot", "s0", "ss"]}}, progress=False, **grid)
    truth = run.isel(cells).transpose("time", "point", ...)
    places = pd.DataFrame({dim: truth[dim].to_series() + 0.02 for dim in cells})
    places.loc["Far"] = 10, 10
    places.to_csv(tmp_path / "places.csv", index_label="id")
    noisy = truth["etot"] * np.random.default_rng(0).lognormal(0, 0.5, truth["etot"].shape)
    probes = ((truth["s0"] + 2 / 9 * truth["ss"]) / 300).reindex(point=places.index.values)
    evaluation = {
        "sites": str(tmp_path / "places.csv"),
        "et": written(noisy, tmp_path / "towers.csv"),
        "soil_moisture": written(probes.fillna(0.1), tmp_path / "probes.csv"),
        "soil_depth": 0.3,
    }
    config = {"evaluation": evaluation, "output": {"path": str(tmp_path / "out")}}
    result = awrax.evaluate(config, progress=False, **grid).sel(run="v5")
    monthly = [each[365:].resample(time="MS").mean() for each in (truth["etot"], noisy)]
    np.testing.assert_allclose(result["point_r_et"], xr.corr(*monthly, "time"), atol=1e-4)
    np.testing.assert_allclose(result["point_r_daily_soil_moisture"], 1, atol=1e-6)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert [row["points"] for row in summary["points"]] == [3, 3]
    assert any("point Far is left out" in each for each in summary["warnings"])
    assert pd.read_csv(tmp_path / "out/points.csv")["point"].tolist() == ids["point"]


@pytest.mark.slow
def test_lumped_sites_are_points_beside_gauges(tmp_path):
    config = {"spinup": {"years": 2, "cycle_years": 1}}
    et = awrax.run(config, **inputs())["etot"].transpose("time", "catchment")
    config["evaluation"] = {"et": written(et.fillna(3), tmp_path / "towers.csv")}
    result = awrax.evaluate(config, streamflow=sites.flow(), **inputs())
    np.testing.assert_allclose(result["point_bias_et"], 0, atol=1e-4)
    assert result["f"].notnull().all()
