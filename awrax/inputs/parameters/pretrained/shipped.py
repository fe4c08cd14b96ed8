"""Pretrained sets as files. One in the wheel never changes: a better one takes a new name."""

import hashlib
import io
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from awrax.base.errors import blaming
from awrax.base.formats import FORMAT_KEY, PRETRAINED_FORMAT, require_readable
from awrax_calibration.knots import Knots
from awrax_calibration.networks import Layer
from awrax_calibration.pretrained import FIRST_PROCESSES, LAND, Pretrained
from awrax_calibration.space import Bounded

FOLDER = Path(__file__).parent
SET_FILE = "pretrained.npz"
"""In the folder of `awrax pretrain`, and in that of a fit that was tuned from its set."""
OWN_PREFIX = "set-"
_RANGES = "centre", "scale", "lowest", "highest"


@cache
def shipped(name: str) -> Pretrained:
    return read_pretrained(FOLDER / f"{name}.npz")


def name_of(mapping: Pretrained) -> str:
    """For a user's own. It follows from the weights, and so stays when the file is moved."""
    weights = b"".join(each.astype("<f4").tobytes() for layer in mapping.networks for each in layer)
    return OWN_PREFIX + hashlib.sha256(weights).hexdigest()[:8]


def read_pretrained(path: Path) -> Pretrained:
    with (
        blaming(path, "is not a set that awrax pretrain wrote, or is damaged"),
        np.load(path, allow_pickle=False) as arrays,
    ):
        about = json.loads(arrays["about"].item())
        require_readable(path, about[FORMAT_KEY], PRETRAINED_FORMAT)
        is_regional = "regional" in arrays
        return Pretrained(
            tuple(Bounded(name, *pair) for name, pair in about["bounds"].items()),
            about["fixed"],
            tuple(
                Layer(*(arrays[f"{part}_{number}"].astype(float) for part in Layer._fields))
                for number in range(about["layers"])
            ),
            **{name: arrays[name] for name in _RANGES},
            processes=tuple(about.get("processes", FIRST_PROCESSES)),
            land=tuple(about.get("land", LAND)),
            knots=Knots(*arrays["knots"]) if is_regional else None,
            regional=arrays["regional"].astype(float) if is_regional else None,
            credit=about["credit"],
        )


def packed(mapping: Pretrained) -> bytes:
    """The content of its file."""
    about = {
        FORMAT_KEY: PRETRAINED_FORMAT,
        "bounds": {each.name: [each.low, each.high] for each in mapping.free},
        "fixed": mapping.fixed,
        "processes": mapping.processes,
        "land": mapping.land,
        "layers": len(mapping.networks),
        "credit": mapping.credit,
    }
    arrays: dict[str, Any] = {name: getattr(mapping, name) for name in _RANGES}
    for number, layer in enumerate(mapping.networks):
        arrays |= {f"{k}_{number}": np.float32(v) for k, v in layer._asdict().items()}
    if mapping.knots:
        arrays |= {"knots": np.array(mapping.knots), "regional": np.float32(mapping.regional)}
    np.savez_compressed(file := io.BytesIO(), about=json.dumps(about), **arrays)
    return file.getvalue()
