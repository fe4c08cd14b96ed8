"""Open the forcing's files, with our names for their axes."""

from collections.abc import Iterable, Iterator, Sequence

import xarray as xr

from awrax.base.calendars import STANDARD
from awrax.base.errors import blaming
from awrax.base.progress import log
from awrax.inputs.grids.files import Closer, expand, is_table, open_with_closer, with_standard_axes
from awrax.inputs.grids.time_axis import calendar_of, starts_of_closed_periods
from awrax.inputs.records.idle_keys import KeyUse
from awrax.inputs.weather.point_weather import has_observations, point_weather
from awrax.inputs.weather.stacks import is_raster, raster_stacks
from awrax.settings.config import Config

GivenForcing = xr.Dataset | Sequence[xr.Dataset]
OpenDataset = tuple[str, xr.Dataset, Closer | None]


def forcing_datasets(config: Config, given: GivenForcing | None) -> Iterator[OpenDataset]:
    """Each dataset, between its label and its closer."""
    if given is not None:
        for dataset in [given] if isinstance(given, xr.Dataset) else given:
            yield "forcing", dataset, None
        return
    patterns = config.settings.inputs.forcing
    if not patterns:
        raise config.error("inputs.forcing", "is required")
    locations = expand(config, "inputs.forcing", patterns)
    rasters = list(filter(is_raster, locations))
    tables = [each for each in locations if each not in rasters and is_table(each)]
    for location in (each for each in locations if each not in (*tables, *rasters)):
        yield location, *open_with_closer(location, unpack=False)
    yield from raster_stacks(config, rasters)
    if tables:
        yield *point_weather(config, tables), None
    elif not has_observations(config):
        KeyUse(config.settings.inputs, labels=locations, uncoded=locations).warn()


def dated_by_bounds(opened: Iterable[OpenDataset]) -> list[OpenDataset]:
    """With our names for their axes, and a climate model's values on the days that they cover."""
    datasets, late = [], []
    for label, dataset, close in opened:
        dataset = with_standard_axes(dataset)
        with blaming(label, "its time bounds cannot be read"):
            starts = starts_of_closed_periods(dataset)
        if starts is not None and calendar_of(dataset, label) != STANDARD:
            dataset = dataset.assign_coords(time=starts)
        elif starts is not None:  # observers date a day by its end, as the Bureau does rain
            late.append(label)
        if close:
            close()  # it reopens when read; a century of files cannot all stay open
        datasets.append((label, dataset, close))
    if late:
        log.warning(
            "%s: its stamps are the midnights that end its time bounds, and each value is taken as "
            "dated; to use it on the day that it covers, set time to the start of the bounds",
            late[0],
        )
    return datasets


def daily_datasets(config: Config, given: GivenForcing | None) -> list[OpenDataset]:
    """The forcing as every job takes it: daily, and under the names that the config gives."""
    return dated_by_bounds(forcing_datasets(config, given))
