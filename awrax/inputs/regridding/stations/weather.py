"""Put each variable's stations on the model's cells, and say what is left out and how it errs."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import counted, listed, log
from awrax.inputs.formats.raw import DISTANCE, LEFT_OUT, Opened
from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.grids.ranges import infeasible
from awrax.inputs.grids.time_axis import calendar_of, day_numbers
from awrax.inputs.normalise.sites import FACTS, Register, station_register
from awrax.inputs.regridding.lazy import Lazy
from awrax.inputs.regridding.stations.kriging import kriging_weights, nearest_stations
from awrax.inputs.regridding.stations.lazy import Interpolated, Points
from awrax.inputs.regridding.stations.mean_rain import OFFSHORE, MeanRain
from awrax.inputs.regridding.stations.network import Completed, Network
from awrax.inputs.regridding.stations.places import centres_of, points_within
from awrax.inputs.regridding.stations.screening import screen
from awrax.inputs.regridding.stations.skill import left_out_errors, mean_distance
from awrax.inputs.regridding.target import Target, target_of
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax_calibration.knots import on_globe
from awrax_kernels.weather.variables import FORCING

FAR = 100  # km, beyond which little of a day's rain is explained
_DISTANCE = {"long_name": "Mean distance to the nearest station that reports", "units": "km"}


@dataclass
class Interpolator:
    config: Config
    domain: Domain
    final: bool
    """Or else it is a first look, which measures no errors and takes no map of the mean."""
    neighbours: dict[bytes, tuple[np.ndarray, ...]] = field(default_factory=dict)
    """For each set of stations: those near each point with weights, and ranked with their km."""
    warnings: dict[tuple[str, str], list[str]] = field(default_factory=lambda: defaultdict(list))
    far_places: int = 0

    @cached_property
    def mean_rain(self) -> MeanRain | None:
        asked = self.final and self.config.settings.inputs.mean_precip
        return MeanRain(self.config) if asked else None

    @cached_property
    def register(self) -> Register:
        return station_register(self.config)

    @cached_property
    def target(self) -> Target | None:
        """None for sites that have only a centre."""
        has_area = self.domain.dims == GRID or self.config.settings.inputs.catchments
        return target_of(self.config, self.domain) if has_area else None

    @cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's cell, share of that cell, and place."""
        if self.target and self.target.polygons:
            cell, share, degrees = points_within(self.target)
        else:
            cell, degrees = np.arange(self.domain.size), centres_of(self.config, self.domain)
            share = np.ones(self.domain.size)
        return cell, share, on_globe(*degrees)

    def report(self) -> None:
        for (label, text), names in self.warnings.items():
            log.warning("%s: %s: %s", label, ", ".join(names), text)

    def array(self, name: str, opened: Opened, elevation: np.ndarray | None) -> xr.DataArray:
        """With the cells' `elevation`, the lapse rate is applied."""
        domain, dtype = self.domain, np.dtype(self.config.settings.model.precision)
        network = self.network(name, opened, lapse=elevation is not None)
        cell, share, _ = self.points
        near, weights, ranked, km = self._neighbours(network.places, dtype)
        is_used = np.bincount(near.ravel()) > 0
        used, number = np.flatnonzero(is_used), (is_used.cumsum() - 1).astype(np.int32)
        scale, offset = np.ones(len(cell), dtype), np.zeros(len(cell), dtype)
        if name == "precip" and self.mean_rain:
            scale[:] = self._means(self.mean_rain)[cell]
        if elevation is not None:
            offset[:] = self._cooling(elevation)[cell]
        points = Points(
            domain.places[cell], share.astype(dtype), number[near], weights, scale, offset
        )
        sizes = {"time": len(network.values), **dict(zip(domain.dims, domain.shape, strict=True))}
        values = Interpolated(network.declared, Completed(network, used), points, sizes, dtype)
        variable = xr.Variable(values.dims, Lazy(values), opened.array.attrs)
        coords = {"time": opened.array["time"].variable, **domain.coords.coords}
        if self.final and len(days := self._days(opened)):
            reporting = 1 - np.isnan(network.values)[days].mean(axis=0, dtype="f4")
            distance = np.bincount(cell, share * mean_distance(km, reporting[ranked]))
            self._warn_of_far(name, opened.label, distance)
            coords[DISTANCE] = xr.Variable(domain.dims, domain.unpack(distance), _DISTANCE)
            if errors := left_out_errors(network, days, used):
                log.info("%s at stations left out: %s", name, errors)
                variable.attrs[LEFT_OUT] = errors
        return xr.DataArray(variable, coords, name=name)

    def network(self, name: str, opened: Opened, lapse: bool) -> Network:
        """The stations that can be used."""
        array, mean = opened.array, self.mean_rain if name == "precip" else None
        ids, values = array["catchment"].values, array.values
        latitude, longitude, elevation = (self._fact(opened, k) for k in (*GRID, "elevation"))
        places = on_globe(latitude, longitude)
        scale = mean.at(np.nan_to_num(places)) if mean else np.ones(len(ids))
        offset = self._cooling(elevation) if lapse else np.zeros(len(ids))
        table = "give a table of id, latitude, longitude and elevation as inputs.stations"
        kept = ~np.isnan(values).all(axis=0)
        for lacking, why in (
            (places[:, 0], f"no possible latitude and longitude; {table}"),
            (offset, f"no elevation, which inputs.lapse_rate needs; {table}"),
            (scale, f"no inputs.mean_precip within {OFFSHORE} km; to use them, extend that map"),
        ):
            if (lost := kept & np.isnan(lacking)).any():
                stations = f"{counted(int(lost.sum()), 'station')} ({listed([*ids[lost]], 10)})"
                if not (kept := kept & ~lost).any():
                    raise AwraxError(f"{opened.label}: {name} is only at {stations} with {why}")
                self.warnings[opened.label, f"left out {stations} with {why}"].append(name)
        if not kept.any():
            raise AwraxError(f"{opened.label}: no station has a value of {name}")
        kept = np.flatnonzero(kept)[np.argsort(ids[kept])]  # the files' order changes no bit
        network = Network(
            FORCING[name], ids[kept], places[kept], values[:, kept], scale[kept], offset[kept]
        )
        screen(network, opened)
        return network

    def _fact(self, opened: Opened, name: str) -> np.ndarray:
        """From `inputs.stations`, or else the files, with NaN where it is not a possible one."""
        array, values = opened.array, np.full(opened.array.sizes["catchment"], np.nan)
        if name in array.coords:
            values = array[name].values.astype(float)
        if name in array.coords and name not in GRID:
            values = conversion_for(array[name], FACTS[name], opened.label).apply(values)
        facts, ids = self.register.facts, array["catchment"].values
        values = np.array([facts.get(k, {}).get(name, v) for k, v in zip(ids, values, strict=True)])
        return np.where(infeasible(values, FACTS[name]), np.nan, values)

    def _cooling(self, elevation: np.ndarray) -> np.ndarray:
        return elevation * -(self.config.settings.inputs.lapse_rate or 0) / 1000

    def _neighbours(self, stations: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, ...]:
        if (key := stations.tobytes()) not in self.neighbours:
            ranked, km = nearest_stations(stations, places := self.points[2])
            weights = kriging_weights(stations, near := np.sort(ranked), places).astype(dtype)
            self.neighbours[key] = near, weights, ranked, km
        return self.neighbours[key]

    def _means(self, mean: MeanRain) -> np.ndarray:
        """Of each cell: by area, or else that of the nearest mapped place."""
        cell, _, places = self.points
        values = mean.over(self.target) if self.target else np.full(self.domain.size, np.nan)
        bare = np.flatnonzero(np.isnan(values))
        values[bare] = mean.at(places[np.searchsorted(cell, bare)])
        for first in np.flatnonzero(np.isnan(values))[:1]:
            raise AwraxError(
                f"{mean.label}: has no mean rain within {OFFSHORE} km of "
                f"{self.domain.describe(first)}; extend it, or limit the run with [region]"
            )
        return values

    def _days(self, opened: Opened) -> np.ndarray:
        """The rows that lie in `[period]`."""
        period, calendar = self.config.settings.period, calendar_of(opened.array, opened.label)
        days = day_numbers(opened.array, opened.label, calendar)
        first = calendar.first_from(period.start) if period.start else days[0]
        last = calendar.last_until(period.end) if period.end else days[-1]
        return np.flatnonzero((first <= days) & (days <= last))

    def _warn_of_far(self, name: str, label: str, distance: np.ndarray) -> None:
        """Once, unless a later variable has far fewer stations."""
        if (far := int(np.sum(distance > FAR))) > 1.5 * self.far_places:
            self.far_places = far
            log.warning(
                "%s: %s of %s places are over %d km from a station with %s, so their days are "
                "uncertain; the farthest is %.0f km away, at %s",
                label, f"{far:,}", f"{len(distance):,}", FAR, name, distance.max(),
                self.domain.describe(int(distance.argmax())),
            )  # fmt: skip
