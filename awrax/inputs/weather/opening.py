"""Open the forcing's files, and give their weather as daily variables under our names."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial

import xarray as xr

from awrax.base.calendars import STANDARD
from awrax.base.errors import blaming
from awrax.base.progress import log
from awrax.inputs.formats.geotiffs.stacks import is_raster, raster_stacks
from awrax.inputs.formats.locations import expand, is_table
from awrax.inputs.formats.netcdf import Closer, open_with_closer
from awrax.inputs.grids.time_axis import calendar_of, starts_of_closed_periods
from awrax.inputs.normalise.axes import with_grid_mapping, with_standard_axes
from awrax.inputs.records.idle_keys import KeyUse
from awrax.inputs.weather.choice import chosen_forcing
from awrax.inputs.weather.datasets.advice import holdings, mending
from awrax.inputs.weather.datasets.daily import daily_pieces
from awrax.inputs.weather.datasets.matching import Choice, Matches, match_variables
from awrax.inputs.weather.datasets.pieces import File, Piece
from awrax.inputs.weather.datasets.points import with_points_as_sites
from awrax.inputs.weather.point_weather import has_observations, point_weather
from awrax.settings.config import Config
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING, WEATHER

NAME_IN_FILE = "name_in_file"
"""In a variable's encoding: what messages should call it."""
_STANDS_FOR = {"tmean": "tmax", "wind10": "wind", "dewpoint": "vp", "humidity": "vp"}

GivenForcing = xr.Dataset | Sequence[xr.Dataset]
OpenDataset = tuple[str, xr.Dataset, Closer | None]


def daily_datasets(
    config: Config, given: GivenForcing | None, names: Sequence[str] | None = None
) -> list[OpenDataset]:
    """The forcing as every job takes it: daily, and under our names.

    Each dataset has one variable, or none for a file that is not used. They are those of `names`
    that the files hold; with none, all the weather; and by default those that a run asks for.
    """
    files, choose = forcing_files(config, given), _choice(config, names)
    found = matches_in(config, files, choose)
    return as_daily(config, files, {k: found[k] for k in choose(found) if k in found})


def forcing_files(config: Config, given: GivenForcing | None) -> list[File]:
    """With our names for their axes, and a climate model's values on the days that they cover."""
    files, late = [], []
    for label, dataset, close, from_tables in _opened(config, given):
        dataset = with_grid_mapping(with_standard_axes(dataset))
        with blaming(label, "its time bounds cannot be read"):
            starts = starts_of_closed_periods(dataset)
        if starts is not None and calendar_of(dataset, label) != STANDARD:
            dataset = dataset.assign_coords(time=starts)
        elif starts is not None:  # observers date a day by its end, as the Bureau does rain
            late.append(label)
        if close:
            close()  # it reopens when read; a century of files cannot all stay open
        files.append(File(label, dataset, close, from_tables))
    if late and not any(each.shift for each in config.settings.inputs.variables.values()):
        log.warning(
            "%s: its stamps are the midnights that end its time bounds, and each value is taken as "
            "dated; to use it on the day that it covers, give it shift = -1 in [inputs.variables]",
            late[0],
        )
    files = with_points_as_sites(config, files)
    for close in filter(None, (file.close for file in files)):
        close()
    return files


def matches_in(config: Config, files: list[File], choose: Choice) -> Matches:
    """All that the files hold. A name that the config gives must be there, if it is of any use."""
    stated = config.settings.inputs.variables
    found = match_variables(files, stated, choose)
    columns = {column for file in files for column in file.columns}
    for name in (each for each in stated if each in FORCING and each not in found):
        key, theirs = f"inputs.variables.{name}", stated[name].name or name
        if name in choose({*found, name}):
            raise config.error(
                key,
                f"no file has {theirs!r}. {holdings(files)}. Correct the entry:\n"
                + mending(files, found, [name], stated),
            )
        if theirs not in columns:
            log.warning("%s: %s has no effect, since no file has %r", config.label, key, theirs)
    return found


def as_daily(config: Config, files: list[File], found: Matches) -> list[OpenDataset]:
    """What `daily_datasets` gives, for these matches."""
    inputs, datasets, frequent = config.settings.inputs, [], False
    for name, matches in found.items():
        pieces, was_frequent = daily_pieces(name, matches, files, inputs)
        datasets += [(each.file.label, _dataset_of(name, each), each.close) for each in pieces]
        frequent |= was_frequent
    used = {each.file for matches in found.values() for each in matches}
    partners = _partners(found)
    unused = (f for f in files if f not in used and not any(map(f.key_for, partners)))
    datasets += [(file.label, xr.Dataset(), None) for file in unused]
    if not any(file.from_tables for file in files):
        _warn_of_idle_keys(config, [file.label for file in files], frequent)
    return datasets


def _opened(
    config: Config, given: GivenForcing | None
) -> Iterator[tuple[str, xr.Dataset, Closer | None, bool]]:
    """Each dataset, with its label, its closer, and whether it was made from tables."""
    if given is not None:
        for dataset in [given] if isinstance(given, xr.Dataset) else given:
            yield "forcing", dataset, None, False
        return
    patterns = config.settings.inputs.forcing
    if not patterns:
        raise config.error("inputs.forcing", "is required")
    locations = expand(config, "inputs.forcing", patterns)
    rasters = list(filter(is_raster, locations))
    tables = [each for each in locations if each not in rasters and is_table(each)]
    for location in (each for each in locations if each not in (*tables, *rasters)):
        yield location, *open_with_closer(location, unpack=False), False
    for stack in raster_stacks(config, rasters):
        yield *stack, False
    if tables:
        yield *point_weather(config, tables), None, True


def _choice(config: Config, names: Sequence[str] | None) -> Choice:
    if names is None:
        return partial(chosen_forcing, config)
    return (lambda _: list(names)) if names else _all_weather


def _all_weather(held: Collection[str]) -> list[str]:
    """But for substitutes that nothing would use."""
    wanted = (k for k in WEATHER if k in BASIC_WEATHER or k in held)
    return [name for name in wanted if _STANDS_FOR.get(name) not in held]


def _partners(found: Matches) -> set[str]:
    """The variables that those found are made with."""
    firsts = [matches[0] for matches in found.values()]
    lengths = (q.mean_over for each in firsts for _, q in each.file.entries[each.keys[0]])
    return set(filter(None, [*lengths, *(each.northward for each in firsts)]))


def _dataset_of(name: str, piece: Piece) -> xr.Dataset:
    array = piece.array.copy(deep=False)
    array.encoding = array.encoding | {NAME_IN_FILE: array.name}
    return array.to_dataset(name=name).assign_attrs(piece.file.dataset.attrs)


def _warn_of_idle_keys(config: Config, labels: list[str], frequent: bool) -> None:
    inputs = config.settings.inputs
    for key in (each for each in ("day_start", "stamped_at") if getattr(inputs, each)):
        if not frequent:
            log.warning("%s: inputs.%s has no effect on daily weather", labels[0], key)
    if not has_observations(config):
        KeyUse(inputs, labels=labels, uncoded=labels, zoned=frequent).warn()
