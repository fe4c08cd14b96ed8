"""Downloads, from a server on the loopback address. No live address is contacted."""

# ruff: noqa: F811, RUF043

import gzip
import hashlib
import io
import os
import random
import subprocess
import sys
import time
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pytest

from awrax import AwraxError
from awrax.catalog import transfer
from tests.cases import REFERENCE
from tests.catalogs import catalog, mirrored, server, visible  # noqa: F401

BLOCK = transfer.BLOCK_BYTES
OLD, NEW = (b"CDF\x01" + random.Random(seed).randbytes(5 * BLOCK) for seed in (1, 2))
CUT = {"cut": 2 * BLOCK}
FILE = Path("mine/2000.nc")
ENTRY = """
title = "Synthetic"
licence = "CC0"
credit = "The test suite"
[download]
config = {{ "inputs.forcing" = "*.nc" }}
files = {{ url = "{url}/{{year}}.nc" }}
{more}
"""


@pytest.fixture
def get(catalog, server):
    def download(options="", years="2000"):
        return catalog(f"download mine --start {years[:4]} --end {years[-4:]} {options}")

    def checked_by(content, algorithm="sha256"):
        more = f'checksums."2000.nc" = "{algorithm}:{hashlib.new(algorithm, content).hexdigest()}"'
        catalog.add("mine", ENTRY.format(url=server.url, more=more))

    catalog.add("mine", ENTRY.format(url=server.url, more=""))
    server.files["/2000.nc"], download.checked_by = OLD, checked_by
    return download


def interrupted(get, server):
    server.faults += [CUT, *[503] * 3]
    with pytest.raises(AwraxError, match="gave up on .*503.*run the same command"):
        get("--refresh")
    server.statuses.clear()


def test_a_file_is_fetched_once_with_its_terms_and_config(get, server):
    result = get()
    assert FILE.read_bytes() == OLD
    assert "CC0" in result.stderr
    assert "The test suite" in result.stderr
    assert tomllib.loads(result.stdout) == {"inputs": {"forcing": str(FILE.absolute())}}
    os.utime(FILE, (0, 0))  # as copying the folder would
    assert get("--quiet").output == ""
    assert server.statuses == [200]


def test_a_glob_is_suggested_only_if_it_matches_nothing_else(get, server):
    server.files |= {f"/{year}.nc": OLD for year in range(2000, 2007)}
    forcing = tomllib.loads(get(years="2000-2006").stdout)["inputs"]["forcing"]
    assert forcing == f"{FILE.parent.absolute()}/*.nc"
    assert len(tomllib.loads(get(years="2000-2005").stdout)["inputs"]["forcing"]) == 6


@pytest.mark.parametrize("validator", ["ETag", "Last-Modified", None])
def test_a_growing_file_can_be_refreshed(validator, get, server, caplog):
    year, server.validator = str(date.today().year), validator
    server.files[f"/{year}.nc"], path = OLD, Path(f"mine/{year}.nc")
    get(years=year)
    get("--refresh", year)
    assert server.statuses == [200, 304 if validator else 200]
    server.files[f"/{year}.nc"] = OLD + NEW
    get(years=year)
    assert path.read_bytes() == OLD
    assert "may have grown since; --refresh" in caplog.text
    get("--refresh", year)
    assert path.read_bytes() == OLD + NEW


def test_a_failed_refresh_keeps_the_old_file(get, server):
    get()
    server.files["/2000.nc"] = NEW
    interrupted(get, server)
    assert FILE.read_bytes() == OLD
    get("--refresh")
    assert (FILE.read_bytes(), server.statuses) == (NEW, [206])


@pytest.mark.parametrize(
    ("validator", "now", "fault", "statuses"),
    [
        ("ETag", OLD, {}, [206]),
        ("Last-Modified", OLD, {}, [206]),
        (None, NEW, {}, [200]),
        ("ETag", OLD, {"whole": True}, [200]),
        ("ETag", NEW, {}, [200]),
        ("ETag", NEW, {"blind": True}, [206, 200]),
        ("ETag", NEW[:99], {"blind": True}, [416, 200]),
        ("ETag", OLD, {"shift": 7}, [206, 200]),
    ],
    ids=range(8),
)
def test_a_cut_download_continues_or_starts_afresh(validator, now, fault, statuses, get, server):
    server.validator = validator
    interrupted(get, server)
    assert not visible()
    server.files["/2000.nc"], server.faults = now, [fault]
    get()
    assert (FILE.read_bytes(), server.statuses) == (now, statuses)
    assert not list(Path("mine").rglob("*.part*"))


@pytest.mark.parametrize(("now", "statuses"), [(OLD, [206]), (NEW, [206, 200])], ids=range(2))
def test_a_checksum_stands_in_for_a_validator(now, statuses, get, server):
    server.validator = None
    get.checked_by(now, "md5")
    interrupted(get, server)
    server.files["/2000.nc"] = now
    get()
    assert (FILE.read_bytes(), server.statuses) == (now, statuses)


def test_attempts_go_on_while_they_gain(get, server):
    server.faults = [503, 429, *[{"cut": BLOCK}] * 4]
    get()
    assert (FILE.read_bytes(), server.statuses) == (OLD, [503, 429, 200, *[206] * 4])


def test_a_body_that_is_always_short_is_an_error(get, server):
    server.faults = [CUT | {"whole": True}] * 9
    with pytest.raises(AwraxError, match="the file was cut short"):
        get(years="2000-2001")
    assert (visible(), server.statuses) == ([], [200] * 4)


def test_a_silent_server_is_not_waited_for(get, server, monkeypatch):
    monkeypatch.setattr(transfer, "TIMEOUT_SECONDS", (5, 0.3))
    server.faults = [{"stall": 2 * BLOCK}]
    get()
    assert (FILE.read_bytes(), server.statuses[0], server.statuses[-1]) == (OLD, 200, 206)


def test_a_compressed_body_is_stored_plain(get, server):
    server.files["/2000.nc"] = gzip.compress(OLD)
    zipped = {"headers": {"Content-Encoding": "gzip"}}
    server.faults = [zipped | CUT, zipped]
    get()
    assert (FILE.read_bytes(), server.statuses) == (OLD, [200, 200])


@pytest.fixture
def command(catalog, server):
    """For another process. With one of our own entries it need not load JAX."""
    line, [path] = mirrored(catalog, server, "silo_grids --start 2000 --end 2000 --variable vp")
    server.files[path] = OLD
    return [sys.executable, "-m", "awrax", "catalog", *line.split()]


def test_a_killed_download_continues(command, server):
    server.faults = [{"stall": 3 * BLOCK}]
    partial = transfer.Partial(Path("got/.awrax/2000.vp.nc.part"))
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while partial.size < BLOCK and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert not visible("got")
    kept = partial.size
    subprocess.run(command, check=True, capture_output=True)
    assert (Path("got/2000.vp.nc").read_bytes(), server.statuses) == (OLD, [200, 206])
    assert server.requests[-1][1]["Range"] == f"bytes={kept}-"


def test_a_refresh_stopped_just_before_its_last_step_is_not_taken_for_the_users(get, server):
    get()
    server.files["/2000.nc"], replace = NEW, Path.replace

    def stopping(path, target):
        if target == FILE:
            raise SystemExit
        return replace(path, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", stopping)
        get("--refresh")
    assert FILE.read_bytes() == OLD
    get()
    assert FILE.read_bytes() == NEW


def test_two_downloads_at_once_fetch_one_good_file(command, server):
    server.faults = [{"stall": BLOCK}]
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(subprocess.run, command, check=True, capture_output=True)
        assert server.stalled.wait(60)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as second:
            waited = any("waiting for another download" in line for line in second.stderr)
            server.release.set()
            second.stderr.read()
        first.result()
    assert (waited, second.returncode) == (True, 0)
    assert (Path("got/2000.vp.nc").read_bytes(), server.statuses) == (OLD, [200])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            b"\n<!DOCTYPE html><style>p {}</style><p>Down for repairs",
            "web page.*'Down for repairs'",
        ),
        (b"Sorry, \x1b[2Jno data", r"not netCDF, but begins 'Sorry, \\x1b"),
        (b"", "it is empty"),
        (NEW, f"checksum is sha256:{hashlib.sha256(NEW).hexdigest()}, and should be"),
    ],
    ids=range(4),
)
def test_a_wrong_body_leaves_nothing(body, message, get, server):
    get.checked_by(OLD)
    server.files["/2000.nc"] = body
    with pytest.raises(AwraxError, match=message):
        get()
    assert [path.suffix for path in Path("mine").rglob("2000*")] in ([], [".lock"])


def test_a_cut_with_no_stated_length_is_noticed(get, server):
    server.files["/2000.nc"] = whole = (REFERENCE / "v5/landscape.nc").read_bytes()
    server.faults = [{"no_length": True, "cut": len(whole) - 100}, {"no_length": True}]
    with pytest.raises(AwraxError, match="cut short or damaged"):
        get()
    get()
    assert FILE.read_bytes() == whole


def test_a_missing_file_is_an_error_after_the_others(get, server):
    with pytest.raises(AwraxError, match=r"(?s)1999.nc answered 404 Not Found.*1 of 2 files"):
        get(years="1999-2000")
    assert (visible(), server.statuses) == (["2000.nc"], [404, 200])


@pytest.mark.parametrize("edited", [False, True])
def test_a_users_file_is_replaced_only_when_asked(edited, get, server):
    get() if edited else FILE.parent.mkdir()
    FILE.write_bytes(NEW)
    for options in "", "--refresh":
        with pytest.raises(AwraxError, match="2000.nc: exists.*--overwrite"):
            get(options, "1999-2000")
    assert (FILE.read_bytes(), len(server.requests)) == (NEW, edited)
    get("--overwrite")
    assert FILE.read_bytes() == OLD
    FILE.write_bytes(NEW)
    with pytest.raises(AwraxError, match="exists"):
        get()


def test_a_users_file_with_the_right_checksum_is_accepted(get, server):
    get.checked_by(OLD)
    FILE.parent.mkdir()
    FILE.write_bytes(OLD)
    assert "2000.nc" in get().stdout
    assert not server.requests


def test_an_output_that_is_a_file_is_refused(get):
    Path("notes").write_text("mine")
    with pytest.raises(AwraxError, match="notes/2000.nc: cannot be downloaded"):
        get("--output notes")


def test_an_archive_unpacks_inside_its_folder(catalog, server, tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in "a/b/1.txt", "../../2.txt", "a/._1.txt", "a/3.pdf":
            archive.writestr(name, name)
    server.files["/all.zip"] = content.getvalue()
    files = f'{{ url = "{server.url}/all.zip", unpack.text = "*.txt" }}'
    catalog.add("mine", f'title = "Synthetic"\ndownload.files = {files}')
    catalog("download mine")
    assert sorted(tmp_path.rglob("*.txt")) == [tmp_path / f"mine/text/{n}.txt" for n in (1, 2)]

    Path("mine/text/1.txt").write_text("a/b/1.TXT")
    Path("mine/text/2.txt").unlink()
    with pytest.raises(AwraxError, match="1.txt: exists, and differs"):
        catalog("download mine")
    catalog("download mine --overwrite")
    assert Path("mine/text/1.txt").read_text() == "a/b/1.txt"
    assert (visible("mine/text"), server.statuses) == (["1.txt", "2.txt"], [200])
