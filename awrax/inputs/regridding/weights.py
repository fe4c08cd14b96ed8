"""The weights from one grid to the model's cells. They are computed once, and kept on disk."""

import hashlib
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import scipy  # its parts load on first use

from awrax.base.progress import log
from awrax.inputs.regridding.overlaps import overlaps, runs
from awrax.inputs.regridding.source import SourceGrid
from awrax.inputs.regridding.target import Target
from awrax_kernels._kept import cache_folder as kept_in

VERSION = 1  # raise it with any change to the weights


class Weights(NamedTuple):
    """An entry for each pair of cells that overlap, in order of `place` and then of the source."""

    place: np.ndarray
    """The target cell's position in the domain's flattened axes."""
    row: np.ndarray
    column: np.ndarray
    """The source cell's position in its file."""
    share: np.ndarray
    """Of the target cell's area."""

    def pick(self, chosen: np.ndarray) -> Self:
        return type(self)(*(each[chosen] for each in self))

    def at(self, places: np.ndarray) -> tuple[Self, np.ndarray]:
        """The entries of some places, and how many each has."""
        first, last = (
            np.searchsorted(self.place, places.astype(self.place.dtype), side)
            for side in ("left", "right")
        )
        return self.pick(runs(first, last - first)), last - first

    @property
    def sources(self) -> np.ndarray:
        """A number for each entry's source cell."""
        return np.asarray(self.row.astype(np.int64) << 32 | self.column)

    def total(self, values: np.ndarray | float, places: np.ndarray) -> np.ndarray:
        """At some places, the sum of their entries' values, each times its share."""
        return np.bincount(self.place, self.share * values, places.max() + 1)[places]


def cache_folder() -> Path:
    return kept_in("weights")


def grid_key(source: SourceGrid) -> str:
    """The same for files that are alike."""
    crs = source.crs.to_wkt() if source.crs else ""
    order = np.zeros(0) if source.order is None else source.order
    return _digest(crs.encode(), source.y, source.x, order)


def weights_for(source: SourceGrid, target: Target) -> Weights:
    outlines = (each.wkb for each in target.polygons)
    key = _digest(grid_key(source).encode(), *target.sides, target.domain.places, *outlines)
    path = cache_folder() / f"{VERSION}-{key}.npz"
    # Whatever is wrong with a kept file, the remedy is the same. Each array has a checksum.
    with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as old:
        if old["key"] == key:
            return Weights(*(old[name] for name in Weights._fields))
    weights = _from_matrix(overlaps(source, target), source, target)
    _keep(weights, key, path)
    return weights


def _from_matrix(matrix: "scipy.sparse.csr_array", source: SourceGrid, target: Target) -> Weights:
    matrix.sum_duplicates()  # and sorts
    place = np.repeat(target.domain.places, np.diff(matrix.indptr))
    row, column = np.divmod(matrix.indices, source.shape[1])
    column = column if source.order is None else source.order[column]
    weights = Weights(place, row.astype(np.int32), column.astype(np.int32), matrix.data)
    return weights.pick(np.argsort(place, kind="stable"))


def _keep(weights: Weights, key: str, path: Path) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.npz")  # other runs may be writing the same
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(partial, key=key, **weights._asdict())
        partial.replace(path)
    except OSError as error:
        log.info("%s: the regridding weights cannot be kept (%s)", path.parent, error.strerror)
    finally:
        with suppress(OSError):
            partial.unlink()


def _digest(*parts: bytes | np.ndarray) -> str:
    fingerprint = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else str(part.shape).encode() + part.tobytes()
        fingerprint.update(len(content).to_bytes(8) + content)
    return fingerprint.hexdigest()[:32]
