"""Make a matched variable mean what ours does: its unit, its gaps, and what it is made of."""

import re

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.accounting import assumed_unit
from awrax.inputs.formats.raw import FAULT, MEAN_OVER, SHORT_LEAP_YEARS, STAMPED_AT, File, Opened
from awrax.inputs.grids.lazy import Field, closing, formula
from awrax.inputs.names import entries_for, labelled, named, split_unit
from awrax.inputs.normalise.clock import are_subdaily, stamped_at
from awrax.inputs.normalise.gaps import without_marks
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.matching import northward_of
from awrax.inputs.units import conversion_for, conversion_from, unit_of
from awrax.settings.inputs.variables import Naming
from awrax_kernels.core.variables import Variable

_DAYLIGHT = Variable("daylight", "d", "The part of a day that a rate is a mean over")


def piece_of(
    file: File, key: str, declared: Variable, naming: Naming, files: list[File], use: KeyUse
) -> Opened:
    """Still in the file's own unit and steps."""
    piece, files = _as_stated(file, key, declared, naming), [file, *files]
    if declared.name in ("wind", "wind10") and (northward := northward_of(file, key, files)):
        other, theirs = _beside(piece, northward, files, "is one component of the wind")
        parts = piece, _as_stated(other, theirs, declared, naming)
        fields = [Field(k.variable, conversion_for(k, declared, label)) for label, k, *_ in parts]
        array = formula(np.hypot, fields, piece.array.assign_attrs(units=declared.unit))
        name = f"the speed of {key} and {theirs}"
        return piece._replace(array=array.rename(name), close=closing([file.close, other.close]))
    array = piece.array if file.is_table else _as_its_product(piece.array, declared, files)
    if length := array.attrs.get(MEAN_OVER):
        other, theirs = _beside(piece, length, files, "is a daylight mean")
        seconds = other.dataset.variables[theirs]
        part = conversion_from(unit_of(seconds) or "s", _DAYLIGHT, f"{other.label}: {theirs}")
        array = formula(np.multiply, [Field(array.variable), Field(seconds, part)], array)
        del array.attrs[MEAN_OVER]
        piece = piece._replace(close=closing([file.close, other.close]))
    return piece._replace(array=use.without_codes(file, array))


def _as_its_product(array: xr.DataArray, declared: Variable, files: list[File]) -> xr.DataArray:
    """A variable of the first file, with the attributes that a table's parser would give it."""
    file, known = files[0], dict[str, object]()
    for grids, quantity in entries_for(array.name):
        said = " ".join([*map(str, file.dataset.attrs.values()), *map(file.words, file.attrs)])
        is_of = bool(grids.recognised_by and re.search(grids.recognised_by, said))
        known |= {SHORT_LEAP_YEARS: True} if is_of and grids.short_leap_years else {}
        if (length := quantity.mean_over) and (is_of or any(named(length, k.attrs) for k in files)):
            usual = conversion_from(quantity.unit, declared)
            if conversion_for(array, declared, file.label) == usual:
                known.setdefault(MEAN_OVER, length)
    place = stamped_at(file, str(array.name))
    return array.assign_attrs(known | ({STAMPED_AT: place} if place else {}))


def _as_stated(file: File, key: str, declared: Variable, naming: Naming) -> Opened:
    if fault := file.attrs[key].get(FAULT):
        raise AwraxError(fault)
    array = labelled(file.dataset[key])
    if unit := naming.unit or unit_of(array) or (split_unit(key)[1] if not file.is_table else ""):
        array = array.assign_attrs(units=unit)
    file.read[key] = assumed_unit(array, declared)
    if not unit and are_subdaily([array])[0]:
        file.read[key] = file.read[key].removesuffix(" d-1")
    array = without_marks(array, naming, declared, file.label)
    return Opened(file.label, array, file.close, str(file.dataset.attrs.get("title", "")))


def _beside(piece: Opened, name: str, files: list[File], why: str) -> tuple[File, str]:
    """Another variable at the same times and places, from the same file if it is there."""
    ours = piece.array
    for file, key in ((each, key) for each in files for key in named(name, each.attrs)):
        theirs = file.dataset[key]
        axes = ((index, theirs.indexes.get(dim)) for dim, index in ours.indexes.items())
        if theirs.sizes == ours.sizes and all(index.equals(other) for index, other in axes):
            file.read[key] = ""
            return file, key
    raise AwraxError(
        f"{piece.label}: {ours.name} {why}, and needs {name} for the same times and places; "
        "add its file to inputs.forcing"
    )
