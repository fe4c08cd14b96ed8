"""What must not change for a job to be resumed, and the check that it has not."""

import hashlib
from collections.abc import Collection
from typing import Any

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import listed, log
from awrax.settings.config import Config
from awrax.store.fingerprints import TOLERANCE, weighted_sums

Identity = dict[str, Any]
"""A key for a new option must be absent while it is off, so that older checkpoints still match."""
_SUMS = "~"  # before the key that they stand beside


def digest(*arrays: np.ndarray) -> str:
    """A hash of the values, whatever their dtype."""
    fingerprint = hashlib.sha256()
    for array in arrays:
        text = array.dtype.kind in "OUT"
        fingerprint.update(str(array.tolist()).encode() if text else array.astype("<f8").tobytes())
    return fingerprint.hexdigest()[:20]


def computed(key: str, *arrays: np.ndarray) -> Identity:
    """For values that awrax works out, whose last bits vary with the processor and libraries."""
    return {key: digest(*arrays), _SUMS + key: list(map(_sum_and_norm, arrays))}


def without_sums(identity: Identity) -> Identity:
    """The part that never changes once a job has begun."""
    return {key: value for key, value in identity.items() if not key.startswith(_SUMS)}


def _sum_and_norm(array: np.ndarray) -> list[float] | str:
    if array.dtype.kind != "f":
        return digest(array)
    values = np.asarray(array, float).ravel()
    total = weighted_sums(values.reshape(1, 1, -1), np.arange(values.size)).item()
    return [total, float(np.sqrt(np.square(values[np.isfinite(values)]).sum()))]


def _agree(before: list[Any], now: list[Any]) -> bool:
    return len(before) == len(now) and all(
        old == new if str in (type(old), type(new)) else abs(old[0] - new[0]) <= TOLERANCE * old[1]
        for old, new in zip(before, now, strict=True)
    )


def require_unchanged(
    stored: Identity, now: Identity, config: Config, label: object, exempt: Collection[str] = ()
) -> Identity:
    """Refuse to resume under another identity. Return the stored one, with any sums it lacked."""
    keys = [k for k in without_sums(stored | now) if now.get(k) != stored.get(k)]
    keys = [k for k in keys if k not in exempt]
    inexact = [k for k in keys if k in stored and _SUMS + k in now]
    unknown = [k for k in inexact if _SUMS + k not in stored]
    rounded = [k for k in inexact if k not in unknown and _agree(stored[_SUMS + k], now[_SUMS + k])]
    changed = [k for k in keys if k not in rounded]
    may_be_rounding = changed == unknown
    if changed and not (may_be_rounding and config.settings.inputs.allow_revisions):
        raise AwraxError(
            f"{label}: cannot be resumed, because the config has changed: {listed(changed, 4)}; "
            "restore it, choose another output.path, or start again with --overwrite"
            + may_be_rounding
            * ". If only the processor or the libraries have changed, resume once with "
            "--set inputs.allow_revisions=true"
        )
    if changed:
        log.warning(
            "%s: an earlier release began it, so a change in %s cannot be told from rounding; "
            "it goes on with today's values", label, listed(changed, 4),
        )  # fmt: skip
    if rounded:
        log.info(
            "%s: a change as small as rounding is passed over in %s", label, listed(rounded, 4)
        )
    return stored | {k: v for k, v in now.items() if k.startswith(_SUMS) and k not in stored}
