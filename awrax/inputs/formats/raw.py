"""What a raw dataset may say beyond CF, in its coordinates and its variables' attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import xarray as xr

from awrax.inputs.grids.lazy import Closer
from awrax.inputs.names import Held

LINE, ZONE, PERIOD = "awrax_line", "awrax_zone", "awrax_period"
"""Along time: a table's lines, hours ahead of UTC, and the days that rain was gathered over."""
TABLE = "awrax_table"
"""For a variable from a table, the header of each of its sites."""
FAULT = "awrax_fault"
"""Why a column could not be parsed, which matters only if it is used."""
CODES, EXCLUDED = "awrax_codes", "awrax_excluded"
"""The variable of its quality codes, and the codes that its product says to leave out."""
MEAN_OVER, SHORT_LEAP_YEARS = "awrax_mean_over", "awrax_short_leap_years"
"""As in a catalog entry."""
ACCUMULATED = "awrax_accumulated"
"""On what may be made from ERA5's hours, where the config says nothing: whether it surely is."""
MAY_RUN_ON = "awrax_may_run_on"
"""On a grid's daily amounts, which have yet to be looked at for a running total."""
REGRIDDING = "regridding"
"""The attribute in which a variable says how it came to the model's cells."""
LEFT_OUT, DISTANCE = "errors_at_stations_left_out", "station_distance"
"""An attribute and a coordinate of a variable that is interpolated from stations."""
UNNAMED = "awrax_unnamed"
"""On the `catchment` of an ensemble that names no site, and so is called after its file."""
BY_DAY = "time", "catchment"
"""The dimensions of series at sites."""
STAMPED_AT = "awrax_stamped_at"
"""Where in its step a value is stamped, and what shows that."""


@dataclass(frozen=True, eq=False)
class File:
    """A raw dataset. A table gives one for each of its sites, or one for all."""

    label: str
    dataset: xr.Dataset
    close: Closer | None = None
    held: Mapping[str, Held] | None = None
    """For a table, what its headers could be. Only those columns are parsed."""
    columns: Sequence[str] = ()
    """A table's headers, but for its dates, ids, places and codes."""
    read: dict[str, str] = field(default_factory=dict)
    """What has been used, each with any unit that was assumed for it."""

    @cached_property
    def attrs(self) -> dict[str, dict[str, object]]:
        """Those of each variable of numbers."""
        variables = ((str(key), self.dataset.variables[key]) for key in self.dataset.data_vars)
        return {key: each.attrs for key, each in variables if each.dtype.kind in "fiu"}

    @property
    def is_table(self) -> bool:
        return self.held is not None

    @property
    def series(self) -> Sequence[str]:
        """The columns, or the variables that change with time."""
        return self.columns or [k for k in self.attrs if "time" in self.dataset.variables[k].dims]

    def words(self, key: str) -> str:
        """What a variable's attributes say that it is."""
        telling = "long_name", "standard_name", "description", "cell_methods"
        return " ".join(str(self.attrs.get(key, {}).get(each, "")) for each in telling).lower()


class Opened(NamedTuple):
    """One variable over the days and places of one file."""

    label: str
    array: xr.DataArray
    close: Closer | None
    """For every file that reading it opens."""
    title: str


Found = dict[str, list[Opened]]
