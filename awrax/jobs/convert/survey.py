"""Find the variables, cells and days that a conversion holds. No weather is read here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from awrax.base.calendars import Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.raw import Found, Opened
from awrax.inputs.grids.domain import (
    GRID,
    LUMPED,
    Domain,
    axis_values,
    nearest,
    require_same_spacing,
)
from awrax.inputs.job import common_days, members_in
from awrax.inputs.normalise.matching import recognised_as
from awrax.inputs.weather.forcing import Forcing, Layouts, index_variable, is_composite
from awrax.inputs.weather.opening import find_forcing, forcing_calendar
from awrax.jobs.convert.onto import onto_cells
from awrax.settings.config import Config
from awrax_kernels.core.variables import unknown_name
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING

_REGRID = "regrid the files with --onto LANDSCAPE"


@dataclass(frozen=True)
class Survey:
    forcing: Forcing
    domain: Domain
    """Every cell that all of the files have."""
    days: range
    calendar: Calendar
    members: int


def survey(config: Config, variables: Sequence[str], onto: bool = False) -> Survey:
    """Of the config's forcing and period. With no `variables`, of all the daily weather.

    With `onto`, it is regridded to the config's catchments or landscape.
    """
    for name in (each for each in variables if each not in FORCING):
        raise AwraxError(unknown_name("variable", name, FORCING))
    found = _find(config, variables)
    calendar = forcing_calendar(found)
    for name in [each for each in found if _is_sparse(each, found[each], calendar)]:
        label = found.pop(name)[0].label
        problem = f"{label}: {name} is not daily; list its files beside the store in inputs.forcing"
        if variables or not found:
            raise AwraxError(problem)
        log.warning("%s", problem)
    if onto:
        found, domain = onto_cells(config, found)
    else:
        domain = _common_domain([each for arrays in found.values() for each in arrays])
    layouts: Layouts = {}
    forcing = {
        name: index_variable(FORCING[name], arrays, domain, "daily", layouts, calendar=calendar)
        for name, arrays in found.items()
    }
    members = members_in({name: each[0].members for name, each in forcing.items()}, config.label)
    return Survey(forcing, domain, _days(config, forcing, calendar), calendar, members)


def _find(config: Config, variables: Sequence[str]) -> Found:
    found = find_forcing(config, None, [name for name in FORCING if name in variables])
    for name in (each for each in variables or ["precip"] * (not found) if each not in found):
        raise AwraxError(
            f"{', '.join(config.settings.inputs.forcing[:3])}: no file has "
            f"{name if variables else 'weather'}; {name} is recognised as {recognised_as(name)}"
        )
    return found


def _is_sparse(name: str, arrays: list[Opened], calendar: Calendar) -> bool:
    if name in BASIC_WEATHER:
        return False
    timeless = all("time" not in each.array.coords for each in arrays)
    return timeless or is_composite(name, arrays, calendar)


def _common_domain(files: list[Opened]) -> Domain:
    first = files[0]
    dims = LUMPED if "catchment" in first.array.dims else GRID
    kept, largest = {}, {}
    for dim in dims:
        ours = _axis(first, dim, first)
        kept[dim], largest[dim] = np.ones(len(ours), bool), len(ours)
        for other in files[1:]:
            theirs = _axis(other, dim, first)
            largest[dim] = max(largest[dim], len(theirs))
            if not np.array_equal(ours, theirs):
                kept[dim] &= _shared(dim, ours, theirs, other, first)
            if not kept[dim].any():
                advice = "" if dims == LUMPED else f"; {_REGRID}"
                raise AwraxError(
                    f"{other.label}: has no {dim} in common with {first.label} and the files "
                    f"before it{advice}"
                )
    coords = xr.Dataset(coords={dim: _axis(first, dim, first) for dim in dims})
    for name, axis in first.array.coords.items():
        if axis.dims == LUMPED and name != "catchment" and axis.dtype.kind == "f":
            described = {k: axis.attrs[k] for k in ("units", "long_name") if k in axis.attrs}
            coords.coords[name] = LUMPED, axis.values, {"long_name": name} | described
    coords = coords.isel(kept)
    shape = tuple(coords.sizes[dim] for dim in dims)
    if shape != tuple(largest.values()):
        sizes = (" x ".join(map(str, each)) for each in (shape, largest.values()))
        log.warning("only the cells that every file has are kept: %s, of up to %s", *sizes)
    return Domain(dims, coords, tuple(np.indices(shape).reshape(len(dims), -1)))


def _axis(file: Opened, dim: str, first: Opened) -> np.ndarray:
    if dim not in file.array.indexes or not file.array.sizes[dim]:
        needs = "needs latitude and longitude dimensions, or a catchment dimension"
        why = f"it {needs}" if file is first else f"{first.label} has one"
        advice = f". If it is on another kind of grid, {_REGRID}" * (file.array.ndim > 2)
        raise AwraxError(f"{file.label}: {file.array.name} has no {dim} dimension; {why}{advice}")
    return axis_values(file.array[dim], file.label)


def _shared(
    dim: str, ours: np.ndarray, theirs: np.ndarray, other: Opened, first: Opened
) -> np.ndarray:
    if dim == "catchment":
        return np.isin(ours, theirs)
    require_same_spacing(dim, ours, theirs, other.label, f"that of {first.label}", _REGRID)
    return nearest(ours, theirs) >= 0


def _days(config: Config, forcing: Forcing, calendar: Calendar) -> range:
    """Within what a run could cover: beyond a record's end, a gap might be filled for years."""
    period = config.settings.period
    leading = {name: each for name, each in forcing.items() if name in BASIC_WEATHER}
    records, common, spans = common_days(config, leading or forcing)
    first = int(calendar.first_from(period.start)) if period.start else common[0]
    last = calendar.last_until(period.end) if period.end else common[-1]
    for day in (each for each in (first, last) if each not in common):
        raise AwraxError(f"{calendar.text(day)} is outside the files' days: {spans}")
    if last < first:
        raise AwraxError(
            f"the {calendar.name!r} calendar has no day from {period.start} to {period.end}"
        )
    if len(set(records.values())) > 1 and not (period.start and period.end):
        log.warning("only the days that every variable has are kept: %s", spans)
    return range(first, last + 1)
