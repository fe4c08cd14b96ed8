"""The files and stores that a config's names, globs and folders stand for."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from awrax.base.errors import AwraxError, blaming
from awrax.inputs.formats.remote import RemotePath, remote_matches
from awrax.settings.config import Config, is_url

Place = Path | RemotePath
_NETCDF = (".nc", ".nc4", ".cdf")
_GRIDS = (*_NETCDF, ".grib", ".grib2", ".grb", ".grb2")
_RASTERS = (".tif", ".tiff")
_TABLES = (".csv", ".tsv", ".txt", ".met")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_NETCDF_OPENINGS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_zarr(location: str) -> bool:
    """Whether a location is a zarr store. Only zarr is read from URLs."""
    return is_url(location) or _is_store(Path(location))


def is_table(location: str) -> bool:
    """Whether a location is to be read as text, and not as netCDF or zarr."""
    is_gridded = is_zarr(location) or Path(location).suffix.lower() in _NETCDF
    return not (is_gridded or is_netcdf(location))


def is_netcdf(location: str) -> bool:
    """Whether a path is netCDF or zarr, by what it holds."""
    return is_zarr(location) or opening_of(location) in _NETCDF_OPENINGS


def is_raster(location: str) -> bool:
    return not is_url(location) and Path(location).suffix.lower() in _RASTERS


def opening_of(location: str) -> bytes:
    """A local file's first bytes, which tell its format."""
    if is_url(location) or Path(location).is_dir():
        return b""
    with blaming(location, "cannot be read"), Path(location).open("rb") as file:
        return file.read(4)


def refuse_archive(location: str) -> None:
    if opening_of(location) == b"PK\x03\x04":
        raise AwraxError(f"{location}: is a zip archive, whatever its name says; unpack it")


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
    return path.suffix.lower() in _GRIDS or _is_store(path)
