"""Find in the forcing's files the variables that a run asks for."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.netcdf import Closer
from awrax.inputs.grids.time_axis import calendar_of
from awrax.inputs.names import spellings
from awrax.inputs.weather.choice import chosen_forcing, other_ways, why_unused
from awrax.inputs.weather.datasets.advice import best_guess, holdings, mending
from awrax.inputs.weather.opening import (
    NAME_IN_FILE,
    GivenForcing,
    OpenDataset,
    as_daily,
    forcing_files,
    matches_in,
)
from awrax.inputs.weather.standard_names import description_of
from awrax.settings.config import Config
from awrax_kernels.weather.variables import WEATHER


class Opened(NamedTuple):
    """A variable that has been found, and not yet checked."""

    label: str
    array: xr.DataArray
    close: Closer | None
    title: str


Found = dict[str, list[Opened]]


def find_forcing(config: Config, given: GivenForcing | None) -> Found:
    """Open the files, and pick the variables that the physics will use."""
    files = forcing_files(config, given)
    held = matches_in(config, files, partial(chosen_forcing, config))
    needed = chosen_forcing(config, held)
    unnamed = "solar" not in held and "pet" not in needed and best_guess(files, held, "solar")
    if lacking := [name for name in needed if name not in held]:
        known = ", ".join(spellings(lacking[0])) + description_of(lacking[0])
        known += other_ways(config, lacking[0])
        lines = mending(files, held, lacking + ["solar"] * bool(unnamed), {})
        raise config.error(
            "inputs.forcing",
            f"no file has {lacking[0]}; it is recognised as {known}. {holdings(files)}. Add a "
            f"file, or name the variable:\n{lines}",
        )
    if unnamed:
        log.warning(
            '%s may be the solar radiation, and is not used without inputs.variables.solar = "%s"',
            *(unnamed, unnamed),
        )
    datasets = as_daily(config, files, {name: held[name] for name in needed})
    found = variables_in(datasets, needed)
    used = {each.label for arrays in found.values() for each in arrays}
    for label in dict.fromkeys(label for label, *_ in datasets if label not in used):
        log.warning("%s: holds no forcing variable that this run asks for, and is not used", label)
    drawn_on = {*needed, *(held[name][0].means for name in needed)}
    for name in (each for each in WEATHER if each in held and each not in drawn_on):
        say = log.warning if name in config.settings.inputs.variables else log.info
        say("%s is in the forcing, and unused %s", name, why_unused(name, needed))
    return found


def variables_in(datasets: list[OpenDataset], names: Sequence[str]) -> Found:
    """Each one's arrays in `daily_datasets`, under the names that their files give them."""
    found: Found = {name: [] for name in names}
    for label, dataset, close in datasets:
        for name in (each for each in names if each in dataset.data_vars):
            array = dataset[name].rename(dataset[name].encoding.get(NAME_IN_FILE, name))
            found[name].append(Opened(label, array, close, str(dataset.attrs.get("title", ""))))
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
