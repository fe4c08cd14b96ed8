"""Make a matched variable mean what ours does: its unit, its gaps, and what it is made of."""

from contextlib import suppress
from datetime import timedelta

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.grids.lazy import Field, closing, formula
from awrax.inputs.grids.time_axis import calendar_of
from awrax.inputs.names import labelled, spellings
from awrax.inputs.units import conversion_for, conversion_from
from awrax.inputs.weather.datasets.matching import Match
from awrax.inputs.weather.datasets.pieces import File, Piece
from awrax.settings.inputs.variables import Naming
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import FORCING

_DAYLIGHT = Variable("daylight", "d", "The part of a day that a rate is a mean over")


def piece_of(match: Match, naming: Naming, files: list[File]) -> Piece:
    file, (key, *rivals), name, northward = match
    if rivals:
        raise AwraxError(
            f"{file.label}: {' and '.join(match.keys)} are both {name}; keep only one, or choose "
            f'with\n[inputs.variables]\n{name} = "{key}"'
        )
    if file.from_tables:
        return Piece(file, file.dataset[key], None)
    piece = Piece(file, _as_stated(file, key, name, naming), file.close)
    if northward:
        other = _beside(piece, northward, files, "is one component of the wind")
        return _speed(
            piece, other._replace(array=_as_stated(other.file, str(other.array.name), name, naming))
        )
    for grids, quantity in file.entries[key]:
        seconds = quantity.mean_over
        applies = seconds and (file.is_of(grids) or any(each.key_for(seconds) for each in files))
        if seconds and applies and _is_in(piece, quantity.unit, FORCING[name]):
            return _over_the_day(piece, _beside(piece, seconds, files, "is a daylight mean"))
    return piece


def shifted(piece: Piece, days: int) -> Piece:
    if not days or piece.file.from_tables or "time" not in piece.array.coords:
        return piece
    calendar_of(piece.array, piece.file.label)
    time = piece.array["time"].variable
    step = np.timedelta64(days, "D") if time.dtype.kind == "M" else timedelta(days)
    return piece._replace(array=piece.array.assign_coords(time=(time.dims, time.values + step)))


def _as_stated(file: File, key: str, name: str, naming: Naming) -> xr.DataArray:
    array = labelled(file.dataset[key])
    if unit := naming.unit or _unsaid_unit(file, array, name):
        array = array.assign_attrs(units=unit)
    marks = []
    for mark in naming.missing:
        with suppress(ValueError):  # a word is for a table
            marks.append(float(mark))
    if marks and array.dtype.kind in "fiu":
        return formula(np.asarray, [Field(array.variable, marks=tuple(marks))], array)
    return array


def _unsaid_unit(file: File, array: xr.DataArray, name: str) -> str | None:
    """The product's unit, or one in an attribute that is not CF's."""
    key = str(array.name)
    if "units" in array.attrs or key.lower() in map(str.lower, spellings(name)):
        return None
    known = (each.unit for grids, each in file.entries[key] if not grids.labelled)
    written = (str(v) for k, v in array.attrs.items() if str(k).lower() in ("unit", "units"))
    return next(known, None) or next(written, None)


def _is_in(piece: Piece, unit: str, declared: Variable) -> bool:
    own = conversion_for(piece.array, declared, piece.file.label)
    return own == conversion_from(unit, declared)


def _beside(piece: Piece, name: str, files: list[File], why: str) -> Piece:
    """Another variable at the same times and places, from the same file if it is there."""
    ours = piece.array
    for file, key in ((each, each.key_for(name)) for each in (piece.file, *files)):
        if key and (theirs := file.dataset[key]).sizes == ours.sizes:
            axes = ((index, theirs.indexes.get(dim)) for dim, index in ours.indexes.items())
            if all(index.equals(other) for index, other in axes):
                return Piece(file, theirs, file.close)
    raise AwraxError(
        f"{piece.file.label}: {ours.name} {why}, and needs {name} for the same times and places; "
        "add its file to inputs.forcing"
    )


def _speed(east: Piece, north: Piece) -> Piece:
    declared = FORCING["wind10"]
    fields = [
        Field(each.array.variable, conversion_for(each.array, declared, each.file.label))
        for each in (east, north)
    ]
    speed = formula(np.hypot, fields, east.array.assign_attrs(units=declared.unit))
    name = f"the speed of {east.array.name} and {north.array.name}"
    return Piece(east.file, speed.rename(name), closing([east.close, north.close]))


def _over_the_day(mean: Piece, length: Piece) -> Piece:
    unit, what = (
        str(length.array.attrs.get("units", "s")),
        f"{length.file.label}: {length.array.name}",
    )
    part = Field(length.array.variable, conversion_from(unit, _DAYLIGHT, what))
    whole = formula(np.multiply, [Field(mean.array.variable), part], mean.array)
    name = f"{mean.array.name} times {length.array.name}"
    return Piece(mean.file, whole.rename(name), closing([mean.close, length.close]))
