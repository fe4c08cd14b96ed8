"""Say what the forcing lacks, with a remedy, and what in its files is not read."""

from collections import defaultdict
from collections.abc import Collection
from difflib import get_close_matches

from awrax.base.progress import files_text, listed, log
from awrax.inputs.accounting import account
from awrax.inputs.advice import naming_lines
from awrax.inputs.formats.raw import File, Found
from awrax.inputs.names import SURE, resembles, split_unit
from awrax.inputs.normalise.matching import Choice, Matches, recognised_as
from awrax.inputs.units import converts
from awrax.inputs.vocabulary import PARTS_OF_PRECIP
from awrax.inputs.weather.choice import other_ways
from awrax.settings.config import Config
from awrax_kernels.weather.variables import FORCING

_MOST_COMPARED = 1000  # names


def require_forcing(
    config: Config, files: list[File], held: Matches, choose: Choice, is_run: bool
) -> None:
    """A name that the config gives must be there if it is of any use, and so must a run's needs."""
    stated, needed = config.settings.inputs.variables, choose(held)
    label = files_text(file.label for file in files)
    series = {
        key: str(file.attrs.get(key, {}).get("units", "")) for file in files for key in file.series
    }
    if all(file.is_table for file in files):
        holdings = f"{label} was read; its columns are {listed([*series], 40)}"
    else:
        described = [f"{key} ({unit or 'no unit'})" for key, unit in series.items()]
        holdings = f"The files hold {listed(described, 24) or 'nothing over time'}"
    for name in (each for each in stated if each in FORCING and each not in held):
        key, theirs = f"inputs.variables.{name}", stated[name].name or name
        if name in choose({*held, name}):
            close = get_close_matches(theirs, [*series][:_MOST_COMPARED], 1)
            lines = naming_lines(
                [name], {name: close[0] if close else _best_guess(files, held, name)}
            )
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
            sunny, sunny,
        )  # fmt: skip


def _best_guess(files: list[File], held: Matches, name: str) -> str | None:
    """An unclaimed variable whose words suggest `name`, and whose unit allows it."""
    claimed = {key for matches in held.values() for each in matches for key in each.keys}
    for key, file in {k: each for each in files for k in each.series[:_MOST_COMPARED]}.items():
        unit = str(file.attrs.get(key, {}).get("units", split_unit(key)[1]))
        if (
            key not in claimed
            and resembles(name, f"{key} {file.words(key)}")
            and converts(unit, FORCING[name])
        ):
            return key
    return None


def account_for_forcing(files: list[File], held: Matches, found: Found) -> None:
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
            _warn_of_parts(files_text(labels), series, dict(read))
            account(files_text(labels), series, dict(read))
        else:
            log.warning(
                "%s: holds no weather that this job asks for (%s), and is not used",
                files_text(labels),
                listed([*series], 24),
            )


def _warn_of_parts(label: str, series: Collection[str], read: Collection[str]) -> None:
    taken = {key.lower() for key in read}
    rest = {part for parts in PARTS_OF_PRECIP if parts & taken for part in parts}
    for other in (key for key in series if key.lower() in rest and key not in read):
        log.warning(
            "%s: %s is the rest of the precipitation, and is not read; add the two into one "
            "variable", label, other,
        )  # fmt: skip
