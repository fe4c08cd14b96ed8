"""Open the forcing's files, and find in them the variables that a run asks for."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.inputs.grids.files import Closer, expand, is_table, open_with_closer, with_standard_axes
from awrax.inputs.grids.time_axis import calendar_of, rising_days, starts_of_closed_periods
from awrax.inputs.names import gives_way, recognise, spellings
from awrax.inputs.records.idle_keys import KeyUse
from awrax.inputs.weather.point_weather import has_observations, point_weather
from awrax.inputs.weather.standard_names import described_as, description_of
from awrax.settings.config import Config
from awrax_kernels.awral.variables import FORCING, WEATHER, required_forcing

GivenForcing = xr.Dataset | Sequence[xr.Dataset]


class Opened(NamedTuple):
    """A variable that has been found, and not yet checked."""

    label: str
    array: xr.DataArray
    close: Closer | None
    title: str


Found = dict[str, list[Opened]]
OpenDataset = tuple[str, xr.Dataset, Closer | None]


def find_forcing(config: Config, given: GivenForcing | None) -> Found:
    """Open the files, and pick the variables that the physics will use."""
    physics, settings = config.physics, config.settings
    asked = {*required_forcing(physics), *settings.model.observed, *settings.groundwater.fields}
    needed = [name for name in FORCING if name in asked]
    datasets = dated_by_bounds(forcing_datasets(config, given))
    found = variables_in(datasets, [k for k in FORCING if k in WEATHER or k in asked], needed)
    used = {each.label for arrays in found.values() for each in arrays}
    for label in dict.fromkeys(label for label, *_ in datasets if label not in used):
        log.warning("%s: holds no forcing variable that this run asks for, and is not used", label)
    if lacking := [name for name in needed if not found[name]]:
        for label, array, *_ in found["precip"][:1]:  # hourly files have no daily extremes
            if "time" in array.indexes:
                rising_days(array, label, calendar_of(array, label))
        known = ", ".join(spellings(lacking[0])) + description_of(lacking[0])
        raise config.error(
            "inputs.forcing", f"no file has {lacking[0]}; it is recognised as {known}"
        )
    if found["wind"] and physics.mapped_wind == "as given":
        needed.append("wind")
    for name in WEATHER:
        if found[name] and name not in needed:
            log.info('%s is in the forcing, and unused without model.observed = ["%s"]', name, name)
    return {name: arrays for name, arrays in found.items() if name in needed}


def variables_in(datasets: list[OpenDataset], names: Sequence[str], needed: Sequence[str]) -> Found:
    """By their names. Those that are `needed` are also sought by `standard_name`."""
    found: Found = {name: [] for name in names}
    for label, dataset, close in datasets:
        for name, array in recognise(dataset, found, label).items():
            found[name].append(Opened(label, array, close, _title(dataset)))
    for name in needed:
        preferred = [each for each in found[name] if not gives_way(str(each.array.name))]
        found[name] = preferred or found[name] or list(_described(datasets, name))
    return found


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
    tables = [location for location in locations if is_table(location)]
    for location in (each for each in locations if each not in tables):
        yield location, *open_with_closer(location, unpack=False)
    if tables:
        yield *point_weather(config, tables), None
    elif not has_observations(config):
        KeyUse(config.settings.inputs, labels=locations, uncoded=locations).warn()


def forcing_calendar(found: Found) -> Calendar:
    """The calendar that all of the forcing is on."""
    dated = [each for arrays in found.values() for each in arrays if "time" in each.array.coords]
    examples = {calendar_of(each.array, each.label): each for each in dated}
    if len(examples) > 1:
        (first, one), (second, other), *_ = examples.items()
        raise AwraxError(
            f"{other.label}: {other.array.name} has the {second.name!r} calendar, and "
            f"{one.array.name} in {one.label} has the {first.name!r} one; convert one to the "
            "other with xarray's convert_calendar"
        )
    return next(iter(examples), STANDARD)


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


def _described(datasets: list[OpenDataset], name: str) -> Iterator[Opened]:
    for label, dataset, close in datasets:
        if len(arrays := described_as(dataset, name)) > 1:
            both = " and ".join(str(array.name) for array in arrays)
            raise AwraxError(f"{label}: {both} are both {name} by standard_name; name one {name}")
        yield from (Opened(label, array, close, _title(dataset)) for array in arrays)


def _title(dataset: xr.Dataset) -> str:
    return str(dataset.attrs.get("title", ""))
