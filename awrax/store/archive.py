"""Checkpoints as plain arrays with a JSON header, and the check that one suits a job."""

import io
import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from awrax.base.errors import AwraxError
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


def require_unchanged(
    stored: Mapping[str, Any], now: Mapping[str, Any], label: object, exempt: Collection[str] = ()
) -> None:
    """Refuse to resume under another identity.

    A key for a new option must be absent while it is off, so that older checkpoints still match.
    """
    changed = [
        key for key in {**stored, **now} if now.get(key) != stored.get(key) and key not in exempt
    ]
    if changed:
        listed = ", ".join(changed[:4]) + (f" and {len(changed) - 4} more" if changed[4:] else "")
        raise AwraxError(
            f"{label}: cannot be resumed, because the config has changed: {listed}; "
            "restore it, choose another output.path, or start again with --overwrite"
        )
