"""Wells and river nodes from a table, as daily fields that are filled in only when read."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.grids.geometry import cell_areas, cells_holding
from awrax.inputs.grids.ranges import infeasible
from awrax.inputs.units import conversion_from
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import EXCHANGES

_RATE = Variable("rate", "m3 d-1", "Flow at a point")
_IDS = ("id", "name", "well", "node", "site")
_EVER = np.iinfo(np.int32).min


class _Steps(BackendArray):
    """`(time, latitude, longitude)`: a row's rate holds in its cell from `start` to `stop`."""

    def __init__(self, rows: pd.DataFrame, days: range, shape: tuple[int, ...]) -> None:
        self._rows, self._days = rows, days
        self.shape, self.dtype = (len(days), *shape), np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[slice, ...]) -> np.ndarray:
        days, rows, columns = (
            self._days[key[0]],
            *map(lambda n, cut: range(n)[cut], self.shape[1:], key[1:]),
        )
        values = np.zeros((len(days), len(rows), len(columns)))
        every = self._rows
        inside = every["row"].between(rows.start, rows.stop - 1) & every["column"].between(
            columns.start, columns.stop - 1
        )
        for each in (
            every[inside & (every["start"] < days.stop) & (every["stop"] > days.start)]
            .to_numpy()
            .tolist()
        ):
            row, column, start, stop = map(int, each[:4])
            when = slice(max(start - days.start, 0), stop - days.start)
            values[when, row - rows.start, column - columns.start] += each[4]
        return values


def point_fields(
    config: Config, domain: Domain, days: range, calendar: Calendar = STANDARD
) -> dict[str, xr.DataArray]:
    """The table's columns in mm/d. A rate holds from its date until that point's next row."""
    asked = config.settings.groundwater
    assert asked.points
    table = read_table(config, config.locate(asked.points))
    key = f"{config.label}: groundwater.points"
    to_cubic_metres = conversion_from(asked.points_unit, _RATE, f"{key}_unit: the rate")
    areas = cell_areas(domain, key)
    headers = {name: header for name in EXCHANGES if (header := table.find(name))}
    if not headers:
        raise AwraxError(f"{table.label}: needs a column named one of {', '.join(EXCHANGES)}")
    if "pumping_confined" in headers and not asked.confined:
        raise AwraxError(f"{table.label}: pumping_confined needs groundwater.confined = true")

    rows = _schedule(table, calendar)
    cell = cells_holding(domain, rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), key)
    if (cell < 0).any():
        if config.settings.region == type(config.settings.region)():
            table.refuse(
                table.column("latitude", "lat"),
                cell < 0,
                "and its longitude are not on a land cell",
            )
        log.warning("%s: left out %d rows beyond the region's land", table.label, (cell < 0).sum())
    places = pd.DataFrame({"row": domain.cells[0][cell], "column": domain.cells[1][cell]})
    places = places.join(rows[["start", "stop"]])
    coords = {"time": calendar.stamps(np.array(days)), **domain.coords.coords}
    fields = {}
    for name, header in headers.items():
        depth = 1000 * to_cubic_metres.apply(np.nan_to_num(table.numbers(header))) / areas[cell]
        table.refuse(header, infeasible(depth, EXCHANGES[name]), f"is not a possible {name}")
        steps = _Steps(places.assign(depth=depth)[(cell >= 0) & (depth != 0)], days, domain.shape)
        variable = xr.Variable(("time", *GRID), indexing.LazilyIndexedArray(steps))
        fields[name] = xr.DataArray(variable, coords, name=name)
    return fields


def _schedule(table: Table, calendar: Calendar) -> pd.DataFrame:
    """Each row's place, first day, and the day on which its point's next row takes over."""
    rows = pd.DataFrame(dict(zip(GRID, table.places(), strict=True)))
    if not (dates := table.find("date", "time", "day")):
        return rows.assign(start=_EVER, stop=-_EVER)
    rows["id"] = table.texts(ids) if (ids := table.find(*_IDS)) else ""
    rows["start"] = table.days(dates, repeats=True).astype(int)
    table.refuse(dates, rows.duplicated(), "repeats a day for this point; give each point an id")
    rows["date"] = rows["start"]
    rows["start"] = calendar.first_from(rows["date"].to_numpy().astype("datetime64[D]"))
    following = rows.sort_values("date").groupby([*GRID, "id"])["start"].shift(-1)
    return rows.assign(stop=following.fillna(-_EVER).astype(int))
