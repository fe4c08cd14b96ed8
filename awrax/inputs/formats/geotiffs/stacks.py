"""Stacks of dated GeoTIFFs, as forcing: a file for each day, or a band for each."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError, blaming, optional_module
from awrax.base.progress import each_file, log
from awrax.inputs.formats.geotiffs.names import UNDECLARED_GAPS, Namer, date_in, time_in
from awrax.inputs.formats.raw import File
from awrax.inputs.grids.domain import GRID
from awrax.inputs.grids.lazy import Computed, Cut
from awrax.settings.config import Config


class _Form(NamedTuple):
    """What the layers of one stack have in common."""

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: str
    units: str
    dtype: str


class _Layer(NamedTuple):
    day: np.datetime64 | int
    """Or its day of any year."""
    location: str
    band: int


class _Stack(Computed):
    """`(time, y, x)` after each file's own scale and offset, with NaN for no data."""

    def __init__(self, layers: list[_Layer], form: _Form, dims: tuple[str, ...]) -> None:
        sizes = zip(("time", *dims), (len(layers), *form.shape), strict=True)
        super().__init__(dict(sizes), np.result_type(form.dtype, "f4"))
        # As arrays, they are quick to send to workers.
        self._locations = np.array([each.location.encode() for each in layers])
        self._bands = np.array([each.band for each in layers])

    def read(self, cut: Cut) -> np.ndarray:
        steps, rows, columns = (
            np.arange(n)[k] for n, k in zip(self.shape, cut.values(), strict=True)
        )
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
        return values


def raster_stacks(config: Config, locations: list[str]) -> Iterator[File]:
    """One for each variable on each grid."""
    stacks: dict[tuple[str, _Form], list[_Layer]] = defaultdict(list)
    namer, blocks, unknown = Namer(config), {}, []
    for location in each_file("Opening rasters", locations):
        with _opened(location) as file:
            for band, form in enumerate(_forms(file, location)):
                if name := namer.variable_of(file.descriptions[band] or "", Path(location)):
                    stacks[name, form].append(_Layer(_day(file, band, location), location, band))
                    blocks[name, form] = file.block_shapes[band]
                else:
                    unknown.append(location)
    if unknown:
        problem = (
            f"{unknown[0]}: neither its name nor its folder's says which variable it holds; put it "
            "in a folder such as precip, or give a word of its name, as "
            '[inputs.variables] precip = "rfe"'
        )
        if not stacks:
            raise AwraxError(problem)
        log.warning("%s. %s such files are not used", problem, f"{len(set(unknown)):,}")
    period = config.settings.period
    dated = [k.day for own in stacks.values() for k in own if not isinstance(k.day, int)]
    dated += [np.datetime64(each) for each in (period.start, period.end) if each]
    for (name, form), layers in stacks.items():
        yield File(*_dataset(name, form, sorted(_each_year(layers, dated)), blocks[name, form]))


def _each_year(layers: list[_Layer], dated: list[Any]) -> list[_Layer]:
    """Layers by the day of the year serve on all days between some others."""
    if not (by_day := {each.day: each for each in layers if isinstance(each.day, int)}):
        return layers
    if not dated or len(by_day) < len(layers):
        raise AwraxError(
            f"{layers[0].location}: has a day of the year and no date; give each such day once, "
            "and set period.start and period.end"
        )
    days = pd.date_range(min(dated), max(dated), normalize=True)
    own = (by_day.get(n) or by_day.get(min(n, 365)) for n in days.day_of_year)
    return [each._replace(day=day) for day, each in zip(days.to_numpy(), own, strict=True) if each]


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
    for band, (unit, dtype) in enumerate(zip(file.units, file.dtypes, strict=True), 1):
        units = unit or file.tags(band).get("units") or file.tags().get("units", "")
        yield _Form(file.shape, tuple(at[:6]), crs, units, dtype)


def _day(file: Any, band: int, location: str) -> np.datetime64 | int:
    tags = {key.lower(): value for key, value in file.tags(band + 1).items()}
    own = file.descriptions[band], tags.get("date"), tags.get("time")
    for text in filter(None, (*own, Path(location).stem)):
        if (day := date_in(text, location)) is not None:
            return day + time_in(text)
    if found := re.search(r"(?<!\d)([0-3]\d\d)$", Path(location).stem):
        return int(found[1])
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
    in_degrees = form.crs.startswith("GEOGCS") and "ob_tran" not in form.crs
    dims = GRID if in_degrees else ("y", "x")
    coords: dict[str, Any] = {
        dim: (dim, axis, {"cell_position": "centre"}) for dim, axis in zip(dims, axes, strict=True)
    }
    coords["time"] = np.array([each.day for each in layers], "datetime64[s]")
    if form.crs and not in_degrees:
        coords["crs"] = (), 0, {"crs_wkt": form.crs}
    variable = _Stack(layers, form, dims).as_variable(
        {"units": form.units} if form.units else {}, {}
    )
    return xr.DataArray(variable, coords, name=name)
