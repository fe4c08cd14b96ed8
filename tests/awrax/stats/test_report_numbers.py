import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata
from zarr.storage import MemoryStore

from awrax import AwraxError, stats
from awrax.stats import reading
from awrax.stats.output import open_output
from awrax.stats.seasons import rank
from awrax.stats.survey import take_survey
from tests.outputs import aggregated, area_mean, made_output, write_polygons

RADIUS = 6371.0072


def assert_close(found, expected, atol=1e-4):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=atol)


def box_area(west, south, east, north):
    return RADIUS**2 * np.radians(east - west) * np.diff(np.sin(np.radians([south, north])))[0]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(reading, "WINDOW_CELLS", 3)
    monkeypatch.setattr(reading, "BLOCK_VALUES", 1000)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("calendar", "frequency"),
    [("standard", "daily"), ("standard", "monthly"), ("noleap", "monthly"), ("360_day", "daily")],
)
def test_a_summer_is_compared_with_summers(calendar, frequency):
    daily = made_output("2001-03-10", "2005-03-20", calendar=calendar, members=2)
    result = daily if frequency == "daily" else aggregated(daily, frequency)
    mean = daily.mean("member")
    for name, how in ("qtot", "sum"), ("s0", "mean"):
        summers = [
            getattr(mean[name].sel(time=slice(f"{y}-12", f"{y + 1}-02")), how)("time", skipna=False)
            for y in range(2001, 2005)
        ]
        found = stats.anomalies(result, name, ("2004-12", "2005-02"), (2001, 2004))
        assert_close(found["anomaly"], summers[3] - sum(summers[:3]) / 3)
        assert found.base_years == 3

        months = getattr(area_mean(mean[name]).resample(time="MS"), how)()
        usual = months.sel(time=slice("2001-04", "2004")).groupby("time.month").mean()
        assert_close(found["regional_anomaly"][1:-1], (months.groupby("time.month") - usual)[1:-1])
        assert found["regional_anomaly"][[0, -1]].isnull().all()
        assert (found["time"].values[1:] == months["time"].values[1:]).all()


@pytest.mark.parametrize(
    ("end", "frequency", "period", "years"),
    [
        ("2004-06-29", "daily", "2003-06-01 to 2004-05-31", 3),
        ("2004-06-30", "monthly", "2003-07-01 to 2004-06-30", 3),
        ("2004-06-30", "annual", "2003-01-01 to 2003-12-31", 2),
        ("2002-04-30", "daily", "2002-04-01 to 2002-04-30", 2),
    ],
)
def test_the_default_period_is_the_latest_that_is_whole(end, frequency, period, years):
    daily = made_output("2001-03-10", end)
    found = stats.anomalies(daily if frequency == "daily" else aggregated(daily, frequency), "qtot")
    assert (found.period, found.base_years) == (period, years)


def test_a_leap_day_is_compared_with_leap_days():
    daily = made_output("2000-01-01", "2004-12-31")
    found = stats.anomalies(daily, "qtot", "2004-02-29")
    assert_close(found["base_mean"], daily.qtot.sel(time=["2000-02-29", "2004-02-29"]).mean("time"))


def test_twenty_years_fall_two_to_a_decile_in_the_bureaus_classes():
    years = xr.date_range("2001", periods=20, freq="YS")
    result = made_output(end="2001-01-20", names=["qtot"], catchment=list("abcdefghijklmnopqrstu"))
    result["qtot"][:] = 0  # the last catchment stays dry
    result["qtot"][:, :20] = (np.arange(20)[:, None] + 1 + np.arange(20)) % 20
    found = stats.deciles(result.assign_coords(time=years).drop_attrs(), "qtot")
    assert found["decile"].values.tolist() == [*np.repeat(np.arange(1, 11), 2), 5]
    assert found["category"].values.tolist() == [0, 1, *[2] * 4, *[3] * 8, *[4] * 4, 5, 6, 3]
    assert found["category"].flag_meanings.split()[1] == "very_much_below_average"


@given(st.lists(st.integers(0, 6), min_size=2, max_size=40))
def test_ranks_are_scipys_and_the_classes_are_symmetric(years):
    values = np.array(years, float)[:, None]
    found, mirrored = (rank(sign * values[0], sign * values[1:], 1e-3) for sign in (1, -1))
    assert_close(found.percentile, 100 * (rankdata(years)[0] - 0.5) / len(years))
    assert 10 * (found.decile - 1) <= found.percentile <= 10 * found.decile
    assert found.category + mirrored.category == 6
    assert (found.category == 6) == (len(years) >= 10 and years[0] > max(years[1:]))


def test_traces_of_water_tie_and_a_short_base_is_warned_of(caplog):
    found = stats.deciles(made_output() * 1e-9, "qtot")
    assert np.unique(found["category"].fillna(3)).tolist() == [3]
    assert found["category"].count() == 11
    assert "Only 3 years" in caplog.text


@pytest.mark.usefixtures("small_blocks")
def test_polygons_weigh_part_cells_by_their_area_on_the_sphere(tmp_path, caplog):
    daily = made_output("2001-01-20", "2001-12-10", ("qtot", "s0", "lai"), members=2)
    rings = {
        "007": (100, -30, 107, -15),
        "coast": (120, -55, 150, -45),
        "far": (0, 0, 1, 1),
        "wedge": [(116, -10), (124, -10), (116, -4)],
    }
    found = stats.polygon_totals(
        daily.chunk(time=200), write_polygons(tmp_path / "p.geojson", rings)
    )
    months = aggregated(daily, "monthly").transpose("member", ...)
    parts = {
        (0, 0): box_area(100, -20, 105, -15), (0, 1): box_area(105, -20, 107, -15),
        (1, 0): box_area(100, -30, 105, -20), (1, 1): box_area(105, -30, 107, -20),
    }  # fmt: skip
    for name in "qtot", "s0":
        litres = sum(1e6 * km2 * months[name][..., y, x] for (y, x), km2 in parts.items())
        assert_close(found[f"{name}_volume"].sel(polygon="007"), litres / 1e6)
        assert_close(found[name].sel(polygon="007"), litres / 1e6 / box_area(*rings["007"]))
        assert_close(found[name].sel(polygon="coast"), months[name][..., 2, 2])
        assert_close(found[name].sel(polygon="wedge"), months[name][..., 0, 2])
    assert_close(found["area"][:3], [box_area(*ring) for ring in list(rings.values())[:3]])
    assert_close(found["covered_area"][1:3], [box_area(120, -55, 125, -45), 0])
    assert found[["qtot", "qtot_volume"]].sel(polygon="far").to_dataarray().isnull().all()
    assert found["days"].values[[0, 1, -1]].tolist() == [12, 28, 10]
    assert "lai_volume" not in found
    assert "do not cover all of: coast, far." in caplog.text


def balanced_output():
    """Every kind of term, with the stores following from the fluxes."""
    gains, losses = ["precip", "river_recharge", "lateral_flow", "boundary_flow"], ["etot", "qtot"]
    stores = ["s0", "ss", "sd", "sr", "sgc", "swe", *(f"lag_{day}" for day in range(1, 8))]
    made = made_output("2001-12-01", "2002-02-10", [*gains, *losses, "pumped", *stores])
    net = sum(made[name] for name in gains) - made.etot - made.qtot - made.pumped
    made["sg"] = net.cumsum("time", skipna=False) - sum(made[name] for name in stores)
    yearly = area_mean(net).groupby("time.year").sum()
    return made.assign_attrs(options="snow lag confined lateral exchanges"), yearly


def test_the_balance_closes_with_every_option_and_shows_a_leak():
    made, net = balanced_output()
    found = stats.water_balance(made)
    assert_close(found["storage_gain"], net)
    assert_close(found["pumped"], area_mean(made.pumped).groupby("time.year").sum())
    assert_close(found["residual"], 0, 1e-9)
    made["swe"][40:] -= 3
    assert_close(stats.water_balance(made)["residual"], [0, 3])


@pytest.mark.parametrize(("lost", "advice"), [("lag_7", "storage"), ("pumped", "pumped")])
def test_a_balance_that_lacks_a_term_has_no_residual(lost, advice):
    found = stats.water_balance(balanced_output()[0].drop_vars(lost))
    assert "residual" not in found
    assert f"add {advice} to output.variables" in found.comment


def test_monthly_means_of_stores_are_not_differenced():
    daily = made_output("2001-11-11", "2002-02-10", ["precip", "etot", "qtot", "storage"])
    found = stats.water_balance(aggregated(daily, "monthly"))
    net = area_mean(daily.precip - daily.etot - daily.qtot).groupby("time.year").sum()
    assert_close(found["storage_gain"], net)
    assert found["days"].values.tolist() == [51, 41]
    assert "inferred" in found["storage_gain"].long_name
    assert "residual" not in found


def test_the_balance_of_the_bureaus_program_closes(project):
    found = stats.water_balance(project.expected.assign(precip=project.forcing["precip"]))
    assert_close(found["residual"], 0, 0.01)
    assert abs(found["storage_gain"]).min() > 1


def test_each_chunk_is_read_once_in_bounded_memory_and_the_sea_is_skipped(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_VALUES", 1)
    monkeypatch.setattr(reading, "WINDOW_CELLS", 1)
    monkeypatch.setattr(reading, "MOST_THREADS", 1)
    reads = []

    class CountingStore(MemoryStore):
        async def get(self, key, *arguments, **options):
            reads.extend([key] * key.startswith("qtot/c/"))
            return await super().get(key, *arguments, **options)

    axes = dict.fromkeys(["latitude", "longitude"], np.arange(60) / 10)
    made = made_output(end="2002-12-30", names=["qtot"], calendar="360_day", **axes)
    made["qtot"][:] = 2
    made["qtot"][:, 30:, 30:] = np.nan
    encoding = {"qtot": {"chunks": (60, 30, 30)}}
    made.to_zarr(store := CountingStore(), encoding=encoding, consolidated=False)
    result = xr.open_zarr(store, chunks=None, consolidated=False)
    reads.clear()
    polygons = write_polygons(tmp_path / "p.geojson", {"a": (1, 1, 2, 2)})
    output = open_output(result)
    laid = stats.lay_polygons(output, polygons, None, "annual", 1)
    tracemalloc.start()
    survey = take_survey(output, polygons=laid)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(reads) == len(set(reads)) == 3 * 12 + 1
    assert peak < result.nbytes / 5
    assert_close(survey.totals["qtot"], 720)
    assert_close(survey.maps()["qtot"][:30], 720)


@pytest.fixture(scope="module")
def monthly():
    return aggregated(made_output(), "monthly")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "qtto"}, "did you mean 'qtot'"),
        ({"variable": "etot"}, "add it to output.variables"),
        ({"period": "June"}, "is not understood"),
        ({"period": "2003:2002"}, "ends before it starts"),
        ({"period": 1999}, "with no day of period 1999"),
        ({"period": "2003:2004"}, "2001-01-01 to 2003-12-31, not all of period"),
        ({"period": "2003-02-10"}, "splits a step"),
        ({"base": "1961-2002"}, "not all of the base"),
        ({"base": 2003}, "compared with no other year of the base"),
    ],
)
def test_what_cannot_be_compared_is_refused(monthly, options, message):
    with pytest.raises(AwraxError, match=message):
        stats.anomalies(monthly, **{"variable": "qtot"} | options)


def test_a_gap_in_time_is_refused():
    with pytest.raises(AwraxError, match="time goes from 2001-01-05 to 2001-01-07"):
        stats.anomalies(made_output().drop_isel(time=5), "qtot")
    with pytest.raises(AwraxError, match="daily steps must follow"):
        stats.anomalies(made_output().resample(time="MS").first(keep_attrs=True), "qtot")
