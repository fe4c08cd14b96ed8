"""A run follows its forcing's calendar, and invents and drops no day."""

from datetime import date

import cftime
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import awrax
from awrax import AwraxError
from awrax.base.calendars import Calendar
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from awrax_kernels.awral.variables import MAIN_OUTPUTS
from tests.cf import assert_follows_cf
from tests.projects import CONFIG, Project, assert_same_bits

MODELS = ["noleap", "360_day", "all_leap", "julian"]
GAUGED = {"calibration.catchments": "cells.csv", "calibration.streamflow": "flow.csv"}
TWO = ["qtot", "sg"]
EPOCH = "days since 1970-01-01"


def on_calendar(forcing, calendar, start="2003-07-01T12:00"):
    """The same values, on consecutive days of another calendar."""
    days = xr.date_range(start, periods=forcing.sizes["time"], calendar=calendar, use_cftime=True)
    return forcing.assign_coords(time=days)


def texts(times):
    return [str(each)[:10] for each in np.ravel(times)]


@pytest.fixture
def project(project):
    """With two outputs, which are quicker to store."""
    project.config.write_text(CONFIG + f"variables = {TWO}")
    return project


@pytest.fixture(scope="module")
def plain_result(plain_result):
    return plain_result[TWO]


@pytest.fixture
def model(project):
    """The reference case on the 360-day calendar, from 2003-07-01 to 2005-07-11."""
    project.forcing = on_calendar(project.forcing, "360_day")
    project.write(forcing=project.forcing)
    return project


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("whole"))
    return project.run(forcing=on_calendar(project.forcing, "360_day"))[TWO]


@pytest.mark.parametrize("name", ["standard", *MODELS])
@given(day=st.integers(-600_000, 600_000), years=st.integers(-300, 300))
def test_dates_agree_with_cftime(name, day, years):
    calendar, theirs = Calendar(name), name.replace("standard", "proleptic_gregorian")
    stamp = cftime.num2date(day, EPOCH, theirs)
    assert calendar.text(day) == str(stamp)[:10]
    assert calendar.month_start(calendar.month_of(day)) == day - stamp.day + 1
    month = stamp.replace(year=stamp.year + years, day=1)
    later = month.replace(day=min(stamp.day, month.daysinmonth))
    assert calendar.years_after(day, years) == cftime.date2num(later, EPOCH, theirs)
    length = {"360_day": 360, "all_leap": 366}.get(name, 365)
    through_year = (calendar.solar_day(np.array([day]))[0] - 0.5) / 365
    assert abs(through_year - (stamp.dayofyr - 0.5) / length) <= 0.5 / 365 + 1e-9


@pytest.mark.parametrize(
    ("name", "real", "start", "end"),
    [
        ("360_day", "2004-12-31", "2005-01-01", "2004-12-30"),
        ("360_day", "2005-02-28", "2005-02-28", "2005-02-30"),
        ("360_day", "2004-02-28", "2004-02-28", "2004-02-28"),
        ("360_day", "2004-01-30", "2004-01-30", "2004-01-30"),
        ("noleap", "2004-02-29", "2004-03-01", "2004-02-28"),
        ("all_leap", "2005-02-28", "2005-02-28", "2005-02-29"),
        ("standard", "2004-02-29", "2004-02-29", "2004-02-29"),
    ],
)
def test_a_periods_real_dates_in_each_calendar(name, real, start, end):
    calendar, real = Calendar(name), date.fromisoformat(real)
    assert calendar.text(calendar.first_from(real)) == start
    assert calendar.text(calendar.last_until(real)) == end


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start", "same_sun"),
    [
        ("360_day", "2003-07-01", "2003-07-03"),  # just past the middle of each year
        ("366_day", "2003-08-01", "2003-08-01"),  # day 214 of 366, and day 213 of 365
        ("julian", "2100-02-01", "2004-02-01"),  # 2100 is not a leap year in our calendar
    ],
)
def test_a_run_steps_through_the_forcings_own_days(project, name, start, same_sun):
    weather = project.forcing.isel(time=slice(60))
    project.write(forcing=(forcing := on_calendar(weather, name, start)))
    result = project.run(output__path="out.nc")
    assert texts(result.time) == texts(forcing.time)
    assert result.time.dt.calendar == forcing.time.dt.calendar
    expected = project.run(forcing=on_calendar(weather, "standard", same_sun))
    assert_same_bits(result.assign_coords(time=expected.time), expected)


def test_noleap_matches_the_bureau_until_the_leap_day(project, plain_result):
    result = project.run(forcing=on_calendar(project.forcing, "365_day"), period__end="2004-02-29")
    expected = plain_result.sel(time=slice("2004-02-28"))
    assert_same_bits(result.assign_coords(time=expected.time), expected)


@pytest.mark.parametrize("name", ["standard", "proleptic_gregorian"])
def test_real_dates_held_as_cftime_are_real_dates(project, plain_result, name):
    forcing = on_calendar(project.forcing, name)
    assert_same_bits(project.run(forcing=forcing), plain_result)
    forcing.time.encoding = {"units": "hours since 0001-01-01", "calendar": name}
    project.write(forcing=forcing)
    assert_same_bits(project.run(), plain_result)


def test_days_run_on_through_the_reform_of_1582(project):
    project.write(forcing=on_calendar(project.forcing, "standard", "1582-01-01"))
    assert project.run(dry_run=True).days == 731


@pytest.mark.slow
@pytest.mark.parametrize(("frequency", "rule"), [("monthly", "MS"), ("annual", "YS")])
def test_months_and_years_are_the_calendars(model, whole, frequency, rule):
    # These outputs are compiled for other tests already.
    output = {"output__frequency": frequency, "output__variables": MAIN_OUTPUTS}
    result = model.run(compute__days=400, **output)
    daily = whole.astype(float).resample(time=rule)
    for name, expected in {"qtot": daily.sum(min_count=1), "sg": daily.mean()}.items():
        found = result[name].reset_coords(drop=True)
        xr.testing.assert_allclose(found, expected[name], rtol=1e-4, atol=0.01)
    assert texts(result.time_bounds)[-1] == "2005-07-12"


def test_a_state_from_the_thirtieth_of_february_restarts_a_run(model, whole):
    first = model.run(period__end="2005-02-28", output__state="state.nc")
    assert first.complete_until == "2005-02-30"
    for name in "out.zarr", "state.nc":
        assert_follows_cf(model.folder / name)
    for start in {}, {"period__start": "2005-03-01"}:
        second = model.run(inputs__state="state.nc", **start)
        assert_same_bits(xr.concat([first, second], "time"), whole)
    with pytest.raises(AwraxError, match="end of 2005-02-30, but a run from 2005-02-01 needs"):
        model.run(inputs__state="state.nc", period__start="2005-01-31")
    with pytest.raises(AwraxError, match="2005-02-30 is not a real date; as the end"):
        model.run(period__end="2005-02-30")


@pytest.mark.parametrize("path", ["out.zarr", "out.nc"])
def test_a_run_is_extended_and_resumed_in_its_own_calendar_alone(model, whole, path):
    assert model.run(output__path=path, period__end="2003-12-31").sizes["time"] == 180
    with pytest.raises(AwraxError, match="has changed: the forcing's calendar"):
        model.run(output__path=path, resume=True, forcing=on_calendar(model.forcing, "noleap"))
    broken = model.forcing.copy(deep=True)
    broken.tmax[599] = np.nan
    with pytest.raises(AwraxError, match="tmax is missing on 2005-02-30"):
        model.run(output__path=path, resume=True, forcing=broken, compute__days=200)
    assert_same_bits(model.run(output__path=path, resume=True), whole)


def test_spin_up_takes_the_calendars_years(model, whole):
    result = model.run(period__start="2005-07-01", spinup__years=2)
    assert_same_bits(result, whole.isel(time=slice(720, None)))
    assert result.spinup == "2 years, on the weather of 2003-07-01 to 2005-06-30"
    assert model.run(spinup__years=3, dry_run=True).spinup_days == 3 * 360


def test_gaps_take_the_means_of_the_calendars_months(model):
    solar = model.forcing.solar.copy()
    solar[[239, 240, 600]] = np.nan  # 30 February, and 1 March twice
    means = solar.astype(float).groupby("time.month").mean()
    filled = model.run(
        forcing=model.forcing.assign(solar=solar.groupby("time.month").fillna(means))
    )
    gappy = model.forcing.assign(solar=solar)
    xr.testing.assert_allclose(model.run(forcing=gappy), filled, rtol=1e-6, atol=1e-5)

    months = xr.date_range("2003-07", periods=12, freq="MS", calendar="360_day", use_cftime=True)
    from_july = means.roll(month=6).rename(month="time").assign_coords(time=months)
    model.write(monthly=from_july.to_dataset(name="solar"))
    result = model.run(forcing=gappy, inputs__climatology="monthly.nc")
    xr.testing.assert_allclose(result, filled, rtol=1e-6, atol=1e-5)


def test_composites_stand_for_the_calendars_months(model):
    months = xr.date_range("2003-07", periods=25, freq="MS", calendar="360_day", use_cftime=True)
    lai = xr.DataArray(np.random.default_rng(0).uniform(0, 4, 25), {"time": months})
    model.write(forcing_lai=(lai + 0 * model.landscape.f_tree).to_dataset(name="lai"))
    job = open_job(load_config(model.config, {"model.observed": "lai"}), any_calendar=True)
    assert [len(source.days) for source in job.forcing["lai"]] == [30] * 25
    assert job.calendar.span(job.forcing["lai"][7].days) == "2004-02-01 to 2004-02-30"


def test_a_wells_dates_fall_on_the_calendars_days(model):
    (model.folder / "wells.csv").write_text(
        "latitude,longitude,date,pumping\n-32,150,2004-01-31,5\n-32,150,2004-03-01,0\n"
    )
    config = load_config(model.config, {"groundwater.points": "wells.csv"})
    (source,) = open_job(config, any_calendar=True).forcing["pumping"]
    pumping = source.variable.values[:, 2, 1] > 0
    assert list(pumping) == [text[:7] == "2004-02" for text in texts(model.forcing.time)]


def test_stamps_at_the_end_of_their_bounds_move_to_the_day_that_they_cover(model, whole):
    edges = xr.date_range("2003-07-01", periods=732, calendar="360_day", use_cftime=True).values
    late = model.forcing.assign_coords(time=("time", edges[1:], {"bounds": "time_bnds"}))
    late["time_bnds"] = ("time", "nbnd"), np.stack([edges[:-1], edges[1:]], axis=1)
    late.time.encoding["units"] = EPOCH
    model.write(forcing=late)
    assert_same_bits(model.run(), whole)


def test_mixed_calendars_are_refused(model):
    state = model.expected.isel(time=[0])
    with pytest.raises(AwraxError, match=r"state: s0_sr has the 'standard' calendar, and the forc"):
        model.run(state=state)
    model.write(
        forcing=model.forcing.drop_vars("solar"),
        forcing_sun=on_calendar(model.forcing[["solar"]], "noleap"),
    )
    with pytest.raises(AwraxError, match=r"sun.nc: solar has the 'noleap' calendar.*'360_day' one"):
        model.run(dry_run=True)


def test_a_dry_run_gives_the_calendars_dates(model):
    size = model.run(dry_run=True, period__start="2003-12-31", period__end="2004-02-29")
    assert (*texts(size.start), *texts(size.end), size.days) == ("2004-01-01", "2004-02-30", 60)


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("calibrate", GAUGED),
        ("evaluate", GAUGED),
        ("assimilate", {}),
        ("sensitivity", {}),
        ("landscape", {"inputs.landscape": None}),
        ("watertable", {}),
    ],
)
def test_other_commands_refuse_a_models_calendar(model, command, settings):
    (model.folder / "cells.csv").write_text("gauge,latitude,longitude,area\nA,-32,150,1\n")
    (model.folder / "flow.csv").write_text("date,A\n2004-01-01,1\n2004-01-02,2\n")
    with pytest.raises(AwraxError, match=r"forcing\.nc: time has the '360_day' calendar.*only"):
        getattr(awrax, command)(model.config, overrides={"output.path": None} | settings)
