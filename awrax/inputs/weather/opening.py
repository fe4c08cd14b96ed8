"""Find the forcing in its files, and give it as daily variables under our names."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cache, partial

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import files_text, listed, log, once_each
from awrax.inputs.advice import naming_lines, only
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.opening import raw_files
from awrax.inputs.formats.raw import ACCUMULATED, File, Found, Opened
from awrax.inputs.grids.time_axis import calendar_of, starts_of_closed_periods
from awrax.inputs.names import SURE, resembles, split_unit
from awrax.inputs.normalise.axes import with_our_axes
from awrax.inputs.normalise.columns import account
from awrax.inputs.normalise.days import as_daily
from awrax.inputs.normalise.gaps import checked_rows
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.joining import side_by_side
from awrax.inputs.normalise.matching import Choice, Match, Matches, match_variables, recognised_as
from awrax.inputs.normalise.meaning import piece_of
from awrax.inputs.normalise.points import with_points_as_sites
from awrax.inputs.normalise.sites import read_register, weather_files
from awrax.inputs.regridding.own_grid import on_own_grid
from awrax.inputs.units import converts
from awrax.inputs.weather.choice import chosen_forcing, other_ways, why_unused
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING, WEATHER

_STANDS_FOR = {"tmean": "tmax", "wind10": "wind", "dewpoint": "vp", "humidity": "vp"}
GivenForcing = xr.Dataset | Sequence[xr.Dataset]


@once_each()
def find_forcing(
    config: Config, given: GivenForcing | None, names: Sequence[str] | None = None
) -> Found:
    """What a run needs; or those of `names` that the files hold, and with none all the weather."""
    inputs, use = config.settings.inputs, KeyUse(config.settings.inputs)
    files, stated = forcing_files(config, given, use), inputs.variables
    choose: Choice = partial(chosen_forcing, config) if names is None else partial(_asked, names)
    held = match_variables(files, stated, choose)
    _require(config, files, held, choose, names is None)
    found = {}
    for name in (each for each in choose(held) if each in held):
        naming = stated.get(name) or stated.get(held[name][0].means) or Naming()
        pieces = [_piece(config, name, each, naming, files, use) for each in held[name]]
        found[name] = as_daily(FORCING[name], pieces, naming, use)
    _account(files, held, found)
    drawn_on = {*found, *(held[name][0].means for name in found)}
    for name in (k for k in WEATHER if k in held and k not in drawn_on and names is None):
        say = log.warning if name in stated else log.info
        say("%s is in the forcing, and unused %s", name, why_unused(name, found))
    use.warn_of(
        ["stamped_at"]
        + ["day_start"] * (not has_observations(config) or all(k.held is None for k in files))
    )
    if not has_observations(config):  # or the keys may be meant for those
        use.warn()
    found = side_by_side(found, inputs.fill)
    return on_own_grid(config, found) if inputs.own_grid and "precip" in found else found


def forcing_files(config: Config, given: GivenForcing | None, use: KeyUse) -> list[File]:
    """With our names for their axes, and a climate model's values on the days that they cover."""
    inputs, register = config.settings.inputs, cache(partial(read_register, config))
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
    for close in filter(None, (file.close for file in files)):
        close()
    return files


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
    if file.held is None:
        is_unshifted = "shift" not in naming.model_fields_set and not naming.unit
        if is_unshifted and piece.array.attrs.get("GRIB_stepType") == "accum":
            return piece._replace(array=piece.array.assign_attrs({ACCUMULATED: 1}))
        return piece
    # A spin-up reads the days before the period, but nothing reads those after it.
    days = piece.array["time"].values.astype("datetime64[D]")
    used = days <= np.datetime64(config.settings.period.end or days.max(), "D")
    return piece._replace(array=checked_rows(piece.array, FORCING[name], file.label, used))


def _require(
    config: Config, files: list[File], held: Matches, choose: Choice, is_run: bool
) -> None:
    """A name that the config gives must be there if it is of any use, and so must a run's needs."""
    stated, needed = config.settings.inputs.variables, choose(held)
    label = files_text(file.label for file in files)
    series = {
        key: str(file.attrs.get(key, {}).get("units", "")) for file in files for key in file.series
    }
    if all(file.held is not None for file in files):
        holdings = f"{label} was read; its columns are {listed([*series], 40)}"
    else:
        described = [f"{key} ({unit or 'no unit'})" for key, unit in series.items()]
        holdings = f"The files hold {listed(described, 24) or 'nothing over time'}"
    for name in (each for each in stated if each in FORCING and each not in held):
        key, theirs = f"inputs.variables.{name}", stated[name].name or name
        if name in choose({*held, name}):
            guess = [
                *get_close_matches(theirs, [*series][:1000], 1),
                _best_guess(files, held, name),
            ][0]
            lines = naming_lines([name], {name: guess})
            raise config.error(
                key, f"no file has {theirs!r}. {holdings}. Correct the entry:{lines}"
            )
        log.warning("%s: %s has no effect, since no file has %r", config.label, key, theirs)
    sunny = (
        is_run and "solar" not in held and "pet" not in needed and _best_guess(files, held, "solar")
    )
    if is_run and (lacking := [name for name in needed if name not in held]):
        names = [k for k in FORCING if k in lacking or (k == "solar" and (sunny or not held))]
        raise config.error(
            "inputs.forcing",
            f"no file has {lacking[0]}; it is recognised as {recognised_as(lacking[0])}"
            f"{other_ways(config, lacking[0])}. {holdings}. Add a file, or name the variable:"
            + naming_lines(names, {name: _best_guess(files, held, name) for name in names}),
        )
    if sunny:
        log.warning(
            '%s may be the solar radiation, and is not used without inputs.variables.solar = "%s"',
            sunny,
            sunny,
        )


def _best_guess(files: list[File], held: Matches, name: str) -> str | None:
    """An unclaimed variable whose words suggest `name`, and whose unit allows it."""
    claimed = {key for matches in held.values() for each in matches for key in each.keys}
    for key, file in {k: each for each in files for k in each.series[:1000]}.items():
        unit = str(file.attrs.get(key, {}).get("units", split_unit(key)[1]))
        if (
            key not in claimed
            and resembles(name, f"{key} {file.words(key)}")
            and converts(unit, FORCING[name])
        ):
            return key
    return None


def _account(files: list[File], held: Matches, found: Found) -> None:
    """Files that are alike share their lines."""
    for name in found:
        file, rank, (key, *_), means = held[name][0]
        if rank > SURE and means == name:
            log.info("%s: %s is taken as %s", file.label, key, name)
    alike, used = defaultdict(list), {file.label for file in files if file.read}
    for file in files:
        if file.read or file.label not in used:
            alike[tuple(file.series), tuple(file.read.items())].append(file.label)
    for (series, read), labels in alike.items():
        if read:
            account(files_text(labels), series, dict(read))
        else:
            log.warning(
                "%s: holds no weather that this job asks for (%s), and is not used",
                files_text(labels),
                listed([*series], 24),
            )
