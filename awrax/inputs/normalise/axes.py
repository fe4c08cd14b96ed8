"""Give a file's dimensions and coordinates our names."""

import re
from collections.abc import Hashable
from dataclasses import replace
from datetime import timedelta

import numpy as np
import xarray as xr

from awrax.base.formats import FORMAT_KEY
from awrax.inputs.formats.raw import ZONE, File
from awrax.inputs.grids.domain import PERCENTILE
from awrax.inputs.grids.lazy import flattened
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.stations import SITES, site_dimension, with_lone_site, with_site_ids
from awrax.settings.inputs.variables import Naming

_AXES = {
    "latitude": ("lat",),
    "longitude": ("lon", "long"),
    "time": ("valid_time", "date"),
    "member": ("ensemble", "ens", "realization", "number"),
    "catchment": ("station", "gauge", "basin", "site"),
    PERCENTILE: (),
}
_ZONED = re.compile(r"since .*(?:\d:\d\d[\d:.]* ?|\d )([-+]\d\d?):?(\d\d)?$")
_DEGREES = {"latitude": r"degrees?_?(north|N)", "longitude": r"degrees?_?(east|E)"}


def with_our_axes(file: File, use: KeyUse) -> File:
    """By the config's `date` and `id`, and then as `with_standard_axes` does."""
    if file.is_table:
        return file
    dataset = file.dataset
    for key, axis in ("date", "time"), ("id", "catchment"):
        given = use.inputs.variables.get(key, Naming()).name
        if given in dataset.variables and dataset[given].ndim == 1:
            use.effects.add(key)
            along = dataset[given].dims[0]
            dataset = dataset.assign_coords({along: dataset[given].variable})
            dataset = dataset.drop_vars({axis} - {along}, errors="ignore").rename({along: axis})
    return replace(file, dataset=with_grid_mapping(with_standard_axes(dataset)))


def with_standard_axes(dataset: xr.Dataset) -> xr.Dataset:
    """Rename dimensions and coordinates that are known by another name or by CF attributes."""
    if FORMAT_KEY in dataset.attrs and {"gauge_area", "reach_area"} & set(dataset.variables):
        return dataset  # a routed run's, whose gauges and reaches are not its sites
    dataset, renames = _in_own_zone(_with_valid_times(dataset)), dict[str, str]()
    for name in map(str, dict.fromkeys([*dataset.dims, *dataset.variables])):
        attributes = dataset.variables[name].attrs if name in dataset.variables else {}
        for axis, others in _AXES.items():
            known = name.lower() in (axis, *others) or attributes.get("standard_name") == axis
            if name in dataset.dims and axis in _DEGREES:
                known = known or re.fullmatch(_DEGREES[axis], str(attributes.get("units")))
            if known and axis not in (*dataset.dims, *dataset.variables, *renames.values()):
                renames[name] = axis
    renamed = dataset.rename(renames)
    if swaps := _grid_dimensions(renamed):
        renamed, renames = renamed.swap_dims(swaps), renames | swaps
    if dated := _time_dimension(renamed):
        renamed = renamed.swap_dims(dated) if "time" in renamed else renamed.rename(dated)
        renames |= dated
    if sites := site_dimension(renamed, _AXES):
        renamed = with_site_ids(renamed.rename(_site_places(renamed, sites)), sites)
        renames[str(sites)] = SITES
    else:
        renamed = with_lone_site(renamed)
    for variable in renamed.variables.values():
        chunks = variable.encoding.get("preferred_chunks", {})
        by_axis = {renames.get(dim, dim): size for dim, size in chunks.items()}
        variable.encoding = variable.encoding | {"preferred_chunks": by_axis}
    return renamed.set_coords([axis for axis in _AXES if axis in renamed.data_vars])


def _with_valid_times(dataset: xr.Dataset) -> xr.Dataset:
    """One axis from WRF's `Times`, or from cfgrib's forecasts and their steps."""
    if (written := dataset.variables.get("Times")) is not None and written.dtype.kind == "S":
        stamps = np.char.replace(written.values.astype(str), "_", "T").astype("datetime64[s]")
        return dataset.drop_vars(["Times", "XTIME"], errors="ignore").assign_coords(
            {written.dims[0]: stamps}
        )
    if not {"step", "valid_time"} <= dataset.variables.keys() or "valid_time" in dataset.dims:
        return dataset
    valid = dataset.variables["valid_time"]
    along = {str(dim): valid.sizes[dim] for dim in valid.dims}
    series = {k: v.variable for k, v in dataset.items() if along.keys() <= {*v.dims} and v.ndim}
    unused = [*series, "time", "step", "valid_time"]
    places = dataset.drop_dims(along).drop_vars(unused, errors="ignore")
    flat = {key: flattened(each, along, "time") for key, each in series.items()}
    return places.assign(flat).assign_coords(time=np.ravel(valid.values))


def _in_own_zone(dataset: xr.Dataset) -> xr.Dataset:
    """xarray moves times whose units state a zone to UTC, which may be on another day."""
    for name, variable in dataset.variables.items():
        if found := _ZONED.search(str(variable.encoding.get("units"))):
            hours = int(found[1]) + np.copysign(int(found[2] or 0) / 60, float(found[1]))
            shift = timedelta(hours=hours)
            moved = variable.values + (
                np.timedelta64(shift) if variable.dtype.kind == "M" else shift
            )
            dataset = dataset.assign({name: (variable.dims, moved, variable.attrs)})
            dataset = dataset.assign_coords({ZONE: hours})
    return dataset


def _grid_dimensions(dataset: xr.Dataset) -> dict[str, str]:
    """The dimensions of `latitude(y)` and `longitude(x)`, where those are the file's only axes."""
    axes = [axis for axis in _DEGREES if axis in dataset.variables and dataset[axis].ndim == 1]
    along = {str(dataset[axis].dims[0]): axis for axis in axes}
    bare = not any(dim in dataset.variables or dim in _AXES for dim in along)
    return along if len(along) == 2 and bare else {}


def _time_dimension(dataset: xr.Dataset) -> dict[str, str]:
    """The one dimension that holds dates, where none is called time."""
    if "time" in dataset.dims:
        return {}
    if "time" in dataset.variables:
        along = [dim for dim in dataset["time"].dims if dim not in (*_AXES, *dataset.variables)]
        spread = any(dataset[k].dims == tuple(along) for k in _DEGREES if k in dataset.variables)
        is_axis = dataset["time"].ndim == len(along) == 1 and not spread
        return {str(along[0]): "time"} if is_axis else {}
    dated = [
        str(dim)
        for dim, index in dataset.indexes.items()
        if index.dtype.kind == "M" or isinstance(index, xr.CFTimeIndex)
    ]
    return {dated[0]: "time"} if len(dated) == 1 else {}


def _site_places(dataset: xr.Dataset, sites: Hashable) -> dict[Hashable, str]:
    """The sites' latitudes and longitudes, where only their units show what they are."""
    units = {
        k: str(v.attrs.get("units")) for k, v in dataset.variables.items() if v.dims == (sites,)
    }
    found = {
        axis: name
        for axis, pattern in _DEGREES.items()
        for name, unit in units.items()
        if axis not in dataset.variables and re.fullmatch(pattern, unit)
    }
    return {name: axis for axis, name in found.items()}


def with_grid_mapping(dataset: xr.Dataset) -> xr.Dataset:
    """Make a file's projection a coordinate, so that it stays with each of its variables."""
    variables = dataset.variables
    named = {str(each.attrs.get("grid_mapping")) for each in variables.values()}
    mappings = [
        name
        for name, each in variables.items()
        if each.size == 1 and (name in named or {"grid_mapping_name", "crs_wkt"} & {*each.attrs})
    ]
    if not mappings:
        return dataset
    own = {dim: 0 for name in mappings for dim in variables[name].dims if dim not in _AXES}
    return dataset.isel(own).set_coords(mappings)
