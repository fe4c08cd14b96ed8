"""Read synthetic tables: time for ten times the rows or columns, and refusals past each limit."""

import logging
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from awrax.gauges.observations import read_observations
from awrax.inputs.formats import limits
from awrax.inputs.weather.opening import find_forcing
from awrax.rivers.columns import river_table
from awrax.settings.config import load_config
from benchmarks.timing import describe_machine

# The cap is on all that the process may write to, whether or not it does.
CAPPED = """
import resource, subprocess, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
said = subprocess.run(sys.argv[1:], capture_output=True, text=True).stderr.strip().split("\\n")[-1]
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, said)
"""
BASIC = ["rain", "tmax", "tmin"]
CONFIG = '[model]\nparameters = "pretrained"\n[inputs]\nforcing = "{}"\n[output]\npath = "out.nc"\n'
STRAY_CELL = Path(__file__).parents[1] / "tests/fixtures/misread/workbook_stray_cell/weather.xlsx"


def table(rows: int, columns: list[str], step: str = "D") -> pd.DataFrame:
    values = np.random.default_rng(0).integers(0, 99, (rows, len(columns))) / 10
    return pd.DataFrame(
        values, pd.date_range("1700", periods=rows, freq=step, unit="s", name="date"), columns
    )


def weather(path: Path) -> object:
    return find_forcing(load_config({"inputs": {"forcing": str(path)}}), None, ())


def flow(path: Path) -> object:
    return read_observations(load_config({}), "streamflow", [str(path)])


def reaches(path: Path) -> object:
    return river_table(load_config({}), str(path)).ids()


def numbered(count: int) -> list[str]:
    return [f"c{number}" for number in range(count)]


def by_site(count: int) -> pd.DataFrame:
    return pd.concat(table(200, BASIC).assign(id=each) for each in numbered(count))


def by_reach(count: int) -> pd.DataFrame:
    return table(count, ["length"]).set_axis(pd.Index(numbered(count), name="id"))


SHAPES: dict[str, tuple[Callable[[Path], object], str, Callable[[int], pd.DataFrame]]] = {
    "daily weather, rows": (weather, "a.csv", lambda n: table(20_000 * n, BASIC)),
    "hourly weather, rows": (weather, "a.csv", lambda n: table(24_000 * n, BASIC, "h")),
    "a workbook, rows": (weather, "a.xlsx", lambda n: table(3_000 * n, BASIC).shift(90_000, "D")),
    "sites in one table, rows": (weather, "a.csv", lambda n: by_site(30 * n)),
    "unread columns": (weather, "a.csv", lambda n: table(3, BASIC + numbered(5_000 * n))),
    "rain, a column for each site": (weather, "rain.csv", lambda n: table(30, numbered(1_000 * n))),
    "flow, a column for each gauge": (flow, "a.csv", lambda n: table(30, numbered(1_000 * n))),
    "reaches, rows": (reaches, "a.csv", lambda n: by_reach(20_000 * n)),
}


def growth(folder: Path) -> None:
    print("| table | seconds | with ten times as many | ratio |\n|---|---|---|---|")
    for title, (read, name, make) in SHAPES.items():
        seconds, path = [], folder / name
        for scale in 1, 10:
            (make(scale).to_excel if name.endswith("xlsx") else make(scale).to_csv)(path)
            turns = []
            for _ in range(3):
                start = time.perf_counter()
                read(path)
                turns.append(time.perf_counter() - start)
            seconds.append(min(turns))
        print(f"| {title} | {seconds[0]:.2f} | {seconds[1]:.2f} | {seconds[1] / seconds[0]:.1f} |")


def oversized(folder: Path) -> dict[str, Path]:
    def written(name: str, row: bytes, count: int) -> Path:
        with (folder / name).open("wb") as file:
            file.writelines([row * 100] * (count // 100) or [row] * count)
        return folder / name

    with (folder / "bytes.csv").open("wb") as file:
        file.truncate(limits.LARGEST_TABLE + 1)
    with zipfile.ZipFile(folder / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bomb:
        with zipfile.ZipFile(STRAY_CELL) as book:
            for name in book.namelist():
                bomb.writestr(name, book.read(name))
        with bomb.open("xl/sharedStrings.xml", "w", force_zip64=True) as file:
            file.writelines([b" " * 2**20] * 1025)
    return {
        "bytes": folder / "bytes.csv",
        "lines": written(
            "lines.csv", b"2001-01-01,1.25,22.5,10.5,15.25\n", limits.MOST_LINES + 100
        ),
        "columns": written("columns.csv", b"1," * limits.MOST_COLUMNS + b"\n", 3),
        "cells": written("cells.csv", b"1.5," * 999 + b"1\n", limits.MOST_CELLS // 1000 + 100),
        "a stray cell in a workbook": STRAY_CELL,
        "a workbook that unpacks to 1 GiB": folder / "bomb.xlsx",
    }


def refusals(folder: Path) -> None:
    print("| past the limit of | seconds | peak GiB | message |\n|---|---|---|---|")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # as for a user
    files = {"none: the file is absent": folder / "no.csv", **oversized(folder)}
    os.sync()  # or the first are timed while the disk is still being written
    for title, path in files.items():
        (config := folder / "config.toml").write_text(CONFIG.format(path))
        command = [sys.executable, "-c", CAPPED, sys.executable, "-m", "awrax", "run", config]
        turns = []
        for _ in range(3):
            start = time.perf_counter()
            peak, _, said = subprocess.check_output(command, text=True).strip().partition(" ")
            turns.append(time.perf_counter() - start)
        message = said.rpartition(": ")[2][:60]
        print(f"| {title} | {min(turns):.2f} | {int(peak) / 2**20:.2f} | {message} |")


if __name__ == "__main__":
    logging.getLogger("awrax").setLevel(logging.ERROR)
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        growth(Path(scratch))
        refusals(Path(scratch))
