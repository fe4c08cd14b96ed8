"""Checkpoints as plain arrays with a JSON header."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from awrax.base.formats import FORMAT_KEY, require_readable

DAMAGED = "its checkpoint is damaged; start again with --overwrite"


def write_archive(
    file: IO[bytes],
    about: Mapping[str, Any],
    version: int,
    arrays: Mapping[str, Any],
    joint: str = ".",
) -> None:
    """A NumPy archive, one of whose arrays is JSON text. `joint` joins a table to its entries."""
    flat: dict[str, Any] = {"about": json.dumps({**about, FORMAT_KEY: version})}
    for name, own in arrays.items():
        flat |= (
            {name + joint + k: v for k, v in own.items()} if isinstance(own, dict) else {name: own}
        )
    np.savez(file, **flat)


def pack(*content: Any) -> bytes:
    """`write_archive`, in memory."""
    write_archive(archive := io.BytesIO(), *content)
    return archive.getvalue()


def unpack(
    source: bytes | Path, label: object, newest: int, joint: str = ""
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays, which with a `joint` are in their tables again."""
    with np.load(
        io.BytesIO(source) if isinstance(source, bytes) else source, allow_pickle=False
    ) as stored:
        arrays = dict(stored)
    about = _about(arrays.pop("about"), label, newest)
    for key in [key for key in arrays if joint and joint in key]:
        table, _, name = key.partition(joint)
        arrays.setdefault(table, {})[name] = arrays.pop(key)
    return about, arrays


def header(path: Path, label: object, newest: int) -> dict[str, Any]:
    """The header alone, with no array read."""
    with np.load(path, allow_pickle=False) as stored:
        return _about(stored["about"], label, newest)


def _about(text: np.ndarray, label: object, newest: int) -> dict[str, Any]:
    about: dict[str, Any] = json.loads(text.item())
    require_readable(label, about.pop(FORMAT_KEY), newest)
    return about
