"""Weather that the sun, the seasons or its own size contradict. The fixtures are invented."""

import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from awrax.inputs.grids.domain import domain_of
from awrax.inputs.job import open_job
from awrax.inputs.weather.forcing import index_forcing, record_of
from awrax.inputs.weather.opening import find_forcing
from awrax.settings.config import load_config
from tests.cases import SHARED, TESTS

FIXTURES = TESTS / "fixtures"
WEATHER = pd.read_csv(FIXTURES / "late_stamps/weather.csv", index_col="date")
DOUBT = re.compile("top of the atmosphere|what is winter|too small|never exceeds")


@pytest.fixture
def doubts(caplog):
    def opened(config, **given):
        caplog.clear()
        open_job(load_config(config), **given)
        return "\n".join(filter(DOUBT.search, caplog.messages))

    return opened


def at_site(folder, latitude=-35, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    files = [str(folder / f"{name}.csv") for name in tables]
    return {"inputs": {"forcing": files, "landscape": {}, "sites": {"latitude": latitude}}}


def test_the_top_of_the_atmosphere_is_that_of_fao_56():
    from awrax.inputs.weather.checks.implausible import top_of_atmosphere

    # Its example 8: 3 September at 20 degrees south.
    assert top_of_atmosphere(np.array([246]), np.array([-20.0])) == pytest.approx(32.2, rel=0.02)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("daylight_mean_solar", r"pixel\.csv: .*solar is above .*mean over daylight"),
        ("rain_in_metres", r"weather\.csv: .*precip .*thousand times too small.*'m'"),
    ],
)
def test_a_table_in_a_mistaken_unit(doubts, case, message):
    assert re.fullmatch(f".*{message}.*", doubts(FIXTURES / case / "config.toml"))


@pytest.mark.parametrize(
    ("name", "unit", "scale"), [("rain", "m", 1000), ("solar", "kW h m-2", 3.6)]
)
def test_the_file_at_fault_is_named_and_the_remedy_works(doubts, tmp_path, name, unit, scale):
    rest, wrong = WEATHER.drop(columns=name), WEATHER[name] / scale
    assert re.search(f"wrong.csv: .*'{unit}'", doubts(at_site(tmp_path, rest=rest, wrong=wrong)))
    assert not doubts(at_site(tmp_path, rest=rest, wrong=wrong.rename(f"{name} ({unit})")))


def test_a_latitude_of_the_wrong_sign(doubts, tmp_path):
    assert not doubts(at_site(tmp_path, weather=WEATHER))
    found = doubts(at_site(tmp_path, 35, weather=WEATHER))
    assert re.fullmatch(r".*weather\.csv: .*winter at latitude 35;.*south is negative", found)
    assert "latitude and its sign" in doubts(at_site(tmp_path, 35, weather=WEATHER[-50:]))


def test_one_wrong_site_among_several(doubts, tmp_path):
    config = at_site(tmp_path, a=WEATHER, b=WEATHER.assign(rain=WEATHER["rain"] / 1000), c=WEATHER)
    config["inputs"] |= {"sites": None, "landscape": {"latitude": -35}}
    assert "b.csv: at catchment b, precip" in doubts(config)


def test_a_dry_spell_and_a_dull_week_are_no_fault(doubts, tmp_path):
    assert not doubts(at_site(tmp_path, weather=WEATHER[:7].assign(rain=0.05, solar=1)))
    assert not doubts(at_site(tmp_path, weather=WEATHER[:90].assign(rain=[0.03] + [0] * 89)))


@pytest.mark.parametrize("chunk", [1, 30, 366])
@pytest.mark.parametrize(
    ("name", "scale", "message"),
    [
        ("solar", 2.4, "is above"),
        ("solar", 1 / 3.6, "is far too low"),
        ("precip", 1e-3, "is at most"),
    ],
)
def test_one_wrong_year_of_a_grid(doubts, project, chunk, name, scale, message):
    (project.folder / "forcing.nc").unlink()
    for year, days in enumerate([slice(365), slice(365, None)]):
        part = project.forcing.isel(time=days).copy(deep=True)
        part[name].values *= scale if year else 1
        sizes = {"chunksizes": (min(chunk, part.sizes["time"]), 4, 3)}
        part.to_netcdf(project.folder / f"forcing{year}.nc", encoding=dict.fromkeys(part, sizes))
    assert re.fullmatch(
        rf".*forcing1\.nc: at latitude .*{name} {message}.*", doubts(project.config)
    )


def test_a_grid_in_the_wrong_hemisphere(doubts, project):
    assert not doubts(project.config)
    landscape, forcing = (
        each.assign_coords(latitude=-each["latitude"])
        for each in (project.landscape, project.forcing)
    )
    assert "what is winter" in doubts(project.config, landscape=landscape, forcing=forcing)


def test_a_continental_year_is_only_sampled(monkeypatch):
    from awrax.inputs.weather.checks import doubts as weather_doubts

    time = pd.date_range("2001-01-01", periods=365)
    coords = {"latitude": np.linspace(-10, -44, 681), "longitude": np.linspace(112, 154, 841)}
    shape, read = (365, 681, 841), []
    forcing = xr.Dataset(
        {
            name: (("time", *coords), da.full(shape, value, chunks=(1, -1, -1), dtype="f4"))
            for name, value in {"precip": 2, "solar": 11, "tmax": 20, "tmin": 9}.items()
        },
        {"time": time} | coords,
    )
    reader = weather_doubts.read_sample
    monkeypatch.setattr(weather_doubts, "read_sample", lambda *a: read.append(a[3]) or reader(*a))
    domain = domain_of(forcing, "")
    sources = index_forcing(find_forcing(load_config({}), forcing), domain)
    weather_doubts.warn_of_weather(sources, domain, record_of(sources["precip"]))
    assert 0 < sum(map(len, read)) < 0.02 * 4 * 365


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("forcing", "landscape"),
    [
        ("data/bom/forcing", "data/bom/landscape.nc"),
        ("data/camels_us/calibration/forcing.nc", "data/camels_us/calibration/landscape.nc"),
        ("formats/01118300_lump_cida_forcing_leap.txt", None),
        ("formats/silo_data_drill_all_daily_values.csv", None),
        ("formats/silo_patched_point_daily_values.csv", None),
    ],
)
def test_real_weather_draws_no_warning(doubts, forcing, landscape):
    inputs = {"forcing": str(SHARED / forcing), "landscape": landscape and str(SHARED / landscape)}
    assert not doubts({"inputs": inputs | ({} if landscape else {"landscape": {}})})
