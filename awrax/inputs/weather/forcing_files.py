"""Find in the forcing's files the variables that a run asks for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.grids.files import Closer
from awrax.inputs.grids.time_axis import calendar_of, rising_days
from awrax.inputs.names import gives_way, recognise, spellings
from awrax.inputs.weather.choice import chosen_forcing
from awrax.inputs.weather.opening import GivenForcing, OpenDataset, daily_datasets
from awrax.inputs.weather.standard_names import described_as, description_of
from awrax.settings.config import Config
from awrax_kernels.awral.variables import FORCING, WEATHER


class Opened(NamedTuple):
    """A variable that has been found, and not yet checked."""

    label: str
    array: xr.DataArray
    close: Closer | None
    title: str


Found = dict[str, list[Opened]]


def find_forcing(config: Config, given: GivenForcing | None) -> Found:
    """Open the files, and pick the variables that the physics will use."""
    datasets = daily_datasets(config, given)
    usual = chosen_forcing(config, FORCING)
    found = variables_in(datasets, [k for k in FORCING if k in WEATHER or k in usual], usual)
    needed = chosen_forcing(config, [name for name, arrays in found.items() if arrays])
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


def _described(datasets: list[OpenDataset], name: str) -> Iterator[Opened]:
    for label, dataset, close in datasets:
        if len(arrays := described_as(dataset, name)) > 1:
            both = " and ".join(str(array.name) for array in arrays)
            raise AwraxError(f"{label}: {both} are both {name} by standard_name; name one {name}")
        yield from (Opened(label, array, close, _title(dataset)) for array in arrays)


def _title(dataset: xr.Dataset) -> str:
    return str(dataset.attrs.get("title", ""))
