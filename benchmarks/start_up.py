"""A second run of the point example, as a whole process, beside importing the libraries."""

import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import awrax
from benchmarks.timing import describe_machine, measure_command

TURNS = 6


def main() -> None:
    print(describe_machine())
    importing = partial(
        subprocess.run, [sys.executable, "-c", "import jax, xarray, zarr"], check=True
    )
    runs, imports = [], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = awrax.example("point", Path(scratch, "point")).parent
        for _ in range(TURNS):
            shutil.rmtree(folder / "out", ignore_errors=True)
            runs.append(measure_command("run", folder).seconds)
            start = time.perf_counter()
            importing()
            imports.append(time.perf_counter() - start)
    later, floor = min(runs[1:]), min(imports)
    print(
        f"First {runs[0]:.2f} s, later {later:.2f} s, imports {floor:.2f} s: {later / floor:.2f} x"
    )


if __name__ == "__main__":
    main()
