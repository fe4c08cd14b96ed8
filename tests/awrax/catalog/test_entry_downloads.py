"""What the shipped entries, and the manual's, fetch from a server on the loopback address."""

# ruff: noqa: F811

import tomllib
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.catalog.products import shipped_products
from awrax.catalog.unpack import unpack
from tests.cases import ROOT, SHARED
from tests.catalogs import catalog, mirrored, server, visible  # noqa: F401


def test_camels_us_unpacks_daymet_and_flow_alone(tmp_path):
    members = [
        "basin_mean_forcing/daymet/01/01013500_lump_cida_forcing_leap.txt",
        "usgs_streamflow/01/01013500_streamflow_qc.txt",
        "basin_mean_forcing/nldas/01/01013500_lump_nldas_forcing_leap.txt",
    ]
    with zipfile.ZipFile(path := tmp_path / "stand-in.zip", "w") as archive:
        for name in members:
            archive.writestr(f"basin_dataset_public_v1p2/{name}", name)
    folders = shipped_products()["camels_us"].download.files[-1].unpack
    made = unpack(path, folders, tmp_path / ".staging", overwrite=False, shown=False)
    assert [each.read_text() for each in made] == members[:2]


def test_a_series_is_looked_up_first(catalog, server):
    line, (question, series) = mirrored(
        catalog, server, "water_data_online --station 7 --start 2000"
    )
    server.files[question] = b'["No matches."]'
    with pytest.raises(AwraxError, match=r"names no series.*No matches"):
        catalog(line)
    server.files = {question: b'[["ts_id"],["42"]]', series: b"#Timestamp,Value\n"}
    with pytest.raises(AwraxError, match="is not the data"):
        catalog(line)
    server.files[series] += b"2000-01-01T09:00:00.000+10:00,1.5\n"
    flow = tomllib.loads(catalog(line).stdout)["calibration"]["streamflow"]
    assert Path(flow).read_bytes() == server.files[series]


def test_silos_apology_is_shown_and_the_email_is_not_stored(catalog, server):
    asked = "silo_points --station 1 --start 2000 --end 2000 --email someone@example.invalid"
    line, [path] = mirrored(catalog, server, asked)
    server.files[path] = b"Sorry station 1 is not a SILO station"
    with pytest.raises(AwraxError, match="begins 'Sorry station 1"):
        catalog(line)
    server.files[path] = b"station,YYYY-MM-DD,daily_rain\n"
    catalog(line)
    catalog(line.replace("someone", "another"))
    assert server.statuses == [200, 200]
    assert not any(b"someone" in each.read_bytes() for each in Path("got/.awrax").iterdir())


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("asked", "sample"),
    [
        ("hrs --station 410730", "formats/410730_daily_ts_201510.csv"),
        (
            "gsod --station A5125600451 --start 2025 --end 2025",
            "formats/A5125600451_2025_excerpt.csv",
        ),
        (
            "water_data_online --station 409215 --start 1974 --variable stage",
            "formats/csv.w00074.*",
        ),
        (
            "silo_points --station 8137 --start 2021 --email a@example.invalid",
            "formats/silo_patch*",
        ),
        (
            "silo_points --point -27.85,150.05 --start 2021 --email a@example.invalid",
            "formats/silo_d*",
        ),
        (
            "bureau_yearly --start 2005 --end 2005 --variable precip",
            "data/bom/forcing/rain*2005.nc",
        ),
    ],
)
def test_real_files_pass_their_entries_checks(asked, sample, catalog, server):
    line, paths = mirrored(catalog, server, asked)
    content = next(SHARED.glob(sample)).read_bytes()
    server.files = {paths[0]: b'[["ts_id"],["42"]]'} | {paths[-1]: content}
    catalog(line)
    assert [Path("got", name).read_bytes() for name in visible("got")] == [content]


def test_the_manuals_entry_is_downloaded_and_read(catalog, server):
    manual = (ROOT / "docs/tasks/catalog.md").read_text()
    catalog.add("radar", manual.split("```toml\n")[1].split("```")[0])
    days = xr.date_range("2010-02-01", periods=2)
    axes = {"time": days, "lat": [-35.0], "lon": [149.0]}
    xr.DataArray([[[2.5]], [[-1.0]]], axes, name="RR").to_netcdf("sample.nc")
    server.files["/radar/2010/rain_201002.nc"] = Path("sample.nc").read_bytes()
    line, _ = mirrored(catalog, server, "radar --start 2010-02 --end 2010-02")
    store = awrax.convert(tomllib.loads(catalog(line).stdout)["inputs"]["forcing"], "radar.zarr")
    assert store["precip"].fillna(0).values.ravel().tolist() == [2.5, 0]
