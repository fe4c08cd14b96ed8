"""The config section of `landscape`."""

from itertools import pairwise
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    StrictFloat,
    create_model,
    model_serializer,
    model_validator,
)

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import Count, File
from awrax.settings.effects import Need, by, needs, unless
from awrax.settings.layers import LAYERS

_KEYWORDS = ("default", "subgrid")
_FOR_FILES = ("variable", "band", "over_bands", "crs", "nodata", "valid", "classes", "fill")
_FOR_CLASSES = {"column", "code_column", "where"}
_CURVES = by("landscape", needs("landscape.layers.dem"), unless("landscape.layers.height"))
_RASTERS = Need(
    lambda s: s("landscape.mask") or any(each and each.file for _, each in s("landscape.layers")),
    "without a raster in landscape.layers",
)


class _Sparse(Section):
    @model_serializer(mode="wrap")
    def _only_what_is_set(self, serialize: Any) -> Any:
        return {key: each for key, each in serialize(self).items() if key in self.model_fields_set}


# Without a docstring, so that the manual does not repeat these keys for every layer.
class Source(_Sparse):
    READERS = by("landscape")

    file: File | None = None
    """A raster, a netCDF file or a table."""
    value: StrictFloat | list[StrictFloat] | Literal["default", "subgrid"] | None = None
    """One value for every cell, or for `height` a list at evenly spaced percentiles. `pref` may
    be `subgrid`."""
    variable: str | None = None
    """The netCDF variable, or the table's column."""
    band: Count | None = None
    """The band or time step to read, from 1."""
    over_bands: Literal["mean", "max"] | None = None
    """Combine each pixel's bands or time steps."""
    crs: str | None = None
    """The projection, in place of the file's own."""
    nodata: Annotated[list[float], OneOrMore] = []
    """Missing-value codes that the file does not declare."""
    valid: tuple[float, float] | None = None
    """Values outside this range are missing."""
    classes: dict[str, float] | File | None = None
    """The value that each class code stands for, or a table that has a row for each class."""
    column: Annotated[list[str], OneOrMore] = []
    """That table's column of values. Several are combined by `over_bands`."""
    code_column: str | None = None
    """Its column of codes. By default one named `code`, `gridcode` or `id`, or else the first."""
    where: dict[str, str | float] = {}
    """Which of its rows to take, as `{HORIZON = 1}`."""
    scale: float = 1
    """Multiplies the values."""
    offset: float = 0
    """Is then added to them."""
    units: str | None = None
    """The unit after that, in place of the file's own."""
    fill: StrictFloat | Literal["nearest", "default"] | None = None
    """What a cell takes where the file does not cover it, in the layer's own unit."""

    @model_validator(mode="before")
    @classmethod
    def _spelled_out(cls, given: Any) -> Any:
        if isinstance(given, dict | Source):
            return given
        is_file = isinstance(given, str | PathLike) and given not in _KEYWORDS
        return {"file" if is_file else "value": given}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.file is None) == (self.value is None):
            raise ValueError("give a file or a value, and not both")
        if self.file is None and (keys := self.model_fields_set & set(_FOR_FILES)):
            raise ValueError(f"{min(keys)} is for a file, and this is a value")
        if self.value in _KEYWORDS and self.model_fields_set != {"value"}:
            raise ValueError(f"{self.value} takes no other key")
        if not isinstance(self.classes, str) and (keys := self.model_fields_set & _FOR_CLASSES):
            raise ValueError(f"{min(keys)} needs the name of a table as classes")
        if self.column[1:] and not self.over_bands:
            raise ValueError('several columns need over_bands = "mean" or "max"')
        if self.band and self.over_bands:
            raise ValueError("give band or over_bands, not both")
        if self.valid and self.valid[0] > self.valid[1]:
            raise ValueError("valid must be [lowest, highest]")
        return self


if TYPE_CHECKING:
    Layers = _Sparse
else:
    Layers = create_model(
        "Layers",
        __base__=_Sparse,
        __doc__='Each layer is a file name, a number, `"default"`, or a table of the keys that '
        "[Building a landscape](../tasks/landscape.md#sources) lists.",
        **{
            name: (Source | None, Field(None, description=f"{each.description} ({each.unit})."))
            for name, each in LAYERS.items()
        },
    )


def _rising(percentiles: list[float]) -> list[float]:
    ends = percentiles[:1], percentiles[-1:]
    if ends != ([0], [100]) or any(low >= high for low, high in pairwise(percentiles)):
        raise ValueError("must rise from 0 to 100")
    return percentiles


class Landscape(Section):
    """Build a landscape file from rasters, tables and constants. The cells are those of
    `inputs.forcing`, unless `cell_size`, `grid` or `catchments` is given."""

    READERS = by("landscape")

    title: str = ""
    """Stored in the file, and carried into the results of runs."""
    cell_size: Annotated[float, Field(ge=0.001, le=30)] | None = None
    """Degrees. The cells tile `region.box` from its south-west corner, or else cover
    `region.polygon` or the DEM with their edges at multiples of this size."""
    grid: File | None = None
    """Take the cells from this netCDF file, or from a raster in degrees."""
    catchments: File | None = None
    """Lumped catchments: polygons, or a table with the columns `id` and `latitude`."""
    id_field: Annotated[str | None, unless("landscape.cell_size")] = None
    """The attribute or column that holds catchments' ids. By default `id`, `gauge` or the like."""
    mask: Source | None = None
    """A raster. A cell is land where half of it or more is neither zero nor missing."""
    min_cover: Annotated[float, Field(gt=0, le=1), _RASTERS] = 0.5
    """The share of a cell that a raster must have data for. The mean is over that part. Where
    the rasters are clipped to a basin, any share will do unless this is set."""
    percentiles: Annotated[list[float], Field(max_length=201), AfterValidator(_rising), _CURVES] = [
        *range(11), 15, 20, 30, 40, 50, 60, 75, 90, 100,
    ]  # fmt: skip
    """The points of the hypsometric curves that are made from `dem` (percent)."""
    layers: Layers = Layers()
    """Where each layer comes from."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(each is not None for each in (self.cell_size, self.grid, self.catchments)) > 1:
            raise ValueError("give only one of cell_size, grid and catchments")
        if self.mask and (not self.mask.file or self.mask.fill is not None):
            raise ValueError("mask must be a file, with no fill")
        return self
