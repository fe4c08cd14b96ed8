"""Take one variable from its matches to daily pieces, and say what was done on the way."""

from collections.abc import Hashable, Iterable

from awrax.base.progress import log
from awrax.inputs.names import spellings
from awrax.inputs.weather.datasets.clock import are_subdaily
from awrax.inputs.weather.datasets.leap_years import dropped_days
from awrax.inputs.weather.datasets.matching import Match
from awrax.inputs.weather.datasets.meaning import piece_of, shifted
from awrax.inputs.weather.datasets.pieces import File, Piece
from awrax.inputs.weather.datasets.points import side_by_side
from awrax.inputs.weather.datasets.subdaily import made_daily
from awrax.settings.inputs.section import Inputs
from awrax.settings.inputs.variables import Naming


def daily_pieces(
    name: str, matches: list[Match], files: list[File], inputs: Inputs
) -> tuple[list[Piece], bool]:
    """With whether any file was sub-daily."""
    naming = inputs.variables.get(name) or inputs.variables.get(matches[0].means) or Naming()
    pieces = [piece_of(match, naming, files) for match in matches]
    theirs = str(pieces[0].array.name)
    groups = _by_places(pieces) if "catchment" in pieces[0].array.indexes else [pieces]
    done, frequent, added = [], False, []
    for group in groups:
        flags = are_subdaily([each.array for each in group])
        daily = [each for each, flag in zip(group, flags, strict=True) if not flag]
        for same in _by_places(each for each, flag in zip(group, flags, strict=True) if flag):
            daily += made_daily(name, same, inputs, says=not frequent)
            frequent = True
        dropped = [] if name in inputs.fill else dropped_days(name, daily)
        added += dropped
        done.append([shifted(each, naming.shift) for each in (*daily, *dropped)])
    if not frequent and not naming.name and theirs.lower() not in map(str.lower, spellings(name)):
        log.info("%s: %s is taken as %s", pieces[0].file.label, theirs, name)
    if added:
        log.warning(
            "%s: its leap years lack 31 December, for which %s is %s",
            added[0].file.label, name, "zero" if name == "precip" else "that of the 30th",
        )  # fmt: skip
    lumped = all("catchment" in group[0].array.indexes for group in done)
    joined = side_by_side(name, done) if len(done) > 1 and lumped else None
    return [joined] if joined else [each for group in done for each in group], frequent


def _by_places(pieces: Iterable[Piece]) -> list[list[Piece]]:
    groups: dict[Hashable, list[Piece]] = {}
    for piece in pieces:
        array = piece.array
        axes = frozenset((dim, *array[dim].values.tolist()) for dim in array.dims if dim != "time")
        groups.setdefault(axes, []).append(piece)
    return list(groups.values())
