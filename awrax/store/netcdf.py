"""Copy a finished run from its working store to netCDF, and back in order to extend it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np

from awrax.base.formats import FORMAT_KEY
from awrax.store.schema import Schema
from awrax.store.zarr_store import RESTART_GROUP

Windows = Sequence[tuple[slice, ...]]


def _opened(path: Path, mode: Literal["r", "w"] = "r") -> Any:
    import netCDF4  # a run to zarr need not wait for it

    return netCDF4.Dataset(path, mode)


def own_attrs(path: Path) -> dict[str, Any] | None:
    """The attributes, if this is a netCDF file that awrax wrote."""
    try:
        with _opened(path) as file:
            return dict(file.__dict__) if FORMAT_KEY in file.ncattrs() else None
    except OSError:
        return None


def read_checkpoint(path: Path) -> bytes | None:
    with _opened(path) as file:
        file.set_auto_mask(False)
        found = RESTART_GROUP in file.groups
        return file[f"{RESTART_GROUP}/checkpoint"][:].tobytes() if found else None


def write_netcdf(
    path: Path,
    schema: Schema,
    status: dict[str, Any],
    arrays: Mapping[str, Any],
    windows: Windows,
    checkpoint: bytes,
) -> Iterator[float]:
    """Copy the windows that hold land, a chunk at a time. Yield the fraction done."""
    with _opened(path, "w") as file:
        file.setncatts(schema.attrs | status)
        for dim in dict.fromkeys(dim for field in schema.fields.values() for dim in field.dims):
            file.createDimension(dim, schema.sizes[dim])
        for name, field in schema.fields.items():
            if field.values is None:
                chunks = [min(schema.chunks[dim], schema.sizes[dim]) for dim in field.dims]
                variable = file.createVariable(
                    name, schema.dtype, field.dims, compression="zlib", complevel=1,
                    chunksizes=chunks, fill_value=np.nan, chunk_cache=1,
                )  # fmt: skip
            else:
                text = field.values.dtype.kind in "OUT"
                variable = file.createVariable(
                    name, str if text else field.values.dtype, field.dims
                )
                variable[:] = field.values.astype(object) if text else field.values
            variable.setncatts(field.attrs)
        yield from _copy(arrays, file, schema, windows, schema.sizes["time"])
        restart = file.createGroup(RESTART_GROUP)
        restart.createDimension("byte", len(checkpoint))
        restart.createVariable("checkpoint", "u1", ("byte",))[:] = np.frombuffer(checkpoint, "u1")


def read_back(
    path: Path, schema: Schema, arrays: Mapping[str, Any], windows: Windows
) -> Iterator[float]:
    """The inverse of `write_netcdf`, into arrays that may be longer."""
    with _opened(path) as file:
        file.set_auto_mask(False)
        yield from _copy(file, arrays, schema, windows, len(file.dimensions["time"]))


def _copy(
    source: Any, target: Any, schema: Schema, windows: Windows, periods: int
) -> Iterator[float]:
    def cuts(dim: str, length: int) -> list[slice]:
        step = schema.chunks[dim]
        return [slice(start, min(start + step, length)) for start in range(0, length, step)]

    leading = [cuts("time", periods)]
    if "member" in schema.fields:
        leading.insert(0, cuts("member", schema.sizes["member"]))
    stretches = list(product(schema.outputs, *leading))
    for done, (name, *stretch) in enumerate(stretches, 1):
        untiled = schema.fields[name].dims[-1] in ("reach", "gauge")
        for window in [(slice(None),)] if untiled else windows:
            target[name][(*stretch, *window)] = source[name][(*stretch, *window)]
        yield done / len(stretches)
