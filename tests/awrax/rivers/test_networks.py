"""Reading networks, gauges and works, and refusing bad ones."""

import numpy as np
import pyflwdir
import pytest
import rasterio
import xarray as xr
from affine import Affine

from awrax import AwraxError
from awrax.gauges.routed.opening import with_rivers
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from awrax_kernels.routing.network import path_sums
from tests.basins import DAYS, STEADY, TABLES, Folder, Gridded, lumped
from tests.cases import SHARED


@pytest.fixture
def table(tmp_path):
    return lumped(tmp_path)


@pytest.fixture
def grid(tmp_path):
    return Gridded(tmp_path)


def rivers_of(basin, **overrides):
    config = load_config(basin.config, {k.replace("__", "."): v for k, v in overrides.items()})
    return with_rivers(open_job(config)).rivers


def series(**columns):
    rows = (",".join([str(day.date()), *map(str, columns.values())]) for day in DAYS)
    return "\n".join([",".join(["date", *columns]), *rows]) + "\n"


def test_a_table_gives_steady_flow_at_reaches_and_gauges(table, caplog):
    result = table.run()
    assert result.discharge.dims == ("time", "reach")
    np.testing.assert_allclose(result.discharge[-1], STEADY)
    np.testing.assert_allclose(result.gauge_discharge.sel(gauge=["upper", "lower"])[-1], [2, 3.6])
    np.testing.assert_allclose(result.reach_area, 86.4 * STEADY)
    assert not caplog.text


def test_a_long_reach_delays_a_flood_by_its_length_over_its_celerity(table):
    pulse = np.outer(np.arange(90) == 3, [0, 1.0, 0, 0])
    table.store(xr.DataArray(pulse, {"time": DAYS, "catchment": list("1234")}))
    flow = table.run(routing__celerity=0.5, parameters={"celerity_scale": 2}).discharge
    delay = np.arange(90) @ flow.values[:, 1:] / 2 - 3
    np.testing.assert_allclose(delay, np.array([90, 120, 125]) / 86.4)


@pytest.mark.slow
def test_losses_works_and_inflows_take_and_give_what_their_tables_say(table):
    table.write(
        lakes="id,reach,surface (ha)\nmere,a,50\n",
        reservoirs="id,reach,capacity (ML),release (ML/d)\ndam,b,1e6,259.2\n",
        withdrawals="id,reach,rate (L/s),mar\ntown,c,500,0.75\nfarm,d,1e5,\n",
        inflows=series(c=4),
    )
    table.config["routing"]["losses"] = "lost"
    names = ["discharge", "river_storage", "transmission_loss", "withdrawal", "balance_error"]
    result = table.run(output__variables=names, parameters={"loss_rate": 0.002})
    last, kept = result.isel(time=-1), np.exp(-0.002 * np.array([12, 90, 30, 5]))
    below_c = (kept[0] + 3 + 0.5 + 4) * kept[2] - 0.75
    np.testing.assert_allclose(last.discharge, [kept[0], 3, below_c, 0], rtol=1e-6)
    np.testing.assert_allclose(last.withdrawal, [0, 0, 0.75, (below_c + 0.1) * kept[3]], rtol=1e-6)
    assert result.withdrawal.sel(time="2001-02-20", reach="c") == pytest.approx(0.5)
    left = (result.transmission_loss + result.withdrawal).sum() + result.discharge[:, -1].sum()
    gained = (last.river_storage.sum() - 1e9) / 86_400
    assert left + gained == pytest.approx(90 * (3.6 + 4), rel=1e-9)
    assert abs(result.balance_error).max() < 1e-9


def test_a_gauges_measured_flow_replaces_what_comes_from_above(table):
    table.write(inflows=series(**{"upper (cfs)": 353.146667}))
    np.testing.assert_allclose(table.run().gauge_discharge[-1], [10, 11.6])


def test_a_river_from_outside_is_named_until_its_flow_is_given(table, caplog):
    part = {"region__catchments": ["1", "3", "4"], "dry_run": True}
    table.run(**part)
    assert "enters from outside the modelled region, with no water, at reach b (173" in caplog.text
    assert "not modelled at gauge upper (100%), lower (56%)" in caplog.text
    caplog.clear()
    table.write(inflows=series(b=2))
    table.run(**part)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("reaches", "d,,", "d,a,", "loop: . -> . -> . -> .; correct"),
        ("reaches", "b,c,", "b,x,", "line 3, column downstream: 'x' is not a reach"),
        ("reaches", "b,c,", "a,c,", "'a' is listed twice"),
        ("reaches", ",90,", ",-90,", "'-90' is not a possible length"),
        ("reaches", ",90,", ",,", "line 3, column length .km.: '' is empty"),
        ("reaches", "(km)", "(kg)", "cannot be converted to m"),
        ("reaches", "downstream", "next", "has no column 'downstream'"),
        ("units", "2,b", "2,z", "units.csv: line 3, column reach: 'z' is not a reach"),
        ("units", "reach", "river", "has no column 'reach'"),
        ("units", "172.8", "", "no area in km2 for unit 2"),
        ("gauges", "upper,b", "upper,q", "gauge upper is on reach q, which"),
        ("gauges", "upper,b", "upper,", "gauge upper has no reach"),
        ("lakes", "", "id,reach\nmere,a\n", "has no column 'surface'"),
        ("lakes", "", "id,reach,surface\nx,a,1\ny,a,2\n", "lake y is at the same place as lake x"),
        ("withdrawals", "", "id,reach,jan\nx,a,1\n", "withdrawal x has no rate for February"),
        ("inflows", "", series(z=1), "series z is not named for a reach"),
        ("inflows", "", series(a=1).replace("02-01,1", "02-01,"), "no value on 2001-02-01"),
        ("inflows", "", series(**{"a (mm/d)": 1}), "give it as m3/s"),
    ],
)
def test_a_bad_table_is_refused_by_name(table, name, old, new, message):
    table.write(**{name: TABLES.get(name, "").replace(old, new)})
    with pytest.raises(AwraxError, match=message):
        table.run(dry_run=True)


def test_ids_that_a_program_wrote_as_floats_and_zero_for_an_outlet_are_read(table):
    table.write(
        reaches="COMID,toCOMID,length_km\n1,3.0,12\n2,3.0,90\n3,4.0,30\n4,0,5\n",
        units=TABLES["units"].translate(str.maketrans("bcd", "234")).replace(",a,", ",1.0,")
        .replace("i4,rea3h,area,latitu4e", "id,reach,area,latitude"),
        gauges="id,reach\nlower,4\n",
    )  # fmt: skip
    np.testing.assert_allclose(table.run().discharge[-1], STEADY)


def test_upscaling_keeps_the_areas_lengths_and_slopes_of_the_pixels(grid, caplog):
    grid.raster("dem", np.nan_to_num(heights := grid.rivers.heights(), nan=-9999), -9999)
    rivers = rivers_of(grid)
    fine = pyflwdir.from_array(grid.rivers.directions(), "d8", transform=grid.place, latlon=True)
    reaches = rivers.reaches
    at = np.unravel_index(fine.index(reaches.longitude, reaches.latitude), fine.shape)
    np.testing.assert_allclose(rivers.area, fine.upstream_area("km2")[at], rtol=1e-5)
    np.testing.assert_allclose(rivers.gauges.latitude, grid.latitude[grid.gauged])
    np.testing.assert_allclose(rivers.gauges.longitude, grid.longitude[grid.gauged])
    mouth, middle, _ = rivers.gauges.reach
    for along, exact in (1, fine.distnc), (reaches.stated["slope"], heights):
        below = path_sums(reaches.downstream, along * reaches.length) - along * reaches.length
        assert below[middle] - below[mouth] == pytest.approx(
            exact[at][middle] - exact[at][mouth], rel=0.01
        )
    assert "doubtful" not in caplog.text


def test_a_dem_alone_ldd_codes_and_a_flipped_raster_give_the_same_gauges(grid):
    expected, codes = rivers_of(grid).area, grid.rivers.directions()
    grid.raster("flow_directions", pyflwdir.d8_to_ldd(codes), 255)
    with pytest.raises(AwraxError, match=r'is not a flow direction; .*"ldd"'):
        rivers_of(grid)
    np.testing.assert_allclose(rivers_of(grid, routing__convention="ldd").area, expected)
    grid.raster("flow_directions", codes[::-1], place=Affine(0.01, 0, 147.975, 0, 0.01, -34.275))
    np.testing.assert_allclose(rivers_of(grid).area, expected)

    heights = grid.rivers.heights()
    heights[[0, -1]] += 99  # or else rivers would leave by the edges
    heights[:, 0] += 99
    grid.raster("dem", np.nan_to_num(heights, nan=-9999), -9999)
    of_dem = rivers_of(grid, routing__flow_directions=None)
    np.testing.assert_allclose(of_dem.area[of_dem.gauges.reach], of_dem.gauges.area, rtol=0.3)


def test_doubtful_snaps_draw_a_warning_and_lost_gauges_an_error(grid, caplog):
    first, second, _ = grid.config["routing"]["gauges"]
    first["area"] *= 3
    del second["area"]
    above, below = grid.rivers.pixels_above, grid.rivers.downstream
    bank = np.flatnonzero((above == 1) & (below >= 0) & (above[below] > 100))[0]
    second |= {"latitude": grid.latitude[bank], "longitude": grid.longitude[bank]}
    rivers_of(grid)
    assert "gauge g0 is doubtful: it states" in caplog.text
    assert "gauge g1 states no area, so its snap" in caplog.text
    assert "g2" not in caplog.text
    first["latitude"] = 34
    with pytest.raises(AwraxError, match="gauge g0 has no river within 5 km of latitude 34"):
        rivers_of(grid)


def test_a_rasters_loops_and_its_rivers_from_outside_are_named(grid, caplog):
    rivers_of(grid, region__box={"south": -35, "north": -33, "west": 148.2, "east": 149})
    assert "from outside the modelled region, with no water, at latitude -34." in caplog.text
    codes = grid.rivers.directions()
    codes[4, 6:8] = 1, 16
    grid.raster("flow_directions", codes)
    with pytest.raises(AwraxError, match=r"2 pixels flow in a loop at latitude -34\.02"):
        rivers_of(grid)
    grid.raster("flow_directions", grid.rivers.directions(), place=Affine(0.01, 0, 8, 0, -0.01, 9))
    with pytest.raises(AwraxError, match="where there is no land cell"):
        rivers_of(grid)


@pytest.mark.realdata
@pytest.mark.slow
def test_steady_flow_on_the_rhine_is_pyflwdirs_accumulation(tmp_path):
    rhine = {"flow_directions": "rhine_d8.tif", "dem": "rhine_elv0.tif"}
    basin = Folder(tmp_path, routing={k: SHARED / "data/rhine" / v for k, v in rhine.items()})
    with rasterio.open(basin.config["routing"]["flow_directions"]) as file:
        fine = pyflwdir.from_array(file.read(1), "d8", transform=file.transform, latlon=True)
    axes = {"latitude": np.arange(52.05, 46, -0.1), "longitude": np.arange(3.55, 12, 0.1)}
    depth = xr.DataArray(np.random.default_rng(0).gamma(2, 1, [*map(len, axes.values())]), axes)
    basin.store(depth.expand_dims(time=DAYS))
    result = basin.run(model__precision="float64").isel(time=-1)

    x, y = (xr.DataArray(each) for each in fine.xy(np.arange(fine.size)))
    rain = depth.sel(latitude=y, longitude=x, method="nearest").values.reshape(fine.shape)
    area = fine.area * (6371.0072 / 6371) ** 2  # its Earth is a little smaller
    expected = fine.accuflux(rain * area / 86_400e3)
    outlets = result.stack(cell=list(axes)).dropna("cell", subset=["discharge"])
    at = fine.index(outlets.outlet_longitude.values, outlets.outlet_latitude.values)
    np.testing.assert_allclose(outlets.discharge, expected.flat[at], rtol=1e-6)
    assert outlets.discharge.max() == pytest.approx(expected.max(), rel=1e-6)


def test_resuming_notices_a_revised_inflow(table, tmp_path):
    stored = {"output__path": str(tmp_path / "stored.zarr")}
    table.write(inflows=series(c=4))
    table.run(period__end="2001-02-10", **stored)
    table.write(inflows=series(c=4).replace("02-01,4", "02-01,5"))
    with pytest.raises(AwraxError, match=r"routing\.inflows has changed on 1 day .* 2001-02-01"):
        table.run(resume=True, **stored)
    table.write(inflows=series(c=4).replace("02-20,4", "02-20,5"))
    assert table.run(resume=True, **stored).sizes["time"] == 90
