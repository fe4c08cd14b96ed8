"""Find the forcing in its files, and give it as daily variables under our names."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError, blaming
from awrax.base.garbage import without_full_collections
from awrax.base.progress import files_text, log, once_each
from awrax.inputs.advice import only
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.opening import raw_files
from awrax.inputs.formats.raw import ACCUMULATED, File, Found, Opened
from awrax.inputs.grids.time_axis import calendar_of, starts_of_closed_periods
from awrax.inputs.normalise.axes import with_our_axes
from awrax.inputs.normalise.clock import issued_at
from awrax.inputs.normalise.days import as_daily
from awrax.inputs.normalise.gaps import checked_rows
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.joining import side_by_side
from awrax.inputs.normalise.matching import Choice, Match, match_variables
from awrax.inputs.normalise.meaning import piece_of
from awrax.inputs.normalise.points import with_points_as_sites, with_station_elevations
from awrax.inputs.normalise.sites import station_register, station_variables, weather_files
from awrax.inputs.regridding.own_grid import on_own_grid
from awrax.inputs.unit_words import everyday_unit
from awrax.inputs.units import unit_of
from awrax.inputs.weather.accounts import account_for_forcing, require_forcing
from awrax.inputs.weather.choice import chosen_forcing, why_unused
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING, WEATHER

_STANDS_FOR = {"tmean": "tmax", "wind10": "wind", "dewpoint": "vp", "humidity": "vp"}
GivenForcing = xr.Dataset | Sequence[xr.Dataset]


@once_each()
@without_full_collections()
def find_forcing(
    config: Config, given: GivenForcing | None, names: Sequence[str] | None = None
) -> Found:
    """What a run needs; or those of `names` that the files hold, and with none all the weather."""
    inputs, use = config.settings.inputs, KeyUse(config.settings.inputs)
    files, stated = forcing_files(config, given, use), inputs.variables
    choose: Choice = partial(chosen_forcing, config) if names is None else partial(_asked, names)
    held = match_variables(files, stated, choose)
    require_forcing(config, files, held, choose, names is None)
    found = {}
    for name in (each for each in choose(held) if each in held):
        naming = stated.get(name) or stated.get(held[name][0].means) or Naming()
        pieces = [_piece(config, name, each, naming, files, use) for each in held[name]]
        found[name] = as_daily(FORCING[name], pieces, naming, use)
    account_for_forcing(files, held, found)
    drawn_on = {*found, *(held[name][0].means for name in found)}
    for name in (k for k in WEATHER if k in held and k not in drawn_on and names is None):
        say = log.warning if name in stated else log.info
        say("%s is in the forcing, and unused %s", name, why_unused(name, found))
    may_suit_gauges = has_observations(config) and any(each.is_table for each in files)
    use.warn_of(["stamped_at"] if may_suit_gauges else ["stamped_at", "day_start"])
    if not has_observations(config):  # or the keys may be meant for those
        use.warn()
    found = side_by_side(found, inputs.fill, station_variables(config, found))
    return on_own_grid(config, found) if inputs.own_grid and "precip" in found else found


def forcing_files(config: Config, given: GivenForcing | None, use: KeyUse) -> list[File]:
    """With our names for their axes, and a climate model's values on the days that they cover."""
    inputs, register = config.settings.inputs, cache(partial(station_register, config))
    if given is not None:
        opened: Iterable[File] = [
            File("forcing", k) for k in ([given] if isinstance(given, xr.Dataset) else given)
        ]
    elif inputs.forcing:
        locations = expand(config, "inputs.forcing", inputs.forcing)
        opened = raw_files(
            config, locations, lambda k: weather_files(use.note(k), register()), "forcing"
        )
    else:
        raise config.error("inputs.forcing", "is required")
    files, late = [], []
    for file in opened:
        file = with_our_axes(file, use)
        with blaming(file.label, "its time bounds cannot be read"):
            starts = starts_of_closed_periods(file.dataset)
        if starts is not None and calendar_of(file.dataset, file.label) != STANDARD:
            file = replace(file, dataset=file.dataset.assign_coords(time=starts))
        elif starts is not None:  # observers date a day by its end, as the Bureau does rain
            late.append(file.label)
        files.append(file)
        if file.close:
            file.close()  # it reopens when read; a century of files cannot all stay open
    if late and not any(each.shift for each in inputs.variables.values()):
        log.warning(
            "%s: its stamps are the midnights that end its time bounds, and each value is taken as "
            "dated; to use it on the day that it covers, give it shift = -1 in [inputs.variables]",
            late[0],
        )
    files = with_points_as_sites(config, files, register)
    files = list(map(with_station_elevations, files)) if inputs.stations else files
    for close in filter(None, (file.close for file in files)):
        close()
    return files


def with_fitting_entries(config: Config) -> Config:
    """For forcing other than that which `inputs.variables` was written for.

    An entry is dropped if no file has its variable. A forecast that states its start and its unit
    is read by those, and not by another product's unit, shift or running total.
    """
    inputs = config.settings.inputs
    if not (entries := dict(inputs.variables)):
        return config
    files = forcing_files(config, None, KeyUse(inputs))
    held = match_variables(files, entries, partial(chosen_forcing, config))
    for name in entries.keys() & FORCING.keys():
        if name not in held:
            del entries[name]
            continue
        file, _, (key, *_), _ = held[name][0]
        if issued_at(file.dataset[key]) is not None and unit_of(file.dataset[key]):
            entries[name] = Naming(name=entries[name].name, missing=entries[name].missing)
    if other := [k for k, entry in inputs.variables.items() if entries.get(k) != entry]:
        label = files_text(file.label for file in files)
        log.info("%s: is not read by inputs.variables for %s", label, ", ".join(other))
    return config.with_values("inputs", variables=entries)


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


def has_observations(config: Config) -> bool:
    """Whether the config names gauges or anything to assimilate."""
    settings = config.settings
    return bool(settings.calibration.streamflow) or "assimilation" in settings.model_fields_set


def _asked(names: Sequence[str], held: Collection[str]) -> list[str]:
    """Without names, all the weather but for substitutes that nothing would use."""
    wanted = (k for k in WEATHER if k in BASIC_WEATHER or k in held)
    return list(names) or [name for name in wanted if _STANDS_FOR.get(name) not in held]


def _piece(
    config: Config, name: str, match: Match, naming: Naming, files: list[File], use: KeyUse
) -> Opened:
    file, key = match.file, str(only(match.file.label, match.means, match.keys))
    piece = piece_of(file, key, FORCING[name], naming, files, use)
    is_grib = piece.array.attrs.get("GRIB_stepType") == "accum"
    is_in_metres = name == "precip" and everyday_unit(unit_of(piece.array)) == "m"
    if (is_grib or is_in_metres) and "shift" not in naming.model_fields_set and not naming.unit:
        piece = piece._replace(array=piece.array.assign_attrs({ACCUMULATED: int(is_grib)}))
    if not file.is_table:
        return piece
    # A spin-up reads the days before the period, but nothing reads those after it.
    days = piece.array["time"].values.astype("datetime64[D]")
    used = days <= np.datetime64(config.settings.period.end or days.max(), "D")
    rows = checked_rows(piece.array, FORCING[name], file.label, used, naming.running_total)
    return piece._replace(array=rows)
