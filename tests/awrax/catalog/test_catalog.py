"""Entries, and the addresses that they give. No live address is contacted."""

# ruff: noqa: F811

import re
import subprocess
import sys
import tomllib
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from awrax import AwraxError
from awrax.catalog.download_keys import Download
from awrax.catalog.entry import Product
from awrax.catalog.wanted import Selection, wanted_files
from awrax.settings import Settings
from awrax.settings.config import validated
from tests.cases import ROOT
from tests.catalogs import catalog  # noqa: F401

SHIPPED = sorted((ROOT / "data_catalog").glob("*.toml"))
SILO = "https://s3-ap-southeast-2.amazonaws.com/silo-open-data/Official/annual"
AGCD = "https://thredds.nci.org.au/thredds/fileServer/zv2/agcd/v1-0-3"
POINTS = "https://www.longpaddock.qld.gov.au/cgi-bin/silo"
QUERY = "start=20200201&finish=20200229&format=csv&comment=RXNVJF&username=a%2Bb@example.invalid"


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_each_shipped_entry_is_whole_and_shown(path, catalog):
    product = validated(Product, tomllib.loads(path.read_text()), path.name)
    assert all([product.time, product.licence, product.credit, product.source])
    assert product.download.files or product.download.advice
    assert not re.search(r"\w@\w", path.read_text())
    for section, key in (each.split(".") for each in product.download.config):
        assert key in type(getattr(Settings(), section)).model_fields

    assert re.search(f"(?m)^{path.stem} .*{re.escape(product.title)}$", catalog().stdout)
    shown = " ".join(catalog(f"show {path.stem}").stdout.split())
    assert all(text in shown for text in (product.time, product.licence, product.credit))
    for part in filter(None, [product.grids, *product.tables]):
        assert all(f"{k} {v.means} {v.unit}".strip() in shown for k, v in part.variables.items())
    if product.download.checksums:
        files = wanted_files(path.stem, product.download, Selection())
        assert {file.name for file in files} == set(product.download.checksums)


@pytest.mark.parametrize(
    ("line", "addresses"),
    [
        (
            "silo_grids --start 1999-12-31 --end 2000-01-01 --variable precip,Radiation",
            [
                f"{SILO}/{name}/{year}.{name}.nc"
                for year in (1999, 2000)
                for name in ("daily_rain", "radiation")
            ],
        ),
        (
            "agcd --start 2024 --variable precip --variable vp",
            [
                f"{AGCD}/precip/total/r005/01day/agcd_v1_precip_total_r005_daily_2024.nc",
                f"{AGCD}/vapourpres_h09/mean/r005/01day/agcd_v1_vapourpres_h09_mean_r005_daily_2024.nc",
            ],
        ),
        (
            "silo_points --start 2020-02 --end 2020-02 --station 8137 --point -27.85,150.05 "
            "--email a+b@example.invalid",
            [
                f"{POINTS}/PatchedPointDataset.php?station=8137&{QUERY}",
                f"{POINTS}/DataDrillDataset.php?lat=-27.85&lon=150.05&{QUERY}&password=apirequest",
            ],
        ),
        (
            "hrs --station 410730 --station 410730",
            ["https://www.bom.gov.au/water/hrs/content/data/410730/410730_daily_ts.csv"],
        ),
        (
            "gsod --station 01001099999 --start 2001 --end 2001 --mirror http://127.0.0.1:1/noaa/",
            ["http://127.0.0.1:1/noaa/data/global-summary-of-the-day/access/2001/01001099999.csv"],
        ),
        (
            "camels_aus --variable streamflow",
            [
                f"https://zenodo.org/records/14289037/files/{name}.zip"
                for name in ("02_location_boundary_area", "03_streamflow")
            ],
        ),
    ],
)
def test_a_dry_run_prints_the_addresses_and_nothing_else(line, addresses, catalog):
    assert catalog(f"download {line} --dry-run").output.splitlines() == addresses
    assert [each.name for each in Path().iterdir()] == ["entries"]


def test_the_manuals_commands_give_addresses(catalog):
    lines = re.findall(
        r"(?m)^awrax catalog (download [^#\n]*)", (ROOT / "docs/tasks/catalog.md").read_text()
    )
    assert len(lines) >= 4
    for line in lines:
        assert catalog(f"{line} --dry-run").stdout.startswith("https://")


def test_this_year_is_asked_for_only_until_today(catalog):
    today = date.today()
    line = f"download silo_points --station 1 --email a@example.invalid --start {today.year}"
    for end in "", f"--end {today.year}":
        assert f"finish={today:%Y%m%d}&" in catalog(f"{line} {end} --dry-run").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("silo_grid", "did you mean 'silo_grids'"),
        ("camels", "did you mean 'camels_aus' or 'camels_us'"),
        ("era5 --start 2000", "does not download it. Make an account"),
        ("silo_grids", "needs --start"),
        ("silo_grids --start 1888", "from 1889-01-01 to .*, and not 1888-01-01"),
        ("silo_grids --start 2000 --end 2999", "and not 2999-12-31"),
        ("agcd --start 1905 --end 1920", "has tmax and tmin from 1910-01-01"),
        ("agcd --start 2025", "to 2024-12-31, and not 2025-01-01"),
        ("agcd --start 2001 --end 2000", "--end 2000-12-31 is before --start 2001-01-01"),
        ("agcd --start 01/02/2001", "should be YYYY, YYYY-MM or YYYY-MM-DD"),
        ("agcd --start 2001-02-30", "--start 2001-02-30: should be"),
        ("agcd --start 2001 --variable percip", "did you mean 'precip'"),
        ("agcd --start 2001 --station 1", "takes no --station"),
        ("agcd --start 2001 --mirror /data", "--mirror /data: should be like"),
        ("hrs", "needs --station"),
        ("hrs --station 1 --end 2001", "comes as a whole record"),
        ("hrs --station 1 --variable flow", "takes no --variable"),
        ("hrs --station ../1", "an id holds only"),
        ("silo_points --start 2001", "needs --station or --point"),
        ("silo_points --start 2001 --station 1", "needs --email"),
        ("silo_points --start 2001 --station 1 --email me", "is not an email address"),
        ("silo_points --start 2001 --point 149,-35 --email a@example.invalid", "LATITUDE,LONGI"),
    ],
)
def test_a_wrong_request_is_refused(line, message, catalog):
    with pytest.raises(AwraxError, match=message):
        catalog(f"download {line} --dry-run")


@given(st.dates(date(1990, 1, 1), date(2010, 1, 1)), st.integers(0, 1200), st.booleans())
def test_files_cover_each_day_of_a_period_once(start, length, monthly):
    end, month = start + timedelta(length), "{month}" if monthly else ""
    entry = Download(files={"url": f"http://127.0.0.1/{{year}}/{month}/{{start}}_{{end}}"})
    files = wanted_files("mine", entry, Selection(str(start), str(end)))
    spans = [[date.fromisoformat(day) for day in file.name.split("_")] for file in files]
    assert (spans[0][0], spans[-1][1]) == (start, end)
    assert all(before[1] + timedelta(1) == after[0] for before, after in pairwise(spans))
    days = (start + timedelta(each) for each in range(length + 1))
    assert len(files) == len({(day.year, day.month * monthly) for day in days})


def test_users_entries_come_before_ours(catalog, tmp_path):
    (personal := tmp_path / "config/awrax/catalog").mkdir(parents=True)
    for name in "agcd", "gsod":
        (personal / f"{name}.toml").write_text('title = "Personal"')
    catalog.add("agcd", 'title = "The team\'s"')
    listing = catalog().stdout
    assert re.search(r"agcd +no +The team's\n", listing)
    assert re.search(r"gsod +no +Personal\n", listing)
    assert "Not stated" in catalog("show gsod").stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('grids.variables.rr = "percip"', "mine.toml: .*did you mean 'precip'"),
        ('download.files.ulr = "x"', "did you mean 'download.files.url'"),
        ('download.files.url = "file:///data/a.nc"', "must start with http"),
        ('download.files.url = "URL/{yaer}.nc"', "{yaer} cannot be filled in"),
        ('download.files.url = "URL/{start.year}.nc"', "{start.year} cannot be filled in"),
        ('download.files.url = "URL/{year.nc"', "download.files.url"),
        ('download.files.url = "URL/{year:q}.nc"', "cannot be filled in .Unknown format"),
        ('download.files.url = "URL/{variable}.nc"', "{variable} needs variables"),
        ('download.files.url = "URL/{found}.nc"', "{found} and lookup go together"),
        ('download.files.url = "URL/{year}/a.nc"', "two files are both named a.nc"),
        ('download.files.url = "URL/..%2F{year}.nc"', "'../2000.nc' is not a plain file name"),
        ('download.files = {url = "URL/{year}", name = "../a"}', "not a plain file name"),
        ('download.files = {url = "URL/{year}", name = "/a"}', "not a plain file name"),
        ('download.files = {url = "URL/{year}", name = ".awrax"}', "not a plain file name"),
        ('download.files = {url = "URL/{email}", name = "{email}"}', "name cannot hold"),
        ('download.files = {url = "URL/a.zip", unpack = {".." = "*"}}', "download.files.unpack"),
        ('download.checksums."a.nc" = "md5:12"', "download.checksums"),
        ('download.variables = ["precip"]', "no files have 'precip'"),
    ],
)
def test_a_wrong_entry_is_refused(text, message, catalog):
    catalog.add("mine", f'title = "Mine"\n{text.replace("URL", "http://127.0.0.1")}')
    with pytest.raises(AwraxError, match=message):
        catalog("download mine --start 2000 --end 2001 --dry-run")


def test_the_commands_load_nothing_heavy(catalog):
    script = """
import sys, awrax.cli, awrax.catalog.download
for line in "", "show hrs", "download agcd --start 2000 --dry-run":
    awrax.cli.app(["catalog", *line.split()], standalone_mode=False)
assert not {"jax", "numpy", "xarray"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)
