"""Put the weather on the model's cells, wherever a file has other cells, or stations."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.advice import quoted
from awrax.inputs.formats.raw import ACCUMULATED, MAY_RUN_ON, REGRIDDING, UNNAMED, Found, Opened
from awrax.inputs.grids.domain import (
    GRID,
    LUMPED,
    SAME_PLACE,
    Domain,
    arranged,
    axis_values,
    nearest,
    positions_along,
    spacing,
)
from awrax.inputs.grids.lazy import chunks_of
from awrax.inputs.normalise.sites import station_variables
from awrax.inputs.regridding.lapse import TEMPERATURES, Terrain, rise_above_source
from awrax.inputs.regridding.lazy import Lazy, Regridded
from awrax.inputs.regridding.reading import Reader
from awrax.inputs.regridding.source import SourceGrid, source_grid
from awrax.inputs.regridding.stations.weather import Interpolator
from awrax.inputs.regridding.target import Target, target_of
from awrax.inputs.regridding.weights import Weights, grid_key, weights_for
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax_kernels.weather.variables import FORCING

LEAST_COVER = {GRID: 0.1, LUMPED: 0.9}  # an offset grid covers a quarter of a corner cell
WHOLE_COVER = 0.999
MOST_SHARED_CELLS = 2**16  # of a source that is read once for all tiles
_DESCRIPTIONS = "units", "long_name", "standard_name", "cell_methods", ACCUMULATED, MAY_RUN_ON
_LAPSED = "with a lapse rate"


def regridded(
    config: Config, found: Found, domain: Domain, terrain: Terrain | None = None
) -> Found:
    """The weather on the domain's axes. A file that has the domain's cells is left as it is.

    Cells that a file does not cover are refused. With `terrain`, a lapse rate is applied.
    """
    regridder = _Regridder(config, domain, terrain)
    placed = regridder.place(found)
    regridder.report()
    return placed


def previewed(config: Config, found: Found, domain: Domain, must_cover: bool = False) -> Found:
    """The same, quietly, to see which cells have weather. Those that are not covered are gaps."""
    return _Regridder(config, domain, None, must_cover, final=False).place(found)


@dataclass
class _Route:
    """From one grid to the domain. Files that are alike share one."""

    grid: SourceGrid
    weights: Weights
    rise: np.ndarray | None = None

    @cached_property
    def cells(self) -> np.ndarray:
        return np.unique(self.weights.sources)


@dataclass
class _Regridder:
    config: Config
    domain: Domain
    terrain: Terrain | None
    must_cover: bool = True
    final: bool = True
    routes: dict[str, _Route] = field(default_factory=dict)
    notes: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    samples: dict[str, str] = field(default_factory=dict)
    used_keys: set[str] = field(default_factory=set)

    @cached_property
    def target(self) -> Target:
        return target_of(self.config, self.domain)

    @cached_property
    def stations(self) -> Interpolator:
        return Interpolator(self.config, self.domain, self.final)

    def place(self, found: Found) -> Found:
        stations = station_variables(self.config, found)
        ways = {name: self._interpolated if name in stations else self._placed for name in found}
        return {name: [way(name, each) for each in found[name]] for name, way in ways.items()}

    def report(self) -> None:
        for note, names in self.notes.items():
            log.info("%s: %s", ", ".join(names), note)
        self.stations.report()
        for name, label in self.samples.items():
            log.warning(
                "%s: %s has cells of another size, and is read at the run's centres, which it "
                "shares; to have it averaged by area, run two rows and columns or more",
                label, name,
            )  # fmt: skip
        idle = {
            "cell_position": "no weather is on a projected grid",
            "lapse_rate": "no temperature is regridded",
            "stations": "no weather is at stations",
            "mean_precip": "no rain is interpolated from stations",
        }
        settings = self.config.settings
        if not settings.inputs.stations:  # the config has been told
            del idle["mean_precip"]
        elif "lapse_rate" in self.used_keys:
            idle["forcing_elevation"] = "stations have elevations of their own"
        others = (
            settings.inputs.catchments,
            isinstance(settings.inputs.stations, str),
            settings.region.polygon,
            settings.calibration.catchments,
            settings.routing.gauges,
            *(settings.routing.dem, settings.routing.flow_directions, settings.subgrid.index.dem),
            *(settings.landscape.grid, settings.landscape.catchments, settings.landscape.mask),
            *(each.sites for each in settings.assimilation.observations.values()),
        )
        if not any(others) and not any(source for _, source in settings.landscape.layers):
            idle["crs"] = "no weather file needs it"
        for key, reason in () if settings.inputs.own_grid else idle.items():
            asked = getattr(settings.inputs, key) and key not in self.used_keys
            if asked and (self.terrain or key != "lapse_rate"):
                log.warning("%s: inputs.%s has no effect: %s", self.config.label, key, reason)

    def _interpolated(self, name: str, opened: Opened) -> Opened:
        rate = self.config.settings.inputs.lapse_rate
        heights = self.terrain.own if self.terrain and rate and name in TEMPERATURES else None
        array, note = self.stations.array(name, opened, heights), "interpolated from stations"
        self.used_keys.add("stations")
        if heights is not None:
            note += f", {_LAPSED} of {rate:g} degC/km"
            self.used_keys.add("lapse_rate")
        if name == "precip" and (mean := self.stations.mean_rain):
            note += ", as a share of its mean"
            self.used_keys |= {"mean_precip", *mean.grid.keys}
        self.notes[note][name] = None
        return opened._replace(array=array.assign_attrs({REGRIDDING: note}))

    def _placed(self, name: str, opened: Opened) -> Opened:
        label, array, inputs = opened.label, opened.array, self.config.settings.inputs
        if "catchment" in array.coords and UNNAMED in array["catchment"].attrs:
            array = _at_only_catchment(self.domain, array, label)
            opened = opened._replace(array=array)
        lapsed = _LAPSED in str(array.attrs.get(REGRIDDING))  # by `convert`
        lapse = bool(inputs.lapse_rate and self.terrain and name in TEMPERATURES and not lapsed)
        if _has_cells(self.domain, array, label):
            coincides = _other_steps(self.domain, array, label)
            if coincides and not lapse and self.final:
                self.samples.setdefault(name, label)
            if not (lapse and (inputs.forcing_elevation or coincides)):
                return opened
        try:
            grid = source_grid(array, label, inputs)
        finally:
            if opened.close:
                opened.close()
        if grid is None:
            return opened  # to be refused by what it lacks
        if self.domain.dims == LUMPED and not inputs.catchments:
            raise AwraxError(
                f"{label}: {array.name} has no catchment dimension, as the landscape has; to "
                "average a grid over the catchments, name their polygons in inputs.catchments"
            )
        if (key := grid_key(grid)) not in self.routes:
            self.routes[key] = _Route(grid, self._weights(grid, opened))
        note = f"regridded by area from {grid.describe()}"
        note += f", {_LAPSED} of {inputs.lapse_rate:g} degC/km" if lapse else ""
        self.notes[note][name] = None
        self.used_keys |= {*grid.keys, *["lapse_rate", "forcing_elevation"] * lapse}
        array = arranged(array, ("time", "member", *grid.dims), label)
        lazy = self._array(name, opened._replace(array=array), grid, self.routes[key], lapse)
        return opened._replace(array=lazy.assign_attrs({REGRIDDING: note}))

    def _weights(self, grid: SourceGrid, opened: Opened) -> Weights:
        if self.final and grid.doubt:
            log.warning("%s", grid.doubt)
        domain, weights = self.domain, weights_for(grid, self.target)
        cover = weights.total(1.0, domain.places)
        bare = cover < LEAST_COVER[domain.dims]
        kind = "cells" if domain.dims == GRID else "catchments"

        def among(chosen: np.ndarray) -> str:
            first = int(chosen.argmax())
            return (
                f"{chosen.sum():,} of the {domain.size:,} {kind} (it covers {cover[first]:.1%} of "
                f"the first, at {domain.describe(first)})"
            )

        what = f"{opened.label}: {opened.array.name}"
        if bare.all() or (bare.any() and self.must_cover):
            advice = "check its projection, " * bool(grid.crs)
            raise AwraxError(
                f"{what} does not cover {among(bare)}; {advice}give weather for a larger area, or "
                "limit the run with [region]"
            )
        if bare.any():
            log.warning("%s does not cover %s, which have no weather", what, among(bare))
            return weights.pick(~np.isin(weights.place, domain.places[bare]))
        if self.final and _is_offset(grid, self.target):
            log.warning(
                "%s has cells of the landscape's size, but offset from them, so regridding blurs "
                "it; check that the coordinates of both are centres, not corners", what,
            )  # fmt: skip
        if self.final and (partly := cover < WHOLE_COVER).any():
            log.warning("%s covers only part of %s, which stands for all", what, among(partly))
        return weights

    def _array(
        self, name: str, opened: Opened, grid: SourceGrid, route: _Route, lapse: bool
    ) -> xr.DataArray:
        array, domain, declared = opened.array, self.domain, FORCING[name]
        scale, zero = conversion_for(array, declared, opened.label)
        # A value that is just out of range is rounding, which the run repairs.
        possible = (declared.low - 1 - zero) / scale, (declared.high + 1 - zero) / scale
        chunks, members = chunks_of(array), array.sizes.get("member", 1)
        coarse = len(route.cells) <= min(MOST_SHARED_CELLS / members, domain.size / 2)
        values = Regridded(
            Reader(array.variable, grid.dims, chunks),
            route.weights,
            dict(zip(domain.dims, domain.shape, strict=True)),
            np.dtype(self.config.settings.model.precision),
            possible,
            self._warming(route) / scale if lapse else None,
            (route.cells, len(route.weights.share)) if coarse else None,
        )
        preferred = {"time": chunks.get("time", 1)}
        if not coarse and chunks:
            preferred |= self._spread(route, [chunks.get(dim, 1) for dim in grid.dims])
        attrs = {key: array.attrs[key] for key in _DESCRIPTIONS if key in array.attrs}
        variable = xr.Variable(values.dims, Lazy(values), attrs, {"preferred_chunks": preferred})
        steps = {dim: array[dim].variable for dim in ("time", "member") if dim in array.coords}
        return xr.DataArray(variable, {**steps, **domain.coords.coords}, name=array.name)

    def _warming(self, route: _Route) -> np.ndarray:
        """For each weight, what the lapse rate adds to its target, in degC."""
        assert self.terrain
        if route.rise is None:
            rise = rise_above_source(
                self.config, route.grid, self.target, route.weights, self.terrain
            )
            route.rise = rise[np.searchsorted(self.domain.places, route.weights.place)]
        return route.rise * -(self.config.settings.inputs.lapse_rate or 0) / 1000

    def _spread(self, route: _Route, chunks: list[int]) -> dict[str, int]:
        """About how far one of the file's chunks reaches on the domain, which reads then follow."""
        domain = self.domain
        if domain.dims == LUMPED:
            return {"catchment": domain.shape[0]}
        sides = zip(
            GRID, domain.cells, (route.weights.row, route.weights.column), chunks, strict=True
        )
        return {
            dim: ceil(chunk * (np.ptp(ours) + 1) / np.count_nonzero(np.bincount(theirs)))
            for dim, ours, theirs, chunk in sides
        }


def _at_only_catchment(domain: Domain, array: xr.DataArray, label: str) -> xr.DataArray:
    """Weather that names no site is that of the run's one catchment."""
    if domain.dims != LUMPED:
        return array  # to be refused by what it lacks
    ids = domain.per_cell("catchment").tolist()
    if len(ids) > 1:
        raise AwraxError(
            f"{label}: {array.name} is for one place, which it does not name, and the run has "
            f"{len(ids)} catchments; give it a catchment dimension with their ids, or run only "
            f"the one that it is for:\n[region]\ncatchments = [{quoted(ids[0])}]"
        )
    return array.assign_coords(catchment=ids)


def _has_cells(domain: Domain, array: xr.DataArray, label: str) -> bool:
    """Whether a file is on the domain's own lattice, even if it lacks some cells."""
    if not all(dim in array.indexes for dim in domain.dims):
        return False
    try:
        positions_along(domain, array, label)
    except AwraxError:
        pairs = [(domain.coords[dim].values, axis_values(array[dim], label)) for dim in domain.dims]
        return domain.dims == LUMPED or all(
            not abs(spacing(ours) - spacing(theirs)) > 2 * SAME_PLACE
            and (nearest(ours, theirs) >= 0).any()
            for ours, theirs in pairs
        )
    return True


def _other_steps(domain: Domain, array: xr.DataArray, label: str) -> bool:
    """Whether a file has the centres of a region of one row or column only by chance."""
    return domain.uncropped is not None and any(
        abs(spacing(domain.uncropped[dim].values) - spacing(axis_values(array[dim], label)))
        > 2 * SAME_PLACE
        for dim in GRID
        if domain.coords.sizes[dim] == 1
    )


def _is_offset(grid: SourceGrid, target: Target) -> bool:
    """Whether its cells are the size of the target's, and lie elsewhere."""
    if not (grid.follows_degrees and target.sides):
        return False
    pairs = list(zip((grid.y, grid.x), target.sides, strict=True))
    steps = [
        (np.median(np.abs(np.diff(theirs))), np.median(np.diff(ours))) for theirs, ours in pairs
    ]
    aligned = all((nearest(ours[:, 0], theirs) >= 0).any() for theirs, ours in pairs)
    return not aligned and all(abs(a - b) <= 2 * SAME_PLACE for a, b in steps)
