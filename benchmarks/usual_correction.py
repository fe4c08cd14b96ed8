"""Fit the forecasts' correction for gauges that have no past, and write its module.

After the network, only its spread is used. Its inputs are folders that `benchmarks.forecasts
camels` wrote, for the calibration catchments alone. Only the days before their period are used.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from awrax.base.periods import day_of_year
from awrax.inputs.weather.forcing import day_number
from awrax_calibration.assimilation import correction, usual_correction

EVERY = 7  # days, for the spread
MODULE = '''"""The correction of forecasts at a gauge that has no past of its own.

`python -m benchmarks.usual_correction` wrote this, from the CAMELS-US calibration catchments
(Newman et al. 2015, Addor et al. 2017) under several sets of parameters. A block is a row of a
`Correction`. A silent gauge's forecast is left as it is, and only given a spread.
"""

import numpy as np

{}
TABLES = tuple(
    np.array([row.split() for row in table.split("\\n\\n")], float)
    for table in (_MEAN, _SIZE, _SHAPE)
)
'''


def past_of(folder: Path) -> correction.Issued:
    learned = json.loads((folder / "summary.json").read_text())["learned"]
    first, last = (day_number(learned[key]) for key in ("from", "to"))
    with np.load(folder / "cycle.npz") as stored:
        arrays = [stored[f"record.{name}"] for name in ("flow", "background", "taken", "rain")]
    days = day_of_year(first + np.arange(len(arrays[-1])))
    return correction.Issued(*arrays, days).first(last + 1 - first).at(slice(None))


def fitted_row(samples: tuple[correction.Sample, ...]) -> tuple[np.ndarray, ...]:
    """Every gauge counts alike, whatever its flow."""
    matrix, right, days = (
        np.concatenate(each).sum(axis=0)
        for each in zip(*map(correction.normal_equations, samples), strict=True)
    )
    mean = np.linalg.solve(matrix + correction.RIDGE * days * np.eye(len(right)), right)
    mean *= samples[0].fresh
    misses, terms = zip(*(correction.misses(each, mean) for each in samples), strict=True)
    miss, terms = np.hstack(misses)[::EVERY], np.dstack(terms)[:, ::EVERY]
    counts, size = ~np.isnan(miss), np.full(len(terms), 0.1)
    for _ in range(5):
        size, shape = correction.spread_of(miss[counts], terms[:, counts], size)
    return mean, size * (terms[:, counts] != 0).any(axis=1), shape


def as_text(name: str, rows: tuple[np.ndarray, ...]) -> str:
    blocks = (
        "\n".join(
            " ".join(f"{v + 0:7.4f}" for v in row[n : n + 10]) for n in range(0, len(row), 10)
        )
        for row in rows
    )
    return f'{name} = """\n' + "\n\n".join(blocks) + '\n"""\n'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    each_folder = (correction.samples(past_of(folder)) for folder in parser.parse_args().folders)
    mean, size, shape = zip(*map(fitted_row, zip(*each_folder, strict=True)), strict=True)
    # A coefficient of zero could never grow in a gauge's own fit.
    tables = {"_MEAN": mean, "_SIZE": tuple(np.maximum(size, 1e-3)), "_SHAPE": shape}
    text = MODULE.format("".join(as_text(*each) for each in tables.items()))
    Path(usual_correction.__file__).write_text(text)


if __name__ == "__main__":
    main()
