"""The command's early refusals are the reader's own, and stop no job that would have run."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import awrax
from awrax import AwraxError
from awrax.cli.oversized import refuse_oversized
from awrax.inputs.formats.limits import LARGEST_TABLE, MOST_COLUMNS

STRAY = Path(__file__).parents[2] / "fixtures/misread/workbook_stray_cell/weather.xlsx"
WITHOUT_JAX = "import sys; sys.modules['jax'] = None; import awrax.cli; awrax.cli.main()"


def config_of(folder, text):
    (folder / "wide.csv").write_text("a," * MOST_COLUMNS + "\n1,2\n")
    with (folder / "large.csv").open("wb") as file:
        file.truncate(LARGEST_TABLE + 1)  # sparse
    (config := folder / "config.toml").write_text(f"output.path = 'out.nc'\n{text}")
    return config


@pytest.mark.parametrize("table", ["wide.csv", "large.csv", STRAY], ids=["wide", "large", "stray"])
def test_a_table_past_a_limit_is_refused_in_the_readers_words_without_jax(tmp_path, table):
    config = config_of(tmp_path, f"inputs.forcing = ['{table}']")
    with pytest.raises(AwraxError, match=Path(table).name) as refusal:
        awrax.run(config)
    command = [sys.executable, "-c", WITHOUT_JAX, "run", config]
    failed = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (failed.returncode, failed.stderr) == (1, f"error: {refusal.value}\n")


@pytest.mark.parametrize(
    ("read", "unread"),
    [
        ("inputs.forcing = 'wide.csv'", "routing.runoff = 'runoff.nc'"),
        (f"inputs.forcing = '{STRAY}'", "inputs.sheet = 'another'"),
    ],
    ids=["stored runoff", "another sheet"],
)
def test_what_the_job_may_not_read_is_left_alone(tmp_path, read, unread):
    with pytest.raises(AwraxError):
        refuse_oversized("run", config_of(tmp_path, read))
    refuse_oversized("run", config_of(tmp_path, f"{read}\n{unread}"))


def test_flow_is_looked_at_only_for_a_fit(tmp_path):
    config = config_of(tmp_path, "inputs = 3\ncalibration.streamflow = [1, 'no.csv', 'wide.csv']")
    refuse_oversized("run", config)
    with pytest.raises(AwraxError, match=r"wide\.csv: has over"):
        refuse_oversized("calibrate", config)


def test_a_damaged_sheet_is_an_error_that_names_its_file(tmp_path):
    book = bytearray(STRAY.read_bytes())
    start = book.index(b"worksheets/sheet1.xml") + 21
    book[start : start + 200] = b"\xff" * 200
    (tmp_path / "book.xlsx").write_bytes(book)
    config = config_of(tmp_path, "inputs.forcing = 'book.xlsx'")
    for read in awrax.run, partial(refuse_oversized, "run"):
        with pytest.raises(AwraxError, match=r"book\.xlsx: is a workbook that cannot be read"):
            read(config)
