"""Read each layer's source onto the cells."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.formats.tables import Table
from awrax.inputs.grids.domain import LUMPED, PERCENTILE, Domain, axis_values, read_cells
from awrax.inputs.landscape.maps import percentiles_of as percentiles_of
from awrax.inputs.rasters.raster import Raster
from awrax.jobs.landscape.assembly import Layer
from awrax.jobs.landscape.cells import Cells
from awrax.jobs.landscape.opening import Opened
from awrax.jobs.landscape.rasters import layers as from_rasters
from awrax.jobs.landscape.sources.classes import with_classes
from awrax.jobs.landscape.sources.decoding import Decoder
from awrax.jobs.landscape.sources.tables import named_column, percentile_columns, rows_of
from awrax.settings.config import Config
from awrax.settings.landscape import Source
from awrax.settings.layers import DEFAULTS, LAYERS, defaults_of

Reader = Callable[[], dict[str, Layer]]
_FOR_RASTERS = {"band", "over_bands", "crs"}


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


def reader_for(
    config: Config, name: str, source: Source, opened: Opened, cells: Cells, shown: bool
) -> Reader:
    """Tables and arrays are read now. A raster is checked now, and read when the reader runs."""
    content, origin = opened.content, opened.origin
    for_rasters = _FOR_RASTERS - {"over_bands"} if source.column else _FOR_RASTERS
    if isinstance(source.classes, str):
        origin, source = f"{origin} with {source.classes}", with_classes(config, name, source)
    key = f"landscape.layers.{name}"
    if isinstance(content, Raster):
        if name == "height":
            raise config.error(key, f"needs a {PERCENTILE} dimension; give a DEM as dem")
        pixels = from_rasters.Pixels(content, source, LAYERS[name], cells)
        read = from_rasters.terrain if name == "dem" else from_rasters.means
        return partial(read, config, pixels, origin, shown)
    if name == "dem":
        raise config.error(key, "must be a raster; give height and slope in its place")
    if unused := for_rasters & source.model_fields_set:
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
        if isinstance(classes, dict) and not all(code.lstrip("-").isdigit() for code in classes):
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
