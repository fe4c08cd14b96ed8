"""Files that each hold one point or a few sites, as the forcing of lumped catchments."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from awrax.base.progress import files_text, log
from awrax.inputs.formats.raw import UNNAMED, File
from awrax.inputs.grids.domain import GRID
from awrax.inputs.normalise.sites import FACTS, Register
from awrax.inputs.normalise.stations import as_one_site
from awrax.settings.config import Config

_ELEVATION = re.compile(r"(station_|surface_)?(elev(ation)?|alt(itude)?)|station_height", re.I)


def with_points_as_sites(
    config: Config, files: list[File], register: Callable[[], Register]
) -> list[File]:
    """Give a catchment dimension to each file that holds one point.

    Where the config itself describes one site, every table is of that site.
    """
    inputs, tables = config.settings.inputs, [file for file in files if file.held]
    lumped = isinstance(inputs.landscape, dict)
    points = [file for file in files if _is_point(file.dataset, lumped)]
    sites = _as_sites(register(), points) if points else {}
    only = register().only if tables else None
    for file in tables:
        own = file.dataset["catchment"].values.tolist()
        if only is not None and own[1:]:
            raise config.error("inputs.sites", f"describes one site, and {file.label} has several")
        own = own if only is None else [only or str(tables[0].dataset["catchment"].values[0])]
        facts = {}
        for name, declared in FACTS.items():
            stated = np.broadcast_to(file.dataset.coords.get(name, np.nan), len(own))
            values = [register().of(id_).get(name, k) for id_, k in zip(own, stated, strict=True)]
            facts[name] = "catchment", values, {"units": declared.unit}
        sites[file] = file.dataset.assign_coords({"catchment": own, **facts})
    return [replace(file, dataset=sites[file]) if file in sites else file for file in files]


def with_station_elevations(file: File) -> File:
    """As the coordinate `elevation`, whatever a netCDF file of stations calls them."""
    dataset = file.dataset
    facts = (k for k, v in dataset.variables.items() if v.dims in ((), ("catchment",)))
    for key in (k for k in facts if _ELEVATION.fullmatch(str(k)) and "catchment" in dataset.dims):
        return replace(file, dataset=dataset.assign_coords(elevation=dataset[key].variable))
    return file


def _is_point(dataset: xr.Dataset, lumped: bool) -> bool:
    """A grid of one cell is a point only where the landscape is no grid."""
    if "time" not in dataset.dims or "catchment" in dataset.dims:
        return False
    if not lumped and {*GRID, "x", "y"} & {*dataset.dims}:
        return False
    series = [v for v in dataset.data_vars.values() if "time" in v.dims and v.dtype.kind in "fiu"]
    sizes = {each.size // (each.sizes.get("member") or 1) for each in series}
    return sizes == {dataset.sizes["time"]}


def _as_sites(register: Register, points: list[File]) -> dict[File, xr.Dataset]:
    """Files with no id are of one site where they share a place, and repeat none of its values."""
    ids, unnamed = {}, dict[Hashable, list[File]]()
    for file in points:
        own = file.dataset.coords.get("catchment")
        listed = register.only or register.by_file.get(Path(file.label).name)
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
    sites = {file: _as_site(file.dataset, id_) for file, id_ in ids.items()}
    for file in (k for group in unnamed.values() for k in group if "member" in k.dataset.dims):
        sites[file]["catchment"].attrs[UNNAMED] = 1
    return sites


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
