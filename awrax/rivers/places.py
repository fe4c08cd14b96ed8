"""Gauges, lakes and withdrawals as users place them, and how they are snapped to a river."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables import Table
from awrax.inputs.grids.geometry import EARTH_RADIUS
from awrax.inputs.grids.projection import DEGREES
from awrax.inputs.names import SURE
from awrax.inputs.normalise.sites import FACTS, fact_columns
from awrax.rivers.columns import link_header, river_table
from awrax.rivers.rasters import network_raster
from awrax.settings.config import Config
from awrax_calibration.knots import on_globe

KINDS = {"gauges": "gauge", "lakes": "lake", "reservoirs": "reservoir", "withdrawals": "withdrawal"}
SNAP_DISTANCE = 5.0  # km
AREAS_AGREE = 0.1
_DISTANCE_WEIGHT = 0.05  # going the whole distance is as bad as this error in area


class Places(NamedTuple):
    """The rows of one table. What a row leaves out is NaN, or an empty `reach`."""

    kind: str
    label: str
    ids: np.ndarray
    reach: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    area: np.ndarray
    """In km2."""
    table: Table | None

    def name(self, row: int) -> str:
        return f"{self.kind} {self.ids[row]}"

    def error(self, row: int, problem: str) -> AwraxError:
        return AwraxError(f"{self.label}: {self.name(row)} {problem}")


def read_places(config: Config) -> dict[str, Places]:
    """Those of `KINDS` that the config has."""
    found = {}
    for key, kind in KINDS.items():
        if isinstance(given := getattr(config.settings.routing, key), str):
            table, label = river_table(config, given), config.locate(given)
            rows = fact_columns(table, _crs_of(config, table))
            rows["id"] = table.ids("id", kind)
            if key != "gauges" and not table.headers_of("area", SURE):  # it may be a surface
                rows["area"] = np.nan
            if header := link_header(table, "reach"):
                rows["reach"] = table.cells[header].to_numpy()
        elif given:
            table, label = None, f"{config.label}: routing.{key}"
            rows = pd.DataFrame([each.model_dump() for each in given])
            if (twice := rows["id"].duplicated()).any():
                raise AwraxError(f"{label}: {rows['id'][twice].iloc[0]} is listed twice")
        else:
            continue
        rows = rows.reindex(columns=["id", "reach", *FACTS])
        ids, reach = (np.array([*rows[k].astype(object).fillna("")], str) for k in ("id", "reach"))
        latitude, longitude, area = rows[["latitude", "longitude", "area"]].to_numpy(float).T
        found[key] = Places(kind, label, ids, reach, latitude, longitude, area, table)
    return found


def _crs_of(config: Config, table: Table) -> str | None:
    """That of a table's x and y: degrees if they can be, or `inputs.crs`, or the raster's."""
    routing, header = config.settings.routing, table.holding("x")
    if table.holding("latitude") or not header:
        return None
    if np.nanmax(np.abs(table.numbers(header)), initial=0) <= 360:
        return DEGREES
    if not config.settings.inputs.crs and not routing.reaches:
        with network_raster(
            config, "flow_directions" if routing.flow_directions else "dem"
        ) as raster:
            if raster.crs.is_projected:
                log.info(
                    "%s: its x and y are taken to be in the projection of %s",
                    table.label,
                    raster.label,
                )
                return str(raster.crs.to_wkt())
    if not config.settings.inputs.crs and not link_header(table, "reach"):
        raise AwraxError(
            f'{table.label}: its x and y name no projection; set inputs.crs, such as "EPSG:3577"'
        )
    return config.settings.inputs.crs


def nearest_places(
    latitude: np.ndarray, longitude: np.ndarray, *others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the latitudes and longitudes of `others`, the km to the nearest place, and its number."""
    places, wanted = on_globe(latitude, longitude, 1), on_globe(others[0], others[1], 1)
    chord, nearest = scipy.spatial.KDTree(places).query(wanted)
    return EARTH_RADIUS * chord, nearest


def distances(latitude: np.ndarray, longitude: np.ndarray, to: tuple[float, float]) -> np.ndarray:
    """In km, on a sphere."""
    north, east = np.radians(latitude - to[0]), np.radians(longitude - to[1])
    cosines = np.cos(np.radians(latitude)) * np.cos(np.radians(to[0]))
    chord = np.sqrt(np.sin(north / 2) ** 2 + cosines * np.sin(east / 2) ** 2)
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.minimum(chord, 1)))


def snapped(
    places: Places, row: int, distance: np.ndarray, area: np.ndarray, radius: float, pixel: float
) -> tuple[int, str]:
    """Which candidate a place moves to, and any doubt but that of a wrong area.

    With a stated area, it is the best match within `radius`, where nearness settles close calls.
    Without, it is the nearest part of the largest river within one and a half of `pixel`.
    """
    if not (near := distance <= radius).any():
        raise places.error(
            row,
            f"has no river within {radius:.3g} km of latitude {places.latitude[row]:g}, longitude "
            f"{places.longitude[row]:g}; check its place, or raise routing.snap_distance",
        )
    nearest = int(np.argmin(np.where(near, distance, np.inf)))
    if not np.isnan(stated := places.area[row]):
        misfit = np.abs(np.log(np.maximum(area, 1e-9) / stated))
        best = int(np.argmin(np.where(near, misfit + _DISTANCE_WEIGHT * distance / radius, np.inf)))
        if distance[best] <= 0.6 * radius or misfit[best] > AREAS_AGREE:
            return best, ""
        return best, f"is snapped {distance[best]:.1f} km away, to match its area; check its place"
    close = distance <= max(min(1.5 * pixel, radius), distance[nearest])
    best = int(np.argmin(np.where(close & (area >= area[close].max() / 2), distance, np.inf)))
    rival = area[near].max() if best == nearest else area[nearest]
    if best == nearest and rival <= 3 * area[best]:
        return best, ""
    return best, (
        f"states no area, so its snap to a river of {area[best]:,.1f} km2 is doubtful: one of "
        f"{rival:,.1f} km2 is near; give its area"
    )


def area_doubts(places: Places, found: np.ndarray) -> list[str]:
    """For places whose stated area is not the network's."""
    allowed = np.where(
        places.reach == "", AREAS_AGREE, 2 * AREAS_AGREE
    )  # a reach is a coarse place
    return [
        f"{places.name(row)} is doubtful: it states {places.area[row]:,.1f} km2, and its place on "
        f"the network drains {found[row]:,.1f} km2; check its place and its area"
        for row in np.flatnonzero(np.abs(found / places.area - 1) > allowed).tolist()
    ]
