"""Open each layer's source, so that faults show before long work, and then read it onto cells."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import LUMPED, Domain, axis_values, read_cells
from awrax.inputs.grids.files import PERCENTILE, open_gridded, with_standard_axes
from awrax.inputs.landscape.maps import percentiles_of as percentiles_of
from awrax.inputs.rasters.raster import Raster, choose_variable, is_netcdf, open_raster, raster_of
from awrax.inputs.tables import Table, read_table
from awrax.jobs.landscape.assembly import Layer
from awrax.jobs.landscape.cells import Cells
from awrax.jobs.landscape.decoding import Decoder
from awrax.jobs.landscape.rasters import layers as from_rasters
from awrax.jobs.landscape.tables import TABLE_SUFFIXES, named_column, percentile_columns, rows_of
from awrax.settings.config import Config, is_url
from awrax.settings.landscape import Source
from awrax.settings.layers import DEFAULTS, LAYERS, defaults_of

Reader = Callable[[], dict[str, Layer]]
_FOR_RASTERS = {"band", "over_bands", "crs"}


class Opened(NamedTuple):
    content: Table | xr.DataArray | Raster
    label: str
    """For errors."""
    origin: str
    """For the record, without the folder that the config is in."""


def constant(config: Config, name: str, source: Source, size: int) -> Layer:
    """A layer with one value, or one curve, in every cell."""
    key, is_default = f"landscape.layers.{name}", source.value == "default"
    if is_default and name not in DEFAULTS:
        raise config.error(key, "has no default")
    stored = np.array(defaults_of(config.edition)[name] if is_default else source.value, float)
    if name == "height" and stored.size < 2:
        raise config.error(key, "must be a file, or a list of heights from lowest to highest")
    if name != "height" and stored.ndim:
        raise config.error(key, "must be one number, not a list")
    decode = Decoder(source, LAYERS[name], "", config.label)
    values, wrong = decode(stored.reshape(-1))
    if not np.isnan(wrong).all():
        raise decode.error(np.nanmax(wrong), "")
    unit = f" {LAYERS[name].unit}".removesuffix(" 1")
    text = ", ".join(f"{each:g}" for each in values) + unit
    return Layer(
        np.repeat(values.reshape(*stored.shape, 1), size, axis=-1),
        f"{'default' if is_default else 'constant'}: {text}",
        np.linspace(0, 100, stored.size) if stored.ndim else None,
    )


def open_source(
    config: Config, name: str, source: Source, given: xr.DataArray | None, stack: ExitStack
) -> Opened:
    """A table, an array with a value for each catchment or percentile, or a raster."""
    if given is not None:
        label = origin = f"the array given as {name}"
        array = with_standard_axes(given.to_dataset(name=name))[name]
    else:
        assert source.file
        label, origin = config.locate(source.file), source.file
        if is_url(label):
            raise AwraxError(f"{label}: layers are read from local files; download it first")
        if Path(label).suffix.lower() in TABLE_SUFFIXES:
            return Opened(read_table(config, label), label, origin)
        if not (Path(label).exists() and is_netcdf(label)):
            raster = stack.enter_context(open_raster(label, source.variable, source.crs))
            return Opened(raster, label, origin)
        dataset = with_standard_axes(stack.enter_context(open_gridded(label)))
        array = choose_variable(dataset, source.variable, name, label)
        origin += f", variable {array.name}"
    if {"catchment", PERCENTILE} & set(array.dims):
        return Opened(array, label, origin)
    return Opened(raster_of(array, label, source.crs), label, origin)


def reader_for(
    config: Config, name: str, source: Source, opened: Opened, cells: Cells, shown: bool
) -> Reader:
    """Tables and arrays are read now. A raster is checked now, and read when the reader runs."""
    content, origin = opened.content, opened.origin
    key = f"landscape.layers.{name}"
    if isinstance(content, Raster):
        if name == "height":
            raise config.error(key, f"needs a {PERCENTILE} dimension; give a DEM as dem")
        pixels = from_rasters.Pixels(content, source, LAYERS[name], cells)
        read = from_rasters.terrain if name == "dem" else from_rasters.means
        return partial(read, config, pixels, origin, shown)
    if name == "dem":
        raise config.error(key, "must be a raster; give height and slope in its place")
    if unused := _FOR_RASTERS & source.model_fields_set:
        raise config.error(f"{key}.{min(unused)}", f"is for rasters, and {origin} is not one")
    if isinstance(content, Table):
        layer = _from_table(config, name, source, content, origin, cells.domain)
    else:
        layer = _from_array(name, source, opened, cells.domain)
    return lambda: {name: layer}


def _from_table(
    config: Config, name: str, source: Source, table: Table, origin: str, domain: Domain
) -> Layer:
    column, classes = source.variable or name, source.classes
    by_percentile = percentile_columns(table, column) if name == "height" else {}
    headers = list(by_percentile.values()) or [named_column(table, column)]
    rows = rows_of(table, domain, config.settings.landscape.id_field)
    columns = []
    for header in headers:
        if classes and not all(code.lstrip("-").isdigit() for code in classes):
            texts = table.cells[header]
            used = np.isin(np.arange(len(texts)), rows)
            table.refuse(header, used & ~texts.isin([*classes, ""]), "is not among the classes")
            columns.append(texts.map(classes).to_numpy(float))
            source = source.model_copy(update={"classes": None})
        else:
            columns.append(table.numbers(header))
    stored = np.where(rows >= 0, np.array(columns)[:, rows], np.nan)
    values = _decoded(stored, Decoder(source, LAYERS[name], "", table.label), domain)
    if by_percentile:
        return Layer(values, f"{origin}, columns {column}_*", np.array(list(by_percentile)))
    return Layer(values[0], f"{origin}, column {headers[0]}")


def _from_array(name: str, source: Source, opened: Opened, domain: Domain) -> Layer:
    array, label, origin = opened
    assert isinstance(array, xr.DataArray)
    if array.dtype.kind not in "fiu":
        raise AwraxError(f"{label}: {array.name} does not hold numbers")
    percentiles = percentiles_of(array, label) if name == "height" else None
    if domain.dims == LUMPED and "catchment" in array.coords and array["catchment"].ndim:
        array = array.assign_coords(catchment=axis_values(array["catchment"], label))
        array = array.reindex(catchment=domain.per_cell("catchment"))
    stored = read_cells(domain, array, label, [PERCENTILE] if name == "height" else [])
    stored = np.broadcast_to(stored.astype(float), (*stored.shape[:-1], domain.size))
    decode = Decoder(source, LAYERS[name], array.attrs.get("units", ""), label)
    return Layer(_decoded(stored, decode, domain), origin, percentiles)


def _decoded(stored: np.ndarray, decode: Decoder, domain: Domain) -> np.ndarray:
    values, wrong = decode(stored)
    if len(found := np.argwhere(~np.isnan(wrong))):
        raise decode.error(wrong[tuple(found[0])], f" at {domain.describe(found[0][-1])}")
    decode.require_plausible(values)
    return values
