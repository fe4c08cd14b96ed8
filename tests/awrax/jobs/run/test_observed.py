"""Observed land cover, snow and lag, from files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from tests.projects import assert_same_bits

COVER = {
    "model__observed": ["lai", "albedo"],
    "output__variables": ["qtot", "etot", "lai", "albedo"],
}


@pytest.mark.slow
def test_own_lai_and_albedo_reproduce_a_run(project):
    own = project.run(output__variables=COVER["output__variables"])
    project.write(forcing_cover=own[["lai", "albedo"]].drop_encoding())
    xr.testing.assert_allclose(project.run(**COVER), own, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_composites_are_interpolated_between_their_middles_across_files(project):
    land, random = project.landscape.f_tree * 0, np.random.default_rng(0)
    eights = pd.DatetimeIndex(
        np.concatenate([pd.date_range(f"{y}", f"{y}-12-31", freq="8D") for y in (2003, 2004, 2005)])
    )
    months = pd.date_range("2003-07", "2005-06", freq="MS")
    lai = xr.DataArray(random.uniform(0, 4, len(eights)), {"time": eights}) + land
    albedo = (
        xr.DataArray(
            random.uniform(0.1, 0.3, len(months)), {"time": months + pd.Timedelta(days=14)}
        )
        + land
    )
    project.write(
        **{
            f"forcing_{year}": part.to_dataset(name="LAI")
            for year, part in lai.groupby("time.year")
        }
    )
    project.write(forcing_albedo=albedo.to_dataset(name="albedo"))
    result = project.run(**COVER)
    for name, given, starts, end in (
        ("lai", lai, eights, "2006"),
        ("albedo", albedo, months, "2005-07"),
    ):
        middles = (
            starts
            + (starts[1:].append(pd.DatetimeIndex([end])) - starts - pd.Timedelta(days=1)) / 2
        )
        days = (each.to_julian_date() for each in (result.indexes["time"], middles))
        expected = np.interp(*days, given.max(["latitude", "longitude"]))
        np.testing.assert_allclose(result[name].max(["latitude", "longitude"]), expected, atol=1e-5)
    assert_same_bits(project.run(**COVER, compute__days=13, compute__tile=2), result)

    (project.folder / "forcing_2004.nc").unlink()
    with pytest.raises(awrax.AwraxError, match="lai has no data for 2004-01-0"):
        project.run(**COVER)
    filled = project.run(**COVER, inputs__fill=["lai"])
    assert_same_bits(project.run(**COVER, inputs__fill=["lai"], compute__days=13), filled)


@pytest.mark.slow
def test_snow_lag_and_changing_trees_balance_and_restart_exactly(project, caplog):
    years = xr.DataArray([1, 0.2, 0.6], {"time": pd.date_range("2003", periods=3, freq="YS")})
    cold = project.forcing.assign(tmin=project.forcing.tmin - 15, tmax=project.forcing.tmax - 15)
    project.write(
        forcing=cold, forcing_trees=(years * project.landscape.f_tree).to_dataset(name="f_tree")
    )
    on = {"model__snow": True, "model__lag": True, "model__observed": ["f_tree", "elevation"]}
    on["output__variables"] = ["precip", "qtot", "etot", "storage", "swe", "f_tree"]
    whole = project.run(**on)
    assert whole.swe.max() > 20
    np.testing.assert_allclose(
        whole.f_tree.sel(time="2004-12-31"), 0.2 * project.landscape.f_tree, rtol=1e-6
    )
    unexplained = whole.storage.diff("time") - (whole.precip - whole.qtot - whole.etot)
    assert abs(unexplained).max() < 16 * np.spacing(whole.storage.max())  # float32's rounding

    project.run(**on, period__end="2004-12-31", output__state="state.nc")
    later = project.run(**on, inputs__state="state.nc")
    assert_same_bits(later, whole.sel(time="2005"))
    state = xr.load_dataset(project.folder / "state.nc")
    with pytest.raises(awrax.AwraxError, match="lacks the state lag_3"):
        project.run(**on, state=state.drop_vars("lag_3"))
    project.run(**on, state=project.expected.sel(time=["2004-12-31"]))
    assert "has no swe" in caplog.text


def test_an_option_cannot_be_turned_on_halfway(project):
    project.run(period__end="2003-12-31")
    with pytest.raises(awrax.AwraxError, match="the config has changed: the options"):
        project.run(model__snow=True, resume=True)
