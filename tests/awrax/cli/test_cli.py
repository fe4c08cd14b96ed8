import subprocess
import sys

import pytest
import xarray as xr

import awrax
from awrax.examples import EXAMPLES
from awrax.pages.page import Section, write_page
from tests.projects import assert_same_bits


def cli(*arguments, cwd):
    command = [sys.executable, "-m", "awrax", *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_run_with_overrides_and_a_dry_run(project, plain_result):
    dry = project.cli("--dry-run")
    assert "Cells:   11" in dry.stdout
    assert "731, from 2003-07-01 to 2005-06-30" in dry.stdout
    done = project.cli("--set", "period.end=2003-12-31", "--set", "output.path=a b.nc")
    assert done.returncode == 0
    assert "solar raised to 0.1" in done.stderr
    assert_same_bits(xr.load_dataset(project.folder / "a b.nc"), plain_result.sel(time="2003"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "error: absent.toml: cannot be read"),
        (["run", "config.toml", "--resume", "--overwrite"], "error: choose one"),
        (["example", "catchment"], "did you mean 'catchments'"),
        (["example", "run", "."], "landscape.nc: already exists"),
    ],
)
def test_failures_are_one_line_and_a_status(project, arguments, message):
    failed = cli(*arguments, cwd=project.folder)
    assert failed.returncode == 1
    assert message in failed.stderr
    assert failed.stderr.count("\n") == 1


def test_examples_are_listed(tmp_path):
    assert [line.split()[0] for line in cli("example", cwd=tmp_path).stdout.splitlines()] == [
        *EXAMPLES
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXAMPLES if EXAMPLES[name].command == "run"])
def test_each_example_runs_to_a_plausible_balance(tmp_path, name):
    awrax.run(awrax.example(name, tmp_path))
    result = xr.open_zarr(tmp_path / "out")
    yearly = (result[["qtot", "etot"]].sum("time", min_count=1) / 3).mean().load()
    assert 20 < yearly.qtot < yearly.etot < 1000
    assert result.forcing_title == "Synthetic weather"


@pytest.mark.slow
@pytest.mark.newest
def test_the_demo_writes_a_labelled_store_and_report_once(tmp_path):
    assert cli("demo", cwd=tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert "Synthetic data" in page
    assert page.count('src="data:image/png') == page.count("src=") >= 3
    assert xr.open_zarr(tmp_path / "demo.zarr").status == "complete"
    assert "already exists" in cli("demo", cwd=tmp_path).stderr
    (tmp_path / "report.html").write_text("mine")
    assert "is not an awrax report" in cli("demo", "--overwrite", cwd=tmp_path).stderr


def test_text_stays_text_in_a_page(tmp_path):
    write_page(
        tmp_path / "r.html", "<i>", [Section("<i>", "<i>", None, [["<i>"], ["<i>"]], ["<i>"])]
    )
    assert "<i>" not in (tmp_path / "r.html").read_text()
