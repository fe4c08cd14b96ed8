"""Find gridded files, open them lazily, and give their dimensions our names."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import FORMAT_KEY
from awrax.inputs.grids.blosc import checked_store
from awrax.inputs.grids.chunks import read_in_parallel
from awrax.inputs.grids.remote import RemotePath, remote_matches
from awrax.inputs.grids.stations import SITES, site_dimension, with_lone_site, with_site_ids
from awrax.inputs.grids.time_axis import day_numbers
from awrax.settings.config import Config, is_url

Closer = Callable[[], None]
Place = Path | RemotePath

PERCENTILE = "hypsometric_percentile"
_NETCDF = (".nc", ".nc4", ".cdf")
_RASTERS = (".tif", ".tiff")
_TABLES = (".csv", ".tsv", ".txt", ".met")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_NETCDF_OPENINGS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_AXES = {
    "latitude": ("lat",),
    "longitude": ("lon", "long"),
    "time": ("valid_time", "date"),
    "member": ("ensemble", "ens", "realization", "number"),
    "catchment": ("station", "gauge", "basin", "site"),
    PERCENTILE: (),
}
_DEGREES = {"latitude": r"degrees?_?(north|N)", "longitude": r"degrees?_?(east|E)"}


def is_zarr(location: str) -> bool:
    """Whether a location is a zarr store. Only zarr is read from URLs."""
    return is_url(location) or _is_store(Path(location))


def is_table(location: str) -> bool:
    """Whether a location is to be read as text, and not as netCDF or zarr."""
    path = Path(location)
    if is_zarr(location) or path.suffix.lower() in _NETCDF:
        return False
    with blaming(location, "cannot be read"), path.open("rb") as file:
        return not file.read(4).startswith(_NETCDF_OPENINGS)


def expand(config: Config, key: str, patterns: str | Sequence[str]) -> list[str]:
    """The files and stores that file names, globs or folders stand for, here or at a URL.

    A folder stands for its netCDF files and zarr stores. Where there are none, it stands for
    those in its own folders, or else for its tables, or else for its GeoTIFFs.
    """
    listed = [patterns] if isinstance(patterns, str) else patterns
    return list(dict.fromkeys(each for one in listed for each in _expanded(config, key, one)))


def _expanded(config: Config, key: str, pattern: str) -> list[str]:
    location = config.locate(pattern)
    if not is_url(location):
        found = _stood_for(_local_matches(config, pattern))
    else:
        with blaming(location, "cannot be listed"):
            found = _stood_for(remote_matches(location, _is_store))
            if others := sorted(str(each) for each in found if not _is_store(each)):
                raise config.error(
                    key, f"{others[0]} is not a zarr store, and only those are read from URLs; "
                    "download it, or name the stores alone, as with *.zarr",
                )  # fmt: skip
    if not found:
        raise config.error(key, f"no netCDF file, zarr store or table at {location}")
    return sorted(map(str, found))


def _local_matches(config: Config, pattern: str) -> list[Path]:
    if (named := Path(config.locate(pattern))).exists():
        return [named]
    path = Path(pattern.removeprefix("file://")).expanduser()
    root = Path(path.anchor) if path.is_absolute() else config.folder
    matches = root.glob(str(path.relative_to(path.anchor)))
    return [match for match in matches if not match.name.startswith(".")]


def _stood_for(matches: Sequence[Place]) -> list[Place]:
    folders = [each for each in matches if each.is_dir() and not _is_store(each)]
    inside = _visible_in(folders)
    return (
        [*(set(matches) - set(folders)), *filter(_is_gridded, inside)]
        or list(filter(_is_gridded, _visible_in(each for each in inside if each.is_dir())))
        or [path for path in inside if path.suffix.lower() in _TABLES]
        or [path for each in folders if isinstance(each, Path) for path in _rasters_under(each)]
    )


def _rasters_under(folder: Path) -> list[Path]:
    """At any depth, as in `precip/2001/`."""
    found = (path for path in folder.rglob("*") if path.suffix.lower() in _RASTERS)
    return [path for path in found if not path.name.startswith(".")]


def _visible_in(folders: Iterable[Place]) -> list[Place]:
    return [path for each in folders for path in each.iterdir() if not path.name.startswith(".")]


def _is_store(path: Place) -> bool:
    return any((path / marker).exists() for marker in _ZARR_MARKERS)


def _is_gridded(path: Place) -> bool:
    return path.suffix.lower() in _NETCDF or _is_store(path)


def open_gridded(location: str) -> xr.Dataset:
    """Open netCDF or zarr without reading its values."""
    return open_with_closer(location, unpack=True)[0]


def open_with_closer(location: str, unpack: bool) -> tuple[xr.Dataset, Closer | None]:
    """Also return a function that closes a netCDF file, each time that reading has reopened it.

    Without `unpack`, fill values and scales are left for the reader to apply.
    """
    if not is_url(location) and not Path(location).exists():
        raise AwraxError(f"{location}: no such file")
    with blaming(location, "cannot be read as netCDF or zarr"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        warnings.filterwarnings("ignore", "Unable to decode time axis into full numpy")
        netcdf = None if is_zarr(location) else xr.backends.NetCDF4DataStore.open(location)
        dataset = xr.open_dataset(
            netcdf or checked_store(location),
            engine=None if netcdf else "zarr",
            mask_and_scale=unpack,
            decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),
            decode_timedelta=False,
            cache=False,
        )
        if not (unpack or is_url(location)):
            read_in_parallel(dataset, location, bool(netcdf))
    if FORMAT_KEY in dataset.attrs and dataset.attrs.get("status") == "unfinished":
        raise AwraxError(f"{location}: is an unfinished run; finish it with --resume")
    return dataset, netcdf.close if netcdf else None


def with_standard_axes(dataset: xr.Dataset) -> xr.Dataset:
    """Rename dimensions and coordinates that are known by another name or by CF attributes."""
    if FORMAT_KEY in dataset.attrs and {"gauge_area", "reach_area"} & set(dataset.variables):
        return dataset  # a routed run's, whose gauges and reaches are not its sites
    renames: dict[str, str] = {}
    for name in map(str, dict.fromkeys([*dataset.dims, *dataset.variables])):
        attributes = dataset[name].attrs if name in dataset.variables else {}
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
        return (
            {str(along[0]): "time"}
            if dataset["time"].ndim == len(along) == 1 and not spread
            else {}
        )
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


def days_of(array: xr.DataArray, label: str) -> np.ndarray:
    """The dates of a time axis, whatever the hour of its stamps."""
    return day_numbers(array, label).astype("datetime64[D]")
