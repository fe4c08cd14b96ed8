"""Sites whose records differ are each run as if alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.engine.weather_reader import whole_weather
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from tests.awrax import sites

MONTHLY = {"output.frequency": "monthly"}


def run(overrides, **inputs):
    inputs = {"landscape": sites.landscape(), "forcing": sites.weather()} | inputs
    return awrax.run({}, overrides=overrides, progress=False, **inputs).load()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"spinup.years": 2, "spinup.cycle_years": 1},
        {"spinup.years": 1, "spinup.cycle_years": 1, "period.start": "2002-03-01"},
        {"spinup.equilibrium": True, "spinup.cycle_years": 1, "spinup.max_years": 3},
        MONTHLY,
    ],
)
def test_each_site_has_the_bits_of_a_run_of_its_own(settings):
    together = run(settings | {"compute.days": 100, "compute.tile": 2})
    for site in sites.RECORDS:
        expected = run(settings, **sites.alone(site))
        found = together.sel(catchment=[site]).dropna("time", how="all")
        np.testing.assert_array_equal(found["time"], expected["time"])
        for name in expected:
            np.testing.assert_array_equal(found[name], expected[name], name)


def test_a_resumed_run_is_the_same_unless_an_ended_record_has_grown(tmp_path):
    stored = MONTHLY | {"output.path": str(tmp_path / "out.zarr")}
    for end in "2001-07-05", "2003-05-20", "2003-05-25":
        run(stored | {"period.end": end}, resume=True)
    longer = sites.weather(sites.RECORDS | {"001": slice(None)})
    with pytest.raises(AwraxError, match="catchment 001 had ended"):
        run(stored, resume=True, forcing=longer)
    xr.testing.assert_equal(run(stored, resume=True), run(MONTHLY))


def test_tables_give_what_padded_netcdf_gives(tmp_path):
    files = sites.write_tables(tmp_path, sites.weather())
    xr.testing.assert_equal(run({"inputs.forcing": files}, forcing=None), run({}))


def test_a_gap_inside_a_record_is_refused():
    gappy = sites.weather()
    gappy["precip"].loc[{"time": "2002-02-19", "catchment": "003"}] = np.nan
    with pytest.raises(AwraxError, match="2002-02-19 at catchment 003"):
        run({}, forcing=gappy)


def test_a_spin_up_names_the_site_that_is_too_short():
    with pytest.raises(AwraxError, match="catchment 001 runs from 2001-01-01"):
        run({"spinup.years": 3, "spinup.cycle_years": 3})


def test_a_period_inside_every_table_fills_from_the_common_days(tmp_path):
    forcing = sites.weather()
    forcing["solar"].loc[{"time": "2002-03-05", "catchment": "001"}] = np.nan
    inputs = {"forcing": sites.write_tables(tmp_path, forcing)}
    period = {"start": "2002-03-05", "end": "2002-12-31"}
    job = open_job(
        load_config({"inputs": inputs, "period": period}), sites.landscape(), own_days=True
    )
    common = forcing["solar"].sel(catchment="001", time=slice("2002-02-17", "2003-05-20"))
    filled = whole_weather(job, [job.days], 1, False)["solar"][0, 0]
    assert filled == pytest.approx(float(common[common["time"].dt.month == 3].mean()))


@pytest.mark.parametrize("tabled", [False, True])
def test_other_jobs_take_the_common_days_and_say_so(tmp_path, caplog, tabled):
    config = load_config({"inputs": {"forcing": sites.write_tables(tmp_path, sites.weather())}})
    job = open_job(config, sites.landscape(), None if tabled else sites.weather())
    assert "only the days that all have, 2002-02-17 to 2003-05-20" in caplog.text
    expected = sites.weather()["precip"].sel(time=slice("2002-02-17", "2003-05-20"))
    rain = whole_weather(job, [job.days], 1, False)["precip"]
    np.testing.assert_array_equal(rain, expected.transpose("time", "catchment"))


def test_a_report_is_over_each_sites_own_years(tmp_path):
    result = run({})
    page = awrax.report(result, tmp_path / "report", variables=["qtot"], progress=False)
    assert "records differ" in page.read_text()
    with xr.open_dataset(page.with_name("maps.nc")) as maps:
        np.testing.assert_allclose(maps["qtot"], 365.25 * result["qtot"].mean("time"), rtol=1e-4)
    years = pd.read_csv(page.with_name("water_balance.csv"))
    expected = result["qtot"].mean("catchment").resample(time="YS").sum()
    np.testing.assert_allclose(years["qtot_mm"], expected, rtol=1e-4)
