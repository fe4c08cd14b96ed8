"""Read a little of the forcing, and refuse or warn of values that are possible but unlikely."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.raw import ACCUMULATED
from awrax.inputs.grids.domain import Domain
from awrax.inputs.units import unit_of
from awrax.inputs.weather.checks.doubts import warn_of_weather
from awrax.inputs.weather.checks.looks import cells_within, read_sample
from awrax.inputs.weather.forcing import Forcing, Source, overlap
from awrax_kernels.weather.variables import FORCING

SAMPLE_VALUES = 2**20  # decoded for one look, or one chunk where that is more
YEAR = 360  # days, in any calendar
SUNLIT = 55  # degrees of latitude, within which no month is dark


class Floor(NamedTuple):
    """What the largest value of a year surely reaches, in files that may be in another unit."""

    name: str
    least: float
    refused: tuple[float, float]
    """What is refused in a record of less than a year, and in a year. The rest is warned of."""
    doubts: Callable[[Source], bool]
    advice: str
    of_means: bool = False
    """Whether it is the largest mean over some weeks."""


def _unlabelled(source: Source) -> bool:
    return not unit_of(source.variable)


def _in_joules(source: Source) -> bool:
    return source.conversion.scale == 1e-6


def _is_accumulated(source: Source) -> bool:
    return ACCUMULATED in source.variable.attrs


_UNLABELLED = "it has no units, and looks like {}; state its unit in the file or {}"
_FLUX, _KEY = "'kg m-2 s-1' or 'm'", "[inputs.variables]"
_FLOORS = (
    Floor("precip", 0.7, (0.01, 0.01), _unlabelled, _UNLABELLED.format(_FLUX, _KEY)),
    Floor("qtot", 0.1, (0, 0), _unlabelled, _UNLABELLED.format(_FLUX, "routing.variables.runoff")),
    # 80 hPa of vapour, as pascals, is drier than any inhabited place.
    Floor("vp", 80, (0, 80), _unlabelled, _UNLABELLED.format("'hPa' or 'kPa'", _KEY)),
    Floor(
        "precip", 1, (0, 0), _is_accumulated,
        "it may be each day's mean of hourly amounts, which is 24 times too small; if so, say "
        'precip.unit = "m/h" in [inputs.variables], or "mm/h" if it is in mm', of_means=True,
    ),
    Floor(
        "solar", 2, (0, 2), _in_joules,
        "it looks like the mean of hourly amounts; give each day's sum, and check the rain too",
    ),
    Floor(
        "pet", 0.05, (0, 0.05), lambda _: True,
        "it looks like 'kg m-2 s-1' or 'm', or is negative as ERA5's is; mend its unit or sign",
    ),
    Floor("humidity", 1.5, (1.5, 1.5), lambda _: True, "it looks like a fraction, of unit '1'"),
)  # fmt: skip


def sample_cells(source: Source, domain: Domain) -> np.ndarray:
    """The cells that one look at a source takes."""
    return cells_within(SAMPLE_VALUES, source, domain)


def require_plausible(forcing: Forcing, domain: Domain, days: range) -> None:
    """Refuse a drought, dry air or darkness that only a mistaken unit explains.

    Warn of weather that the sun and the seasons make unlikely.
    """
    warned = set()
    for floor in _FLOORS:
        name = floor.name
        sources = [s for s in forcing.get(name, []) if floor.doubts(s) and overlap(s.days, days)]
        if sources and (name != "solar" or np.abs(domain.per_cell("latitude")).max() < SUNLIT):
            warned |= {name} if _require_floor(name, floor, sources, domain) else set()
    totals = [each for each in forcing.get("precip", []) if each.variable.attrs.get(ACCUMULATED)]
    if totals and "precip" not in warned:
        log.warning(
            "%s: its daily precip is an accumulation. If it is ERA5-Land's total at 00:00, it is "
            "that of the day before: say precip.shift = -1 in [inputs.variables], and otherwise "
            "precip.shift = 0", totals[0].label,
        )  # fmt: skip
    unjudged = {name: sources for name, sources in forcing.items() if name not in warned}
    warn_of_weather(unjudged, domain, days)


def _require_floor(name: str, floor: Floor, sources: list[Source], domain: Domain) -> bool:
    """Whether it gave a warning."""
    peak, low_days, last_good, label = 0.0, 0, None, ""
    negative = False  # evaporation, counted downward
    for source in sources:
        if last_good is not None and source.days.stop < last_good + YEAR:
            continue  # or a folder of daily files would be read twice
        for days, largest in _peaks(name, source, domain, floor.of_means):
            if largest >= floor.least:
                peak, low_days, last_good = 0.0, 0, days.start
                break
            negative |= name == "pet" and largest < 0
            label = label if low_days else source.label
            peak, low_days = max(peak, largest), low_days + len(days)
            if low_days >= YEAR:
                break
        if low_days >= YEAR:
            break
    if (peak > 0 or negative) and (low_days >= YEAR or last_good is None):
        what, unit = "the mean of " * floor.of_means + name, FORCING.get(name, FORCING["pet"]).unit
        problem = f"{label}: {what} never exceeds {peak:.2g} {unit} in {low_days} days: "
        problem += floor.advice
        if peak < floor.refused[low_days >= YEAR]:
            raise AwraxError(problem)
        log.warning("%s", problem)
        return True
    return False


def _peaks(
    name: str, source: Source, domain: Domain, of_means: bool
) -> Iterator[tuple[range, float]]:
    """The largest value in each stretch of a source's sample."""
    cells = domain.keep(sample_cells(source, domain))
    length = source.time_chunk * max(1, 16 // source.time_chunk)
    for start in source.days[::length]:
        days = overlap(range(start, start + length), source.days)
        values = read_sample(name, source, cells, days if source.sampling == "daily" else days[:1])
        values = np.append(values[~np.isnan(values)], 0 if np.isnan(values).all() else [])
        yield days, float(values.mean() if of_means else values.max())
