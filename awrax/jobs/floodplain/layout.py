"""Turn settings into the kernel's arrays, as a function of the parameters that a fit may change."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from awrax.settings.floodplain import Floodplain, Site
from awrax_kernels.floodplain import (
    Aquifer,
    Canopy,
    Column,
    Forcing,
    Soil,
    Transect,
    Weather,
    column_edges,
    penman_monteith,
)
from awrax_kernels.floodplain.grids import node_distances, site_nodes

DAYS_IN_CYCLE = 365
Values = Mapping[str, Any]
"""Parameters under their keys within `[floodplain]`, such as `soils.clay.alpha`."""


class Strip(NamedTuple):
    """One run of the kernel: a whole transect, or a copy of it for one site."""

    transect: str
    sites: dict[str, Site]
    """From the river outward."""


class Place(NamedTuple):
    """Where a site is among the results."""

    strip: int
    slot: int
    node: int


def parameters(settings: Floodplain) -> dict[str, float]:
    """Every number that describes the floodplain, as opposed to the run."""
    table = settings.model_dump(exclude={"calibration", "column_depth"}, exclude_none=True)
    if settings.station:
        table["station"] = Canopy()._asdict() | table["station"]

    def flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, float]]:
        for key, value in table.items():
            if isinstance(value, dict):
                yield from flattened(value, f"{prefix}{key}.")
            elif isinstance(value, float):
                yield prefix + key, value

    return dict(flattened(table, ""))


def canopy(values: Values) -> Canopy:
    return Canopy(*(values[f"station.{name}"] for name in Canopy._fields))


def river_level(values: Values, transect: str, readings: np.ndarray) -> Any:
    """The elevation of the river at a transect (m), from its gauge's readings over the period."""
    own = f"transects.{transect}"
    departures = readings - values.get(f"{own}.mean_stage", np.nanmean(readings))
    stage = readings + (values[f"{own}.stage_gain"] - 1) * departures
    return stage * values[f"{own}.stage_factor"] + values[f"{own}.gauge_zero"]


class Transects:
    """The strips, and those choices of grid that stay fixed while parameters change."""

    def __init__(self, settings: Floodplain) -> None:
        self.settings, self.values = settings, parameters(settings)
        self.strips: list[Strip] = []
        for name, transect in settings.transects.items():
            sites = sorted(transect.sites.items(), key=lambda item: item[1].distance)
            groups = [sites] if settings.columns == "every" else [[site] for site in sites]
            self.strips += [Strip(name, dict(group)) for group in groups]
        self._nodes = [
            site_nodes(*self._extent(strip, self.values), settings.nodes) for strip in self.strips
        ]
        self.places = {
            name: Place(number, slot, int(self._nodes[number][slot]))
            for number, strip in enumerate(self.strips)
            for slot, name in enumerate(strip.sites)
        }

    def transects(self, values: Values) -> Transect:
        """All strips along a leading axis."""
        return _stacked([self._transect(number, values) for number in range(len(self.strips))])

    def forcing(self, values: Values, series: pd.DataFrame, days: int | None = None) -> Forcing:
        """Series over `(strip, day)`: the spin-up, and then the period or its first `days`."""
        settings, days = self.settings, min(days or len(series), len(series))
        stage = jnp.stack([
            river_level(values, name, series[settings.transects[name].stage].to_numpy())
            for name, _ in self.strips
        ])  # fmt: skip
        rain = demand = jnp.zeros(days)
        if settings.columns != "none":
            rain = jnp.asarray(series[settings.rain].to_numpy())
            demand = values["et_factor"] * self._demand(values, series)

        spinup, steady = np.arange(-settings.spinup_days, 0), settings.spinup == "steady"
        day = np.append(0 * spinup if steady else spinup % min(days, DAYS_IN_CYCLE), range(days))
        held = steady & (np.arange(len(day)) < len(spinup))
        return Forcing(
            *jnp.broadcast_arrays(
                stage[:, day],
                jnp.where(held, 0.0, rain[day]),
                jnp.where(held, demand[:DAYS_IN_CYCLE].mean(), demand[day]),
                held,
            )
        )

    def edges(self, transect: str, site: Site) -> np.ndarray:
        """The cells of a site's column."""
        thickness = site.surface - self.settings.transects[transect].base
        depth = min(self.settings.column_depth, thickness)
        return column_edges(depth, self.settings.cells, site.boundaries)

    def _demand(self, values: Values, series: pd.DataFrame) -> Array:
        if not self.settings.station:
            return jnp.asarray(series[self.settings.et].clip(lower=0).to_numpy())
        measured = {
            name: jnp.asarray(series[name].to_numpy()) for name in Weather._fields if name in series
        }
        weather = Weather(series.index.day_of_year.to_numpy(), **measured)
        place = values["station.latitude"], values["station.elevation"]
        return penman_monteith(weather, *place, canopy(values))

    def _extent(self, strip: Strip, values: Values) -> tuple[list, Any]:
        distances = _at_sites(strip, values, "distance")
        return distances, values.get(f"transects.{strip.transect}.width", 2 * distances[-1])

    def _transect(self, number: int, values: Values) -> Transect:
        strip, sites, settings = self.strips[number], self._nodes[number], self.settings
        distances, width = self._extent(strip, values)
        nodes = node_distances(jnp.array(distances), width, sites, settings.nodes)
        own = (
            values.get(f"transects.{strip.transect}.{name}", values.get(name))
            for name in Aquifer._fields[1:]
        )
        aquifer = Aquifer(nodes, *map(jnp.asarray, own))
        # Strips with fewer sites repeat their last, so that all have one shape.
        padded = jnp.asarray(np.pad(sites, (0, max(map(len, self._nodes)) - len(sites)), "edge"))
        if settings.columns == "none":
            return Transect(aquifer, padded)

        surfaces = _at_sites(strip, values, "surface")
        columns = _stacked([
            self._column(strip, site, surface, values)
            for site, surface in zip(strip.sites.values(), surfaces, strict=True)
        ])  # fmt: skip
        if settings.columns == "every":
            nearest = np.abs(np.arange(settings.nodes)[:, None] - sites).argmin(axis=1)
            ground = jnp.interp(nodes, jnp.array(distances), jnp.array(surfaces))
            columns = jax.tree.map(lambda each: each[nearest], columns)._replace(surface=ground)
        return Transect(aquifer, padded, columns)

    def _column(self, strip: Strip, site: Site, surface: Any, values: Values) -> Column:
        edges = self.edges(strip.transect, site)
        layer = np.searchsorted(site.boundaries, (edges[:-1] + edges[1:]) / 2)
        by_layer = ([values[f"soils.{name}.{key}"] for name in site.soil] for key in Soil._fields)
        return Column(
            surface,
            jnp.asarray(edges),
            Soil(*(jnp.array(each)[layer] for each in by_layer)),
            values["max_ponding"],
            values["root_depth"],
            self.settings.bottom == "sealed",
        )


def _at_sites(strip: Strip, values: Values, key: str) -> list:
    return [values[f"transects.{strip.transect}.sites.{name}.{key}"] for name in strip.sites]


def _stacked(trees: list) -> Any:
    return jax.tree.map(lambda *leaves: jnp.array(leaves), *trees)
