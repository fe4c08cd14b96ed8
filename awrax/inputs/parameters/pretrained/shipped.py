"""The sets in the wheel. A set never changes once it is released: a better one takes a new name."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from awrax.base.formats import FORMAT_KEY, PRETRAINED_FORMAT, require_readable
from awrax_calibration.networks import Layer
from awrax_calibration.pretrained import FIRST_PROCESSES, Pretrained
from awrax_calibration.space import Bounded

FOLDER = Path(__file__).parent
_RANGES = "centre", "scale", "lowest", "highest"


@cache
def shipped(name: str) -> Pretrained:
    return read_pretrained(FOLDER / f"{name}.npz")


def read_pretrained(path: Path) -> Pretrained:
    with np.load(path, allow_pickle=False) as arrays:
        about = json.loads(arrays["about"].item())
        require_readable(path, about[FORMAT_KEY], PRETRAINED_FORMAT)
        return Pretrained(
            tuple(Bounded(name, *pair) for name, pair in about["bounds"].items()),
            about["fixed"],
            tuple(
                Layer(*(arrays[f"{part}_{number}"].astype(float) for part in Layer._fields))
                for number in range(about["layers"])
            ),
            **{name: arrays[name] for name in _RANGES},
            processes=tuple(about.get("processes", FIRST_PROCESSES)),
        )


def write_pretrained(path: Path, mapping: Pretrained, credit: str) -> None:
    about = {
        FORMAT_KEY: PRETRAINED_FORMAT,
        "bounds": {each.name: [each.low, each.high] for each in mapping.free},
        "fixed": mapping.fixed,
        "processes": mapping.processes,
        "layers": len(mapping.networks),
        "credit": credit,
    }
    arrays = {name: getattr(mapping, name) for name in _RANGES}
    for number, layer in enumerate(mapping.networks):
        arrays |= {f"{k}_{number}": np.float32(v) for k, v in layer._asdict().items()}
    with path.open("xb") as file:
        np.savez_compressed(file, about=json.dumps(about), **arrays)
