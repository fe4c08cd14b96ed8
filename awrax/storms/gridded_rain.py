"""Sum each cell's daily rain, holding only one window of the forcing in each thread."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import progress
from awrax.engine.plan import TILE_CELLS
from awrax.engine.reading import Request, read_window, requests_for
from awrax.engine.tiles import make_tiles, make_windows
from awrax.engine.weather import checked
from awrax.inputs.formats.raw import Opened
from awrax.inputs.grids.domain import Domain
from awrax.inputs.job import period_of
from awrax.inputs.normalise.matching import recognised_as
from awrax.inputs.regridding.weather import regridded
from awrax.inputs.weather.checks.samples import require_plausible
from awrax.inputs.weather.forcing import Source, index_forcing, overlap, require_days
from awrax.inputs.weather.opening import GivenForcing, find_forcing
from awrax.settings.config import Config
from awrax_kernels.watertable.rain import RainSums, rain_sums
from awrax_kernels.weather.variables import FORCING

_RAIN = "precip"
FEWEST_DAYS = 30


def find_rain(config: Config, given: GivenForcing | None) -> list[Opened]:
    """The forcing's rain. No other variable is needed."""
    if not (found := find_forcing(config, given, [_RAIN])):
        known = recognised_as(_RAIN)
        raise config.error("inputs.forcing", f"no file has {_RAIN}; it is recognised as {known}")
    return found[_RAIN]


def index_rain(config: Config, found: list[Opened], domain: Domain) -> tuple[list[Source], range]:
    """The checked sources, and the days of the period."""
    forcing = index_forcing(regridded(config, {_RAIN: found}, domain), domain)
    days = period_of(config, forcing, None)
    require_days(forcing, days, config)
    require_plausible(forcing, domain, days)
    if (first := forcing[_RAIN][0]).members > 1:
        raise AwraxError(f"{first.label}: has {first.members} ensemble members; choose one")
    if len(days) < FEWEST_DAYS:
        raise config.error("period", f"has {len(days)} days of rain, and needs {FEWEST_DAYS}")
    return forcing[_RAIN], days


def sum_rain(
    sources: list[Source], days: range, domain: Domain, gaps: bool, threads: int, shown: bool
) -> RainSums:
    """With `gaps`, a missing value is left out of its cell's sums, and is not an error."""
    side = round(TILE_CELLS ** (1 / len(domain.dims)))
    shape = (side,) * len(domain.dims)
    tiles = make_tiles(domain, shape)
    layouts = {source.layout for source in sources}
    windows = {layout: make_windows(domain, tiles, shape, layout) for layout in layouts}

    def requests() -> Iterator[Request]:
        for source in (each for each in sources if overlap(each.days, days)):
            for window in windows[source.layout]:
                yield from requests_for(_RAIN, source, window, days, domain.dims, np.dtype("f4"))

    def read(request: Request) -> list[tuple[np.ndarray, RainSums]]:
        sums = []
        for share, piece in zip(request.shares, read_window(request), strict=True):
            cells = tiles[share.tile].cells[piece.columns]
            missing = np.isnan(piece.values) if gaps else False
            values = np.where(missing, 0, piece.values) if gaps else piece.values
            rain = checked(
                FORCING[_RAIN], values, piece.days, [piece], domain.keep(cells), {}, Counter()
            )
            assert isinstance(rain, np.ndarray)  # no climatology was asked for
            rain = np.where(missing, np.nan, rain) if gaps else rain
            sums.append((cells, rain_sums(rain[:, 0])))
        return sums

    totals = np.zeros((len(RainSums._fields), domain.size))
    pending = list(requests())
    with ThreadPoolExecutor(threads) as pool, progress("Rain", len(pending), shown) as report:
        # Adding in the order of the requests makes the result independent of the threads.
        for done, sums in enumerate(pool.map(read, pending), 1):
            for cells, part in sums:
                totals[:, cells] += part
            report(done, "reading")
    return RainSums(*totals)
