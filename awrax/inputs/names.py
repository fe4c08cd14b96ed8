"""Recognise gridded variables by the names that data products give them."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.catalog.entry import Grids
from awrax.catalog.products import products

# Products' names for these are sought in grids alone, and only for want of something better.
_SUBSTITUTES = ("pet", "tmean", "wind10", "dewpoint", "humidity")


def spellings(name: str) -> list[str]:
    """Our name for a variable, and then the names that products use."""
    if name in _SUBSTITUTES:
        return [name]
    theirs = (
        k for grids in _gridded() for k, each in grids.variables.items() if each.means == name
    )
    return list(dict.fromkeys([name, *theirs]))


def unit_spelling(unit: str) -> str:
    """A product's private spelling of a unit, as UDUNITS writes it."""
    return next(filter(None, (grids.unit_spellings.get(unit) for grids in _gridded())), unit)


def recognise(dataset: xr.Dataset, wanted: Collection[str], label: str) -> dict[str, xr.DataArray]:
    """The wanted variables that a dataset holds, in any letter case, under our names."""
    found = {}
    for name in wanted:
        accepted = {spelling.lower() for spelling in spellings(name)}
        matches = [str(key) for key in dataset.data_vars if str(key).lower() in accepted]
        matches = [key for key in matches if not gives_way(key)] or matches
        if len(matches) > 1:
            raise AwraxError(f"{label}: {' and '.join(matches)} are both {name}; keep only one")
        if matches:
            found[name] = labelled(dataset[matches[0]])
    return found


def gives_way(name: str) -> bool:
    """Whether files often keep a variable of this name beside what was made from it."""
    raw = (key.lower() for grids in _gridded() if grids.gives_way for key in grids.variables)
    return name.lower() in raw


def gridded_products() -> list[Grids]:
    return [product.grids for product in products().values() if product.grids]


def _gridded() -> list[Grids]:
    return [grids for grids in gridded_products() if not grids.last_resort]


def labelled(array: xr.DataArray) -> xr.DataArray:
    """With the unit and gap marks that its product leaves unsaid."""
    for grids in (each for each in _gridded() if not each.labelled):
        for name, quantity in grids.variables.items():
            if name.lower() == str(array.name).lower():
                unsaid: dict[str, object] = {"units": quantity.unit} if quantity.unit else {}
                if quantity.missing:
                    unsaid["missing_value"] = np.array(quantity.missing)
                array = array.copy(deep=False)
                array.attrs = unsaid | array.attrs
                return array
    return array
