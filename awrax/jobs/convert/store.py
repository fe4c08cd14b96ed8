"""The converted store. It is built under a hidden name, and takes its own only when whole."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from awrax.base.atomic import replace_folder
from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import FORCING_FORMAT, FORMAT_KEY
from awrax.inputs.formats.raw import LEFT_OUT, REGRIDDING
from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.weather.forcing import Source, regridding_of
from awrax.jobs.convert.blocks import Shape, shape_of_store
from awrax.jobs.convert.survey import Survey
from awrax.store.schema import Field, describe, place_fields, time_attrs
from awrax.store.synced import SyncedStore
from awrax.store.writer import WRITE_FAILED
from awrax.store.zarr_store import ZarrStore
from awrax_kernels.weather.variables import FORCING

_COMPRESSOR = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")


def require_replaceable(path: Path, overwrite: bool) -> None:
    """Only an earlier conversion is ever replaced."""
    with blaming(path, "cannot be inspected"):
        store = ZarrStore(str(path))
        if store.is_vacant():
            return
        ours = (store.own_attrs() or {}).get("command") == "convert"
    if not ours:
        raise AwraxError(
            f"{path}: exists and was not written by convert, so it is left alone; choose another "
            "--output"
        )
    if not overwrite:
        raise AwraxError(f"{path}: already exists; replace it with --overwrite")


@contextmanager
def building(path: Path, overwrite: bool) -> Iterator[zarr.Group]:
    """Yield an empty group, which becomes the store if the block succeeds."""
    partial = path.with_name(f".{path.name}.partial")
    store = SyncedStore(partial)
    try:
        with blaming(path, WRITE_FAILED):
            if partial.exists():  # that of a conversion that was killed
                shutil.rmtree(partial)
            attrs = {FORMAT_KEY: FORCING_FORMAT, "command": "convert", "status": "unfinished"}
            root = zarr.create_group(store, attributes=attrs, zarr_format=3)
        yield root
        require_replaceable(path, overwrite)
        with blaming(path, WRITE_FAILED), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            # With a status, `awrax run --overwrite` would take it for an output of its own.
            del root.attrs["status"]
            zarr.consolidate_metadata(root.store)
            replace_folder(partial, path)
    finally:
        store.drain()
        shutil.rmtree(partial, ignore_errors=True)


def lay_out(root: zarr.Group, found: Survey, chunk: Shape, dtype: str) -> dict[str, zarr.Array]:
    """Write the coordinates, and return an empty array for each variable."""
    root.update_attributes(_attrs(found))
    fields = _coordinates(found)
    for name, (dims, attrs, values) in fields.items():
        assert values is not None
        kind: Any = str if values.dtype.kind in "OUT" else values.dtype
        root.create_array(
            name, shape=values.shape, chunks=values.shape, dtype=kind,
            dimension_names=dims, attributes=attrs,
        )[...] = values  # fmt: skip
    extra = " ".join(name for name, field in fields.items() if field.dims != (name,))
    arrays = {}
    for name, sources in found.forcing.items():
        member = [found.members] * (sources[0].members > 1)
        arrays[name] = root.create_array(
            name,
            shape=(*member, *shape_of_store(found)),
            chunks=(*member, *chunk),
            dtype=dtype,
            fill_value=np.nan,
            compressors=_COMPRESSOR,
            dimension_names=(*["member"] * len(member), "time", *found.domain.dims),
            attributes=describe(FORCING[name])
            | _regridding(sources)
            | ({"coordinates": extra} if extra else {}),
            config={"write_empty_chunks": True},  # saves a search of each for values
        )
    return arrays


def _coordinates(found: Survey) -> dict[str, Field]:
    domain = found.domain
    others = [name for name in domain.coords.coords if name not in (*GRID, *domain.dims)]
    places = Domain(domain.dims, domain.coords.drop_vars(others), domain.cells)
    fields = place_fields(places, found.members if found.members > 1 else None)
    for name in others:
        fields[str(name)] = Field(
            domain.dims, domain.coords[name].attrs, domain.coords[name].values
        )
    days = np.array(found.days, np.int32)
    return fields | {"time": Field(("time",), time_attrs(found.calendar), days)}


def _attrs(found: Survey) -> dict[str, str]:
    """The files' titles are kept, so that a label such as "synthetic" follows them."""
    titles = {source.title: 0 for each in found.forcing.values() for source in each if source.title}
    return {
        "Conventions": "CF-1.11",
        "title": "; ".join(list(titles)[:4]) or "Daily weather",
        "history": f"Converted by awrax {version('awrax')}",
        "awrax_version": version("awrax"),
        **regridding_of(found.forcing),
        **regridding_of(found.forcing, LEFT_OUT),
    }


def _regridding(sources: list[Source]) -> dict[str, str]:
    """A run from the store records it too, and applies no lapse rate a second time."""
    notes = dict.fromkeys(filter(None, (each.variable.attrs.get(REGRIDDING) for each in sources)))
    return {REGRIDDING: "; ".join(map(str, notes))} if notes else {}
