"""A network from a table of reaches."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import counted, listed, log
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.grids.domain import GRID, LUMPED, Domain
from awrax.inputs.grids.geometry import cell_areas, cells_holding
from awrax.inputs.normalise.columns import account_for, column
from awrax.inputs.normalise.sites import FACTS, read_register
from awrax.inputs.reaches import KM2, Reaches
from awrax.inputs.vocabulary import NAMES
from awrax.rivers.columns import COLUMNS, link_header, numbers_among, river_table
from awrax.rivers.outside import NOTABLE
from awrax.rivers.places import SNAP_DISTANCE, Places, distances, nearest_places, snapped
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable
from awrax_kernels.routing.basin import Drains
from awrax_kernels.routing.network import find_loop

LENGTH = Variable("length", "m", "Length of the reach", 0, 1e8)
STATED = {
    each.name: each
    for each in (
        Variable("slope", "1", "Fall of the bed over its length", 0, 10),
        Variable("width", "m", "Width of the channel", 0.01, 1e5),
        Variable("celerity", "m s-1", "Speed of a flood wave", 0.001, 100),
        Variable("diffusivity", "m2 s-1", "Diffusivity of a flood wave", 0, 1e7),
        Variable("leakiness", "1", "Scale on loss_rate", 0, 1e4),
    )
}
_AREAS = tuple(replace(FACTS["area"], name=k, low=0) for k in ("area", "upstream_area"))
_NOWHERE = r"0|-1|-9+|-?0\.0+|-1\.0+|-9+\.0+"  # unless a reach has such an id
SHORT_REACH = 100  # m


def table_reaches(config: Config, domain: Domain, areas: Mapping[str, float]) -> Reaches:
    """`areas` has the km2 of those lumped units whose weather states them."""
    table = river_table(config, config.settings.routing.reaches or "")
    ids = table.ids("id", "reach", *NAMES["reach"].usual.split())
    downstream = _downstream(table, ids)
    if len(loop := find_loop(downstream)):
        path = listed([*ids[loop], ids[loop[0]]], 12, " -> ")
        raise AwraxError(
            f"{table.label}: reaches flow in a loop: {path}; correct their downstream, which is "
            "empty at an outlet"
        )
    length = column(table, LENGTH, needed=True)
    if 0 < np.median(length) < SHORT_REACH and table.read.get(str(table.holding("length"))):
        log.warning(
            "%s: lengths are read in m, and half are under %d; for km, head the column "
            "'length (km)'", table.label, SHORT_REACH,
        )  # fmt: skip
    stated = {name: column(table, declared) for name, declared in STATED.items()}
    latitude, longitude = (column(table, FACTS[axis]) for axis in GRID)
    if domain.dims == LUMPED:
        drains, outside, size = _from_units(config, domain, areas, ids, table.label)
        home, by_size = np.full(len(ids), -1), np.argsort(drains.area, kind="stable")
        home[drains.reach[by_size]] = drains.cell[by_size]
    else:
        if np.isnan(latitude + longitude).any():
            raise AwraxError(
                f"{table.label}: the landscape is a grid, so each reach needs a latitude and a "
                "longitude; add them, or give routing.flow_directions in its place"
            )
        label = f"{config.label}: routing.reaches"
        home, size = cells_holding(domain, latitude, longitude, label), cell_areas(domain, label)
        if (home < 0).all():
            raise AwraxError(f"{table.label}: no reach lies in a land cell; check their places")
        drains, outside = _from_cells(domain, home, size, latitude, longitude), np.zeros(len(ids))
    modelled = np.bincount(drains.reach, drains.area, len(ids)) + outside
    stated["area"] = np.where(np.isin(np.arange(len(ids)), drains.reach), modelled / KM2, np.nan)
    if table.layout:  # a product's areas show where a part of it has lost what lies above
        own, above = (column(table, each) for each in _AREAS)
        stated["area"] = np.where(np.isnan(own), modelled / KM2, own)
        joining = np.bincount(downstream + 1, np.nan_to_num(above), len(ids) + 1)[1:]
        lost = above - joining - (stated["area"] if domain.dims == LUMPED else own)
        outside = outside + KM2 * np.where(lost > NOTABLE * above, lost, 0)
        outside += KM2 * stated["area"] * ((modelled == 0) & (domain.dims == LUMPED))
    account_for(table, COLUMNS["reach"])
    return Reaches(
        table.label, ids, downstream, length, stated, latitude, longitude,
        drains, outside, home, size, None, tuple(table.names),
    )  # fmt: skip


def on_reaches(config: Config, reaches: Reaches, places: Places) -> tuple[np.ndarray, list[str]]:
    """The reach of each place, and doubts about them."""
    assert reaches.ids is not None
    found, unnamed = numbers_among(places.reach, reaches.ids)
    for row in np.flatnonzero((found < 0) & ~unnamed).tolist():
        raise places.error(row, f"is on reach {places.reach[row]}, which {reaches.label} lacks")
    doubts, area = [], reaches.upstream_area()
    for row in np.flatnonzero(unnamed).tolist():
        place = places.latitude[row], places.longitude[row]
        if np.isnan(distance := distances(reaches.latitude, reaches.longitude, place)).all():
            raise places.error(
                row, "has no reach; give it one, or give both it and the reaches their latitude "
                "and longitude",
            )  # fmt: skip
        usual = max(SNAP_DISTANCE, float(np.median(reaches.length)) / 1000)
        radius = config.settings.routing.snap_distance or usual
        found[row], doubt = snapped(places, row, distance, area, radius, 0)
        doubts += [f"{places.name(row)} {doubt}"] * bool(doubt)
    return found, doubts


def _downstream(table: Table, ids: np.ndarray) -> np.ndarray:
    """By the id of the reach below, or as products also give it: by sequence, or by nodes."""
    header = link_header(table, "downstream")
    if header and not table.layout:
        return _links(table, header, ids, table.label)
    for below, own in ("downstream", ""), ("next_sequence", "sequence"), ("to_node", "from_node"):
        header, keys = link_header(table, below), own and link_header(table, own)
        if header and (keys or not own):
            # Where a river divides, its main channel takes the water.
            order = np.argsort(column(table, Variable("divergence", "", "")), kind="stable")
            known, first = np.unique((table.texts(keys) if keys else ids)[order], return_index=True)
            found = numbers_among(table.cells[header].to_numpy(), known)[0]
            log.info("%s: has %s", table.label, counted(int((found < 0).sum()), "outlet"))
            return np.where(found < 0, -1, order[first][found])
    raise table.lacking("downstream")


def _links(table: Table, header: str, ids: np.ndarray, source: str) -> np.ndarray:
    """The reach that each row names, or -1 for none."""
    found, empty = numbers_among(table.cells[header].to_numpy(), ids)
    unknown = (found < 0) & ~empty & ~table.cells[header].str.fullmatch(_NOWHERE).to_numpy(bool)
    others = list(dict.fromkeys(table.cells[header][unknown]))[1:]
    table.refuse(
        header,
        unknown,
        f"is not a reach of {source}"
        + f" (nor is {listed(others)})" * bool(others)
        + "; correct it, or leave it empty where the water leaves the network",
    )
    return found


def _from_units(
    config: Config, domain: Domain, areas: Mapping[str, float], ids: np.ndarray, source: str
) -> tuple[Drains, np.ndarray, np.ndarray]:
    """With the area of units that are not run, by reach, and that of each one that is."""
    if not isinstance(sites := config.settings.inputs.sites, str):
        raise config.error(
            "inputs.sites", "is required with routing.reaches: a table of id, reach and area"
        )
    table, facts = read_table(config, config.locate(sites), "sites"), read_register(config).facts
    table = river_table(config, sites) if "reach" in config.settings.routing.variables else table
    reach = _links(table, link_header(table, "reach") or table.column("reach"), ids, source)
    area = KM2 * np.array([v.get("area", areas.get(k, np.nan)) for k, v in facts.items()])
    units = domain.per_cell("catchment")
    row = pd.Index(list(facts)).get_indexer(pd.Index(units))
    for lacking, what in (row < 0, "row"), (np.isnan(area[row]) & (reach[row] >= 0), "area in km2"):
        if lacking.any():
            raise AwraxError(
                f"{table.label}: has no {what} for unit {listed(units[lacking].tolist())}, which "
                "routing needs"
            )
    if not len(cells := np.flatnonzero(reach[row] >= 0)):
        raise AwraxError(f"{table.label}: no unit drains to a reach; fill in the column 'reach'")
    if loose := units[reach[row] < 0].tolist():
        log.warning(
            "%s: %d units drain to no reach, so their runoff is not routed: %s",
            table.label, len(loose), listed(loose),
        )  # fmt: skip
    idle = (reach >= 0) & ~np.isin(np.arange(len(reach)), row)
    outside = np.bincount(reach[idle], np.nan_to_num(area[idle]), len(ids))
    size = np.nan_to_num(area[row], nan=KM2)
    return Drains(cells, reach[row][cells], size[cells]), outside, size.clip(1)


def _from_cells(
    domain: Domain, home: np.ndarray, size: np.ndarray, latitude: np.ndarray, longitude: np.ndarray
) -> Drains:
    """A cell feeds the reaches in it equally, or else the nearest."""

    inside = np.flatnonzero(home >= 0)
    count = np.bincount(home[inside], minlength=domain.size)
    bare = np.flatnonzero(count == 0)
    nearest = nearest_places(latitude, longitude, *(domain.per_cell(k)[bare] for k in GRID))[1]
    cell = np.r_[home[inside], bare]
    return Drains(cell, np.r_[inside, nearest], size[cell] / np.maximum(count, 1)[cell])
