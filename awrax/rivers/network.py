"""A config's rivers, ready for the kernel.

The kernel's reaches are *segments*: a reach is cut into as many as a wave needs steps to cross it,
and a lake or a measured flow is one more at its foot.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import listed, log, warn_of
from awrax.inputs.grids.domain import Domain
from awrax.inputs.normalise.columns import account_for
from awrax.inputs.reaches import KM2, Gauges, Reaches, Rivers
from awrax.rivers.columns import COLUMNS
from awrax.rivers.outside import NOTABLE, unmodelled
from awrax.rivers.places import Places, area_doubts, read_places
from awrax.rivers.table import on_reaches, table_reaches
from awrax.rivers.upscaling import raster_reaches
from awrax.rivers.works import read_demands, read_lakes
from awrax.settings.config import Config
from awrax.settings.routing import Routing
from awrax_kernels.routing import Channels, Network, manning_wave
from awrax_kernels.routing.basin import Basin, scheduled
from awrax_kernels.routing.network import inherit
from awrax_kernels.routing.step import DAY

USUAL_SLOPE, LEAST_SLOPE = 1e-3, 1e-4
WIDTH_AT_UNIT_FLOW = 7.2  # m; it grows with the square root of flow
LEAST_AREA = 1.0  # km2, for the channel of a reach that no land is known to feed
CELERITIES = (0.1, 10.0)  # m/s, the range of Manning's estimate
MOST_SEGMENTS = 512


def read_rivers(
    config: Config, domain: Domain, areas: Mapping[str, float], measured: pd.DataFrame
) -> Rivers:
    """`areas` has any km2 that lumped weather states, and `measured` a column for each inflow."""
    settings, places = config.settings.routing, read_places(config)
    if settings.reaches:
        reaches, located, doubts = table_reaches(config, domain, areas), {}, list[str]()
        for key, each in places.items():
            located[key], own = on_reaches(config, reaches, each)
            doubts += own
    else:
        reaches, located, doubts = raster_reaches(config, domain, areas, places)
    _warn_of_idle_names(config, reaches, places)
    area, none = reaches.upstream_area(), np.zeros(0, int)
    for key, each in places.items():
        doubts += area_doubts(each, area[located[key]])
    gauged = located.get("gauges", none)
    inlet, replaces = _inlets(config, reaches, places.get("gauges"), gauged, measured)
    channels, width = _hydraulics(settings, reaches, area)
    lakes, demands = read_lakes(places, located, width), read_demands(places.get("withdrawals"))

    steps = settings.steps_per_day or usual_steps(len(area))
    cuts = channels.length / (channels.celerity * DAY / steps)
    cuts = np.clip(np.ceil(cuts - 1e-9), 1, MOST_SEGMENTS).astype(int)
    count = cuts + np.bincount(np.r_[lakes.reach, inlet[replaces]], minlength=len(cuts))
    reach, foot = np.repeat(np.arange(len(cuts)), count), np.cumsum(count) - 1
    head, below = foot + 1 - count, np.arange(1, len(reach) + 1)
    below[foot] = np.where(reaches.downstream < 0, -1, head[reaches.downstream])
    below[foot[inlet[replaces]] - 1] = -1
    is_channel = np.arange(len(reach)) < (head + cuts)[reach]
    length = np.where(is_channel, (channels.length / cuts)[reach], 0)
    basin = Basin(
        Network(none, ()),
        below,
        Channels(length, *(each[reach] for each in channels[1:])),
        lakes._replace(reach=(head + cuts)[lakes.reach]),
        housed(reaches.downstream, reaches.home)[reach],
        reaches.drains._replace(reach=head[reaches.drains.reach]),
        np.where(replaces, foot[inlet], head[inlet]),
        foot[located.get("withdrawals", none)],
    )
    basin, number = scheduled(basin, np.ones(len(reach), bool))

    gauges = _gauges(places.get("gauges"), gauged, number[foot], reaches, area)
    missing, entering = unmodelled(reaches, inlet[replaces], inlet[~replaces], gauges)
    if short := np.flatnonzero(missing[gauged] > NOTABLE * area[gauged]).tolist():
        shares = [f"{gauges.ids[n]} ({missing[gauged[n]] / area[gauged[n]]:.0%})" for n in short]
        doubts.append(f"part of the catchment is not modelled at gauge {listed(shares)}")
    for each in places.values():
        if each.table:
            account_for(each.table, COLUMNS[each.kind])
    warn_of(warnings := [*entering, *doubts])
    log.info(
        "Routing through %s reaches, in %d steps a day; the largest drains %s km2",
        f"{len(cuts):,}", steps, f"{area.max():,.0f}",
    )  # fmt: skip
    return Rivers(
        basin,
        steps,
        reaches,
        area,
        reach[basin.network.order],
        number[foot],
        gauges,
        measured,
        demands,
        warnings,
    )


def _warn_of_idle_names(config: Config, reaches: Reaches, places: Mapping[str, Places]) -> None:
    routing = config.settings.routing
    used = {
        "reach",
        *reaches.named,
        *(name for each in places.values() if each.table for name in each.table.names),
    }
    used |= {key for key in ("dem", "flow_directions", "runoff") if getattr(routing, key)}
    for name in (each for each in routing.variables if each not in used):
        log.warning(
            "%s: routing.variables.%s has no effect, since no table has its column",
            config.label,
            name,
        )


def usual_steps(reaches: int) -> int:
    """In a day: hourly where that costs little, and fewer where the river would slow the run."""
    return 24 if reaches <= 20_000 else 4 if reaches <= 200_000 else 2


def _hydraulics(
    settings: Routing, reaches: Reaches, area: np.ndarray
) -> tuple[Channels, np.ndarray]:
    """With each reach's width. What its table states comes first, and then the config."""

    def stated(name: str, otherwise: np.ndarray | float) -> np.ndarray:
        values = reaches.stated.get(name, np.full(len(area), np.nan))
        return np.where(np.isnan(values), otherwise, values)

    flow = np.maximum(area, LEAST_AREA) * KM2 * settings.reference_runoff / (1000 * DAY)
    width = stated("width", WIDTH_AT_UNIT_FLOW * np.sqrt(flow))
    slope = np.maximum(stated("slope", USUAL_SLOPE), LEAST_SLOPE)
    celerity, diffusivity = manning_wave(flow, width, slope, settings.roughness)
    if np.isnan(stated("slope", stated("celerity", settings.celerity or np.nan))).all():
        log.info("%s: has no slopes, so every reach takes %g", reaches.label, USUAL_SLOPE)
    return Channels(
        reaches.length,
        stated("celerity", settings.celerity or np.clip(celerity, *CELERITIES)),
        stated("diffusivity", diffusivity if (own := settings.diffusivity) is None else own),
        stated("leakiness", 1),
    ), width


def housed(below: np.ndarray, home: np.ndarray) -> np.ndarray:
    """A reach whose cell is -1 takes that of a reach below, or else of one above."""
    home = inherit(below, home)
    while len(feeding := np.flatnonzero((home >= 0) & (below >= 0) & (home[below] < 0))):
        home[below[feeding]] = home[feeding]
    return np.maximum(inherit(below, home), 0)


def _inlets(
    config: Config,
    reaches: Reaches,
    gauges: Places | None,
    gauged: np.ndarray,
    measured: pd.DataFrame,
) -> tuple[np.ndarray, np.ndarray]:
    """The reach of each measured series, and whether it is a gauge's."""
    if not len(measured.columns):
        return np.zeros(0, int), np.zeros(0, bool)
    at_gauge = dict(zip(gauges.ids if gauges else (), gauged, strict=True))
    named = {id_: n for n, id_ in enumerate(() if reaches.ids is None else reaches.ids)} | at_gauge
    if unknown := [str(id_) for id_ in measured if id_ not in named]:
        raise config.error(
            "routing.inflows",
            f"the series {listed(unknown)} is not named for a reach, or a gauge of routing.gauges",
        )
    inlet = np.array([named[id_] for id_ in measured])
    replaces = np.array([id_ in at_gauge for id_ in measured])
    if (twice := pd.Index(inlet[replaces]).duplicated()).any():
        gauge = measured.columns[replaces][twice][0]
        raise AwraxError(f"routing.inflows: gauge {gauge} is at the place of another; keep one")
    return inlet, replaces


def _gauges(
    places: Places | None, reach: np.ndarray, foot: np.ndarray, reaches: Reaches, area: np.ndarray
) -> Gauges:
    if places is None:
        return Gauges([], reach, reach, *np.zeros((3, 0)))

    def either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(first), second, first)

    return Gauges(
        places.ids.tolist(),
        reach,
        foot[reach],
        either(places.area, area[reach]),
        either(reaches.latitude[reach], places.latitude),
        either(reaches.longitude[reach], places.longitude),
    )
