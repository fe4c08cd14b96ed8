"""Find the dimension of a file's sites, whatever it is called, and their ids."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

SITES = "catchment"
_PLACES = "latitude", "longitude"
_SITE = "catchment|station|gauge|gage|basin|site|hru|location|point"
_ID = re.compile(rf"(({_SITE})s?_?)?(ids?|code|number|no)|({_SITE})s?", re.IGNORECASE)
_NAME = re.compile(rf"(({_SITE})s?_?)?names?", re.IGNORECASE)
_NOT_SITES = re.compile(r"x|y|z|r?lat|r?lon|lev.*|plev|height.*|depth|expver|step|.*b(ou)?nds?|nv")


def site_dimension(dataset: xr.Dataset, axes: Collection[str]) -> Hashable | None:
    """None for a grid, or a single point. `axes` are the dimensions that mean something else."""
    if SITES in dataset.dims:
        return SITES
    if {*_PLACES} & {*dataset.dims}:
        return None
    variables = dataset.variables
    timed = variables["time"].dims if "time" in variables else ()
    free = [dim for dim in dataset.dims if dim not in axes and dim not in timed]
    marked = [v.dims for k, v in variables.items() if _has_role(v) or k == SITES]
    if all(k in variables for k in _PLACES) and len({variables[k].dims for k in _PLACES}) == 1:
        marked.append(variables["latitude"].dims)
    if marked:
        return next((dims[0] for dims in marked if len(dims) == 1 and dims[0] in free), None)
    series = (v for v in dataset.data_vars.values() if "time" in v.dims and v.dtype.kind in "fiu")
    others = {dim for each in series for dim in each.dims if dim in free}
    lone = others.pop() if len(others) == 1 else None
    return None if _NOT_SITES.fullmatch(str(lone).lower()) else lone


def with_site_ids(dataset: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """With that dimension as `catchment`. Sites that have no ids are numbered from 1."""
    if dim == SITES and SITES in dataset.variables:
        return dataset
    along = {k: v for k, v in dataset.variables.items() if v.dims == (dim,)}
    ranked = [
        *(k for k, v in along.items() if _has_role(v)),
        *(k for k in along if k in (SITES, dim)),
        *(k for k in along if _ID.fullmatch(str(k))),
        *(k for k in along if _NAME.fullmatch(str(k))),
    ]
    if dim == SITES and not ranked:
        return dataset
    ids = along[ranked[0]].values if ranked else np.arange(dataset.sizes[dim]) + 1
    dataset = dataset.drop_vars([dim, SITES, *ranked[:1]], errors="ignore")
    dataset = dataset if dim == SITES else dataset.rename_dims({dim: SITES})
    return dataset.assign_coords({SITES: _as_text(ids)})


def with_lone_site(dataset: xr.Dataset) -> xr.Dataset:
    """A single time series that CF's `cf_role` names, as a list of one site."""
    roles = [k for k, v in dataset.variables.items() if _has_role(v) and not v.ndim]
    numbers = (each for each in dataset.values() if each.dtype.kind in "fiu")
    if not roles or any(len({*each.dims} - {"member"}) > 1 for each in numbers):
        return dataset
    ids = _as_text(np.atleast_1d(dataset[roles[0]].values))
    site = dataset.drop_vars([roles[0], SITES], errors="ignore")
    return as_one_site(site, ids[0])


def as_one_site(dataset: xr.Dataset, id_: str) -> xr.Dataset:
    """Give the series of one point, and its place, a dimension of sites."""
    site = dataset.copy()
    for key, variable in dataset.variables.items():
        if key in _PLACES and not variable.ndim:
            site = site.drop_vars([key]).assign_coords({key: variable.set_dims(SITES)})
        elif key in site.data_vars and "time" in variable.dims and variable.dtype.kind in "fiu":
            site[key] = variable.set_dims((*variable.dims, SITES))
    return site.assign_coords({SITES: [id_]})


def _has_role(variable: xr.Variable) -> bool:
    return str(variable.attrs.get("cf_role")).lower() in ("timeseries_id", "station_id")


def _as_text(ids: np.ndarray) -> list[str]:
    if ids.dtype.kind == "f" and (ids % 1 == 0).all():
        ids = ids.astype(np.int64)
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in ids.tolist())
    return [text.strip("\0 ") for text in texts]
