"""Checkpoints as plain arrays with a JSON header."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from awrax.base.formats import FORMAT_KEY, require_readable

DAMAGED = "its checkpoint is damaged; start again with --overwrite"


def pack(about: Mapping[str, Any], version: int, arrays: Mapping[str, Any]) -> bytes:
    """A NumPy archive, one of whose arrays is JSON text."""
    archive = io.BytesIO()
    np.savez(archive, about=json.dumps({**about, FORMAT_KEY: version}), **arrays)
    return archive.getvalue()


def unpack(content: bytes, label: object, newest: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inverse of `pack`: the header and the arrays."""
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    about = json.loads(arrays.pop("about").item())
    require_readable(label, about.pop(FORMAT_KEY), newest)
    return about, arrays
