"""Landscape layers that `inputs.sites` holds as columns."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.grids.domain import GRID, LUMPED
from awrax.inputs.grids.ranges import infeasible, range_text
from awrax.inputs.records.sites import read_register
from awrax.inputs.tables import Table, read_table
from awrax.inputs.tables.headers import ID_NAMES, plain, split_unit
from awrax.settings.config import Config
from awrax.settings.layers import LAYERS

_HEIGHT = re.compile(r"(?:height|elevation)_(\d+|min|max)")
_ENDS = {"min": 0, "max": 100}


class SiteLayers(NamedTuple):
    """Each layer has the sites as its last axis, with NaN for blanks."""

    label: str
    layers: dict[str, np.ndarray]
    percentiles: np.ndarray
    """Those of any `height`."""


class LayerColumns(NamedTuple):
    """The table, of which only the headers have been looked at."""

    table: Table
    headers: dict[str, str]
    heights: dict[int, str]
    """By the number in each header."""

    @property
    def names(self) -> list[str]:
        return [*self.headers, *["height"] * bool(self.heights)]

    def read(self, ids: Collection[str]) -> SiteLayers:
        """For some sites. One that the table lacks is all blanks."""
        table = self.table
        listed = pd.Index(table.texts(table.column(*ID_NAMES)))
        rows = listed.get_indexer(pd.Index(list(ids)))
        if (absent := rows < 0).any():
            log.warning(
                "%s: has no row for %d of the %d sites, such as %s; ids must match to the letter",
                table.label, absent.sum(), len(rows), list(ids)[absent.argmax()],
            )  # fmt: skip
        layers = {name: self._values(name, header) for name, header in self.headers.items()}
        percentiles = np.zeros(0)
        if self.heights:
            percentiles, layers["height"] = self._curves()
        own = {name: np.where(absent, np.nan, each[..., rows]) for name, each in layers.items()}
        return SiteLayers(table.label, own, percentiles)

    def _values(self, name: str, header: str) -> np.ndarray:
        declared = LAYERS[name]
        values = self.table.measured(header, declared)
        self.table.refuse(
            header,
            infeasible(values, declared) & ~np.isnan(values),
            f"is outside the range of {name} ({range_text(declared)} {declared.unit}); give the "
            "unit in the header's brackets, and leave gaps empty",
        )
        return values

    def _curves(self) -> tuple[np.ndarray, np.ndarray]:
        numbers, headers = zip(*sorted(self.heights.items()), strict=True)
        is_counted = numbers == tuple(range(len(numbers)))
        if len(numbers) < 2 or not (is_counted or (numbers[0], numbers[-1]) == (0, 100)):
            raise AwraxError(
                f"{self.table.label}: {', '.join(headers)} must run from percentile 0 to 100, as "
                "height_0, height_50 and height_100 do, or be counted from height_0 in even steps"
            )
        curves = np.stack([self._values("height", header) for header in headers])
        blank, before = np.isnan(curves), curves[0]
        for header, heights in zip(headers, curves, strict=True):
            partly = np.isnan(heights) & ~blank.all(axis=0)
            self.table.refuse(header, partly, "is empty; give all of a site's heights, or none")
            self.table.refuse(header, heights < before, "is below the height before it")
            before = heights
        return np.linspace(0, 100, len(numbers)) if is_counted else np.array(numbers, float), curves


def layer_columns(config: Config) -> LayerColumns | None:
    """None unless `inputs.sites` is a table with a column for some layer."""
    if not isinstance(source := config.settings.inputs.sites, str):
        return None
    table = read_table(config, config.locate(source))
    names = (name for name in LAYERS if name not in ("dem", "height"))
    headers, heights = {name: header for name in names if (header := table.holding(name))}, {}
    for header in map(str, table.cells):
        if found := _HEIGHT.fullmatch(plain(split_unit(header)[0])):
            heights[_ENDS[found[1]] if found[1] in _ENDS else int(found[1])] = header
    return LayerColumns(table, headers, heights) if headers or heights else None


def with_listed_places(config: Config, weather: xr.DataArray) -> xr.DataArray:
    """Weather at sites, with any latitudes and longitudes that only `inputs.sites` gives."""
    lacking = [name for name in GRID if name not in weather.coords]
    if not lacking or "catchment" not in weather.indexes:
        return weather
    listed, ids = read_register(config).facts, weather["catchment"].values.astype(str)
    for name in lacking:
        degrees = np.array([listed.get(id_, listed.get("", {})).get(name, np.nan) for id_ in ids])
        if not np.isnan(degrees).any():
            weather = weather.assign_coords({name: (LUMPED, degrees)})
    return weather
