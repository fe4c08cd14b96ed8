"""Wells and river nodes from a table, as daily fields that are filled in only when read."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.grids.geometry import cell_areas, cells_holding
from awrax.inputs.grids.lazy import Computed, Cut
from awrax.inputs.grids.ranges import infeasible
from awrax.inputs.normalise.columns import account_for, column
from awrax.inputs.units import conversion_from
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import EXCHANGES

_RATE = Variable("rate", "m3 d-1", "Flow at a point")
_IDS = ("id", "name", "well", "node", "site")
_EVER = np.iinfo(np.int32).min


class _Steps(Computed):
    """A row's rate holds in its cell from `start` to `stop`."""

    def __init__(self, rows: pd.DataFrame, days: range, shape: tuple[int, ...]) -> None:
        super().__init__(dict(zip(("time", *GRID), (len(days), *shape), strict=True)), np.float64)
        self._rows, self._days = rows, days

    def read(self, cut: Cut) -> np.ndarray:
        days, every = self._days[cut["time"]], self._rows
        rows, columns = (range(n)[cut[dim]] for dim, n in zip(GRID, self.shape[1:], strict=True))
        values = np.zeros((len(days), len(rows), len(columns)))
        inside = every["row"].isin(rows) & every["column"].isin(columns)
        inside &= (every["start"] < days.stop) & (every["stop"] > days.start)
        for row, across, start, stop, depth in every[inside].itertuples(index=False):
            when = slice(max(start - days.start, 0), stop - days.start)
            values[when, rows.index(row), columns.index(across)] += depth
        return values


def point_fields(
    config: Config, domain: Domain, days: range, calendar: Calendar = STANDARD
) -> dict[str, xr.DataArray]:
    """The table's columns in mm/d. A rate holds from its date until that point's next row."""
    asked = config.settings.groundwater
    assert asked.points
    table = read_table(config, config.locate(asked.points))
    key = f"{config.label}: groundwater.points"
    conversion_from(asked.points_unit, _RATE, f"{key}_unit: the rate")
    areas = cell_areas(domain, key)
    headers = {name: header for name in EXCHANGES if (header := table.holding(name))}
    if not headers:
        raise AwraxError(f"{table.label}: needs a column named one of {', '.join(EXCHANGES)}")
    if "pumping_confined" in headers and not asked.confined:
        raise AwraxError(f"{table.label}: pumping_confined needs groundwater.confined = true")

    rows = _schedule(table, calendar)
    cell = cells_holding(domain, rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), key)
    if (cell < 0).any():
        if config.settings.region == type(config.settings.region)():
            problem = "and its longitude are not on a land cell"
            table.refuse(table.column("latitude", "lat"), cell < 0, problem)
        log.warning("%s: left out %d rows beyond the region's land", table.label, (cell < 0).sum())
    places = pd.DataFrame({"row": domain.cells[0][cell], "column": domain.cells[1][cell]})
    places = places.join(rows[["start", "stop"]])
    coords = {"time": calendar.stamps(np.array(days)), **domain.coords.coords}
    fields = {}
    for name, header in headers.items():
        rates = column(table, _RATE, header, unit=asked.points_unit)
        depth = 1000 * np.nan_to_num(rates) / areas[cell]
        table.refuse(header, infeasible(depth, EXCHANGES[name]), f"is not a possible {name}")
        steps = _Steps(places.assign(depth=depth)[(cell >= 0) & (depth != 0)], days, domain.shape)
        fields[name] = xr.DataArray(steps.as_variable({}, {}), coords, name=name)
    account_for(table, EXCHANGES)
    return fields


def _schedule(table: Table, calendar: Calendar) -> pd.DataFrame:
    """Each row's place, first day, and the day on which its point's next row takes over."""
    rows = pd.DataFrame(dict(zip(GRID, table.places(), strict=True)))
    if not (dates := table.find("date", "time", "day")):
        return rows.assign(start=_EVER, stop=-_EVER)
    table.read.update(dict.fromkeys([dates, table.find(*_IDS) or dates], ""))
    rows["id"] = table.texts(ids) if (ids := table.find(*_IDS)) else ""
    rows["date"] = table.dates()
    table.refuse(dates, rows.duplicated(), "repeats a day for this point; give each point an id")
    rows["start"] = calendar.first_from(rows["date"].to_numpy().astype("datetime64[D]"))
    following = rows.sort_values("date").groupby([*GRID, "id"])["start"].shift(-1)
    return rows.assign(stop=following.fillna(-_EVER).astype(int))
