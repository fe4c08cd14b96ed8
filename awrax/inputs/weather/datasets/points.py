"""Files that each hold one point or a few sites, as the forcing of lumped catchments."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.inputs.grids.domain import GRID, arranged, axis_values
from awrax.inputs.grids.lazy import Field
from awrax.inputs.grids.time_axis import calendar_of, rising_days
from awrax.inputs.normalise.stations import as_one_site
from awrax.inputs.records.idle_keys import files_text
from awrax.inputs.records.sites import read_register
from awrax.inputs.units import conversion_for
from awrax.inputs.weather.datasets.pieces import File, Piece
from awrax.settings.config import Config
from awrax_kernels.weather.variables import FORCING

_BY_DAY = "time", "catchment"


def with_points_as_sites(config: Config, files: list[File]) -> list[File]:
    """Give a catchment dimension to each file that holds one point."""
    lumped = isinstance(config.settings.inputs.landscape, dict)
    points = [file for file in files if _is_point(file.dataset, lumped)]
    if not points:
        return files
    ids = _ids(config, points)
    return [replace(f, dataset=_as_site(f.dataset, ids[f])) if f in ids else f for f in files]


def _is_point(dataset: xr.Dataset, lumped: bool) -> bool:
    """A grid of one cell is a point only where the landscape is no grid."""
    if "time" not in dataset.dims or "catchment" in dataset.dims:
        return False
    if not lumped and {*GRID, "x", "y"} & {*dataset.dims}:
        return False
    series = [v for v in dataset.data_vars.values() if "time" in v.dims and v.dtype.kind in "fiu"]
    return bool(series) and all(each.size == dataset.sizes["time"] for each in series)


def _ids(config: Config, points: list[File]) -> dict[File, str]:
    """Files with no id are of one site where they share a place, and repeat none of its values."""
    register, given = read_register(config), config.settings.inputs.sites
    only = None if isinstance(given, str | None) else next(iter(register.facts), None)
    ids, unnamed = {}, dict[Hashable, list[File]]()
    for file in points:
        own = file.dataset.coords.get("catchment")
        listed = only or register.by_file.get(Path(file.label).name)
        stem = Path(file.label).stem
        if listed or own is not None or stem in register.facts:
            ids[file] = listed or (stem if own is None else str(own.values.astype(str).item()))
        else:
            place = (file.dataset[k].values.tobytes() for k in GRID if k in file.dataset.coords)
            unnamed.setdefault(tuple(place), []).append(file)
    for group in unnamed.values():
        apart = _repeat_values(group)
        ids |= {file: Path((file if apart else group[0]).label).stem for file in group}
        if len(group) > 1 and not apart:
            labels = files_text(file.label for file in group)
            log.info("%s: name no site, and are taken as one, %r", labels, ids[group[0]])
    return ids


def _repeat_values(files: list[File]) -> bool:
    """Whether any variable has the same time in two of the files."""
    seen: dict[str, set[object]] = {}
    for file in files:
        stamps = set(file.dataset["time"].values.tolist())
        for key in (k for k in file.attrs if file.dataset.variables[k].dims == ("time",)):
            if not stamps.isdisjoint(seen.setdefault(key, set())):
                return True
            seen[key] |= stamps
    return False


def _as_site(dataset: xr.Dataset, id_: str) -> xr.Dataset:
    cell = [dim for dim in (*GRID, "x", "y") if dataset.sizes.get(dim) == 1]
    return as_one_site(dataset.squeeze(cell).drop_vars("catchment", errors="ignore"), id_)


def side_by_side(name: str, groups: Sequence[Sequence[Piece]]) -> Piece | None:
    """Each group has the files of some sites. None unless no two groups share a site."""
    ids = [axis_values(group[0].array["catchment"], group[0].file.label) for group in groups]
    every, pieces = np.concatenate(ids), [piece for group in groups for piece in group]
    if len(set(every)) < len(every) or any("time" not in each.array.dims for each in pieces):
        return None
    calendar = calendar_of(pieces[0].array, pieces[0].file.label)
    days = {id(each): rising_days(each.array, each.file.label, calendar) for each in pieces}
    dated = np.unique(np.concatenate(list(days.values())))
    values = np.full((len(dated), len(every)), np.nan)
    for group, stop in zip(groups, np.cumsum(list(map(len, ids))), strict=True):
        filled = np.zeros(len(dated), bool)
        for piece in group:
            rows = np.searchsorted(dated, days[id(piece)])
            if filled[rows].any():
                day = calendar.text(dated[rows][filled[rows]][0])
                raise AwraxError(f"{piece.file.label}: {name} for {day} is in another file too")
            filled[rows] = True
            values[rows, stop - piece.array.sizes["catchment"] : stop] = _values(name, piece)
    array = xr.DataArray(values, {"time": calendar.stamps(dated), "catchment": every}, _BY_DAY)
    for fact in *GRID, "area", "elevation":
        if stated := [each[0].array[fact] for each in groups if fact in each[0].array.coords]:
            known = [
                np.broadcast_to(group[0].array.coords.get(fact, np.nan), len(own))
                for group, own in zip(groups, ids, strict=True)
            ]
            array.coords[fact] = "catchment", np.concatenate(known), stated[0].attrs
    label = files_text(each.file.label for each in pieces)
    file = File(label, xr.Dataset(attrs=pieces[0].file.dataset.attrs))
    return Piece(file, array.rename(name).assign_attrs(_units(name, pieces)), None)


def _values(name: str, piece: Piece) -> np.ndarray:
    label = piece.file.label
    array = arranged(piece.array, _BY_DAY, label)
    field = Field(array.variable, conversion_for(array, FORCING[name], label))
    with blaming(label, f"{array.name} cannot be read"):
        values = field.read(dict.fromkeys(_BY_DAY, slice(None)))
    if piece.close:
        piece.close()
    return values


def _units(name: str, pieces: Sequence[Piece]) -> dict[str, str]:
    """Values that had no unit stay without, and so are checked for a mistaken one."""
    stated = all(each.array.attrs.get("units") for each in pieces)
    return {"units": FORCING[name].unit} if stated else {}
