"""A file of weather, and one variable of it."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import xarray as xr

from awrax.catalog.entry import Grids, Quantity
from awrax.inputs.formats.netcdf import Closer
from awrax.inputs.names import gridded_products
from awrax.inputs.weather.point_weather import COLUMNS


@dataclass(frozen=True, eq=False)
class File:
    label: str
    dataset: xr.Dataset
    close: Closer | None = None
    from_tables: bool = False
    """Whether it was made from tables, which apply `[inputs.variables]` themselves."""

    @property
    def columns(self) -> list[str]:
        """The headers of the tables that it was made from."""
        return list(self.dataset.encoding.get(COLUMNS, ()))

    @cached_property
    def attrs(self) -> dict[str, dict[str, object]]:
        """Those of each data variable."""
        return {str(key): self.dataset.variables[key].attrs for key in self.dataset.data_vars}

    def words(self, key: str) -> str:
        """What a variable's attributes say that it is."""
        telling = "long_name", "standard_name", "description", "cell_methods"
        return " ".join(str(self.attrs[key].get(each, "")) for each in telling).lower()

    def key_for(self, name: str) -> str | None:
        """The variable of this name, or else of this name in another letter case."""
        alike = (key for key in self.attrs if key.lower() == name.lower())
        return name if name in self.attrs else next(alike, None)

    @cached_property
    def entries(self) -> dict[str, list[tuple[Grids, Quantity]]]:
        """For each variable, what each product that uses its name means by it."""
        entries: dict[str, list[tuple[Grids, Quantity]]] = {key: [] for key in self.attrs}
        for grids in gridded_products():
            known = {name.lower(): quantity for name, quantity in grids.variables.items()}
            for key, attrs in self.attrs.items():
                long_name = str(attrs.get("long_name")).lower() if grids.by_long_name else ""
                if quantity := known.get(key.lower()) or known.get(long_name):
                    entries[key].append((grids, quantity))
        return entries

    def is_of(self, grids: Grids) -> bool:
        """Whether its attributes show it to be of a product."""
        said = " ".join([*map(str, self.dataset.attrs.values()), *map(self.words, self.attrs)])
        return bool(grids.recognised_by and re.search(grids.recognised_by, said))


class Piece(NamedTuple):
    """One variable over the days and places of one file."""

    file: File
    array: xr.DataArray
    close: Closer | None
    """For every file that reading it opens."""
