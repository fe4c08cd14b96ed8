"""Stacks of dated GeoTIFFs, as forcing: a file for each day, or a band for each."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from awrax.base.errors import AwraxError, blaming, optional_module
from awrax.base.progress import log, progress
from awrax.inputs.formats.geotiffs.names import UNDECLARED_GAPS, Namer, date_in
from awrax.inputs.formats.netcdf import Closer
from awrax.settings.config import Config, is_url

SUFFIXES = (".tif", ".tiff")


class _Form(NamedTuple):
    """What the layers of one stack have in common."""

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: str
    in_degrees: bool
    units: str
    dtype: str


class _Layer(NamedTuple):
    day: np.datetime64
    location: str
    band: int


class _Stack(BackendArray):
    """`(time, y, x)` after each file's own scale and offset, with NaN for no data."""

    def __init__(self, layers: list[_Layer], form: _Form) -> None:
        # As arrays, they are quick to send to workers.
        self._locations = np.array([each.location.encode() for each in layers])
        self._bands = np.array([each.band for each in layers])
        self.shape, self.dtype = (len(layers), *form.shape), np.result_type(form.dtype, "f4")

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        wanted = [np.arange(size)[cut] for size, cut in zip(self.shape, key, strict=True)]
        steps, rows, columns = map(np.ravel, wanted)
        values = np.empty((len(steps), len(rows), len(columns)), self.dtype)
        in_files = groupby(enumerate(steps), lambda each: self._locations[each[1]].decode())
        for location, group in in_files if values.size else ():
            at, chosen = np.array(list(group)).T
            bands = self._bands[chosen]
            with _opened(location) as file:
                window = (rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1)
                stored = file.read((bands + 1).tolist(), window=window, masked=True)
                scale, offset = np.array([file.scales, file.offsets])[:, bands, None, None]
            stored = stored[:, rows - rows[0]][:, :, columns - columns[0]]
            values[at] = stored.astype(float).filled(np.nan) * scale + offset
        return values.reshape([len(each) for each in wanted if each.ndim])


def is_raster(location: str) -> bool:
    return not is_url(location) and Path(location).suffix.lower() in SUFFIXES


def raster_stacks(
    config: Config, locations: list[str]
) -> Iterator[tuple[str, xr.Dataset, Closer | None]]:
    """A dataset for each variable on each grid."""
    if not locations:
        return
    stacks: dict[tuple[str, _Form], list[_Layer]] = defaultdict(list)
    namer, blocks, unknown = Namer(config), {}, []
    with progress("Opening rasters", len(locations), log.isEnabledFor(logging.INFO)) as report:
        for done, location in enumerate(locations):
            with _opened(location) as file:
                for band, form in enumerate(_forms(file, location)):
                    described = file.descriptions[band] or ""
                    if name := namer.variable_of(described, Path(location)):
                        stacks[name, form].append(
                            _Layer(_day(file, band, location), location, band)
                        )
                        blocks[name, form] = file.block_shapes[band]
                    else:
                        unknown.append(location)
            report(done, Path(location).name)
    if unknown:
        problem = (
            f"{unknown[0]}: neither its name nor its folder's says which variable it holds; put it "
            "in a folder such as precip, or give a word of its name, as "
            '[inputs.variables] precip = "rfe"'
        )
        if not stacks:
            raise AwraxError(problem)
        log.warning("%s. %s such files are not used", problem, f"{len(set(unknown)):,}")
    for (name, form), layers in stacks.items():
        yield *_dataset(name, form, sorted(layers), blocks[name, form]), None


def raster_map(location: str) -> xr.DataArray:
    """The first band of one raster, with the coordinates that a stack has."""
    with _opened(location) as file:
        form = next(_forms(file, location))
    return _array("map", form, [_Layer(np.datetime64(0, "D"), location, 0)])[0].load()


@contextmanager
def _opened(location: str) -> Iterator[Any]:
    rasterio = optional_module("rasterio", "geo")
    # GDAL would otherwise list a folder of thousands for each file.
    options = rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE")
    with (
        blaming(location, "cannot be read as a raster"),
        options,
        rasterio.open(Path(location)) as file,
    ):
        yield file


def _forms(file: Any, location: str) -> Iterator[_Form]:
    at = file.transform
    if at.is_identity or at.is_degenerate:
        raise AwraxError(f"{location}: does not say where its pixels lie")
    if at.b or at.d:
        raise AwraxError(f"{location}: its rows are tilted; straighten them with gdalwarp")
    crs = file.crs.to_wkt() if file.crs else ""
    in_degrees = crs.startswith("GEOGCS") and "ob_tran" not in crs
    for band, (unit, dtype) in enumerate(zip(file.units, file.dtypes, strict=True), 1):
        units = unit or file.tags(band).get("units") or file.tags().get("units", "")
        yield _Form(file.shape, tuple(at[:6]), crs, in_degrees, units, dtype)


def _day(file: Any, band: int, location: str) -> np.datetime64:
    tags = {key.lower(): value for key, value in file.tags(band + 1).items()}
    own = file.descriptions[band], tags.get("date"), tags.get("time")
    for text in filter(None, (*own, Path(location).stem)):
        if (day := date_in(text, location)) is not None:
            return day
    raise AwraxError(
        f"{location}: has no date; put one such as 2001-01-31 in its name, or in the description "
        "of each band"
    )


def _dataset(
    name: str, form: _Form, layers: list[_Layer], block: tuple[int, int]
) -> tuple[str, xr.Dataset]:
    for earlier, later in pairwise(layers):
        if earlier.day == later.day:
            other = f"band {earlier.band + 1} of {earlier.location}"
            raise AwraxError(
                f"{later.location}: {name} for {later.day} is in band {later.band + 1}, and also "
                f"in {other}; give each a date or a variable of its own"
            )
    array, label = _array(name, form, layers), layers[0].location
    array.encoding["preferred_chunks"] = dict(zip(array.dims, (1, *block), strict=True))
    for word, mark in UNDECLARED_GAPS.items():
        if word in Path(label).name.lower():
            array.attrs["missing_value"] = mark
    if others := len({each.location for each in layers}) - 1:
        label += f" (and {others:,} more)"
    return label, array.to_dataset()


def _array(name: str, form: _Form, layers: list[_Layer]) -> xr.DataArray:
    along, _, left, _, down, top = form.transform
    axes = [
        (start + step * np.arange(0.5, size)).round(10)
        for start, step, size in zip((top, left), (down, along), form.shape, strict=True)
    ]
    dims = ("latitude", "longitude") if form.in_degrees else ("y", "x")
    coords: dict[str, Any] = {
        dim: (dim, axis, {"cell_position": "centre"}) for dim, axis in zip(dims, axes, strict=True)
    }
    coords["time"] = np.array([each.day for each in layers], "datetime64[s]")
    if form.crs and not form.in_degrees:
        coords["crs"] = (), 0, {"crs_wkt": form.crs}
    values = indexing.LazilyIndexedArray(_Stack(layers, form))
    variable = xr.Variable(("time", *dims), values, {"units": form.units} if form.units else {})
    return xr.DataArray(variable, coords, name=name)
