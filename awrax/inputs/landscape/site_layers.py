"""Landscape layers that `inputs.sites` holds as columns, and the config as constants."""

import re
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log, quietly
from awrax.inputs.formats.raw import UNNAMED
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.grids.domain import GRID, LUMPED, axis_values
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.names import plain, split_unit
from awrax.inputs.normalise.columns import account_for, column
from awrax.inputs.normalise.sites import FACTS, fact_columns, read_register
from awrax.settings.config import Config
from awrax.settings.layers import GREENNESS, LAYERS
from awrax_kernels.core.variables import Variable, unknown_name

_KEY = "inputs.landscape"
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
        listed = pd.Index(table.ids())
        rows = listed.get_indexer(pd.Index(list(ids)))
        if (absent := rows < 0).any():
            log.warning(
                "%s: has no row for %d of the %d sites, such as %s; ids must match to the letter",
                table.label, absent.sum(), len(rows), list(ids)[absent.argmax()],
            )  # fmt: skip
        layers = {
            name: column(table, LAYERS[name], header) for name, header in self.headers.items()
        }
        percentiles = np.zeros(0)
        if self.heights:
            percentiles, layers["height"] = self._curves()
        own = {name: np.where(absent, np.nan, each[..., rows]) for name, each in layers.items()}
        return SiteLayers(table.label, own, percentiles)

    def _curves(self) -> tuple[np.ndarray, np.ndarray]:
        numbers, headers = zip(*sorted(self.heights.items()), strict=True)
        is_counted = numbers == tuple(range(len(numbers)))
        if len(numbers) < 2 or not (is_counted or (numbers[0], numbers[-1]) == (0, 100)):
            raise AwraxError(
                f"{self.table.label}: {', '.join(headers)} must run from percentile 0 to 100, as "
                "height_0, height_50 and height_100 do, or be counted from height_0 in even steps"
            )
        curves = np.stack([column(self.table, LAYERS["height"], header) for header in headers])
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
    table = read_table(config, config.locate(source), "sites")
    names = _column_names(config)
    headers, heights = {name: header for name in names if (header := table.holding(name))}, {}
    for header in map(str, table.cells):
        if found := _HEIGHT.fullmatch(plain(split_unit(header)[0])):
            heights[_ENDS[found[1]] if found[1] in _ENDS else int(found[1])] = header
    return LayerColumns(table, headers, heights) if headers or heights else None


def _column_names(config: Config) -> list[str]:
    """A column of greenness is passed over, whatever it holds, unless the parameters need it."""
    used = config.pretrained_set.land if config.pretrained else ()
    return [k for k in LAYERS if k in used or k not in ("dem", "height", *GREENNESS)]


def account_for_sites(config: Config) -> None:
    """Name the columns of `inputs.sites` that nothing reads."""
    if isinstance(source := config.settings.inputs.sites, str):
        # Whatever needs the table says what is wrong with it.
        with ExitStack() as stack, suppress(AwraxError), quietly():
            table = read_table(config, config.locate(source), "sites")
            table.ids(), fact_columns(table, config.settings.inputs.crs, zero_area=True)
            for name in _column_names(config):
                column(table, LAYERS[name])
            others = [table.find("file"), *table.headers_of("reach")]
            heights = (
                k for k in map(str, table.cells) if _HEIGHT.fullmatch(plain(split_unit(k)[0]))
            )
            table.read.update(dict.fromkeys(filter(None, [*others, *heights]), ""))
            stack.callback(account_for, table, [*FACTS, *LAYERS])


def with_listed_places(config: Config, weather: xr.DataArray) -> xr.DataArray:
    """Weather at sites, with any latitudes and longitudes that only `inputs.sites` gives."""
    lacking = [name for name in GRID if name not in weather.coords]
    if not lacking or "catchment" not in weather.indexes:
        return weather
    register, ids = read_register(config), weather["catchment"].values.astype(str)
    for name in lacking:
        degrees = np.array([register.of(id_).get(name, np.nan) for id_ in ids])
        if not np.isnan(degrees).any():
            weather = weather.assign_coords({name: (LUMPED, degrees)})
    return weather


def checked_constant(
    config: Config, name: str, value: Any, layers: Mapping[str, Variable]
) -> np.ndarray:
    """An entry of the table `inputs.landscape`."""
    known = {k: v for k, v in layers.items() if k != "dem"} | {k: FACTS[k] for k in GRID}
    if name not in known:
        raise config.error(_KEY, unknown_name("layer", name, known))
    listed = value if isinstance(value, list | tuple) else [value]
    fits = len(listed) > 1 if name == "height" else listed is not value
    if not fits or not all(
        isinstance(each, int | float) and not isinstance(each, bool) for each in listed
    ):
        kind = (
            "two or more heights at even percentiles, as [200, 260, 450]"
            if name == "height"
            else "a number"
        )
        raise config.error(f"{_KEY}.{name}", f"must be {kind}")
    values = np.array(value, float)
    if (bad := infeasible(values, known[name])).any():
        raise config.error(_KEY, complaint(known[name], float(values[bad].flat[0])))
    if name == "height" and (np.diff(values) < 0).any():
        raise config.error(f"{_KEY}.height", "must not fall")
    return values


def warn_of_outranked(name: str, taken: np.ndarray, source: str) -> None:
    """For a constant of the config, where another source has the layer at the places `taken`."""
    if taken.all():
        log.warning(
            "%s: %s has no effect, because %s gives it for every site; change it there",
            _KEY, name, source,
        )  # fmt: skip
    elif taken.any():
        log.warning(
            "%s: %s has no effect at %d of %d sites, because %s gives it there",
            _KEY, name, taken.sum(), taken.size, source,
        )  # fmt: skip


def site_places(config: Config, weather: xr.DataArray, values: dict[str, np.ndarray]) -> xr.Dataset:
    """The weather's sites, placed by `inputs.sites`, or constant `values`, or the weather."""
    ids, listed = axis_values(weather["catchment"], config.label), read_register(config).facts
    places = xr.Dataset(coords={"catchment": ids})
    for name in "latitude", "longitude":
        if name in values:
            rows = np.array([name in listed.get(id_, {}) for id_ in ids])
            warn_of_outranked(name, rows, "inputs.sites")
        stated = weather[name].values if name in weather.coords else np.nan
        own = zip(ids, np.broadcast_to(values.get(name, stated), len(ids)), strict=True)
        degrees = np.array([listed.get(id_, {}).get(name, value) for id_, value in own])
        if not (unknown := np.isnan(degrees)).any():
            places.coords[name] = LUMPED, degrees
        elif name == "latitude":
            raise config.error(
                _KEY,
                f"the weather of {ids[unknown][0]} has no latitude; add it, or inputs.sites"
                + ' = {id = "NAME", latitude = DEGREES}, since it is for one place and names none'
                * (UNNAMED in weather["catchment"].attrs),
            )
    return places
