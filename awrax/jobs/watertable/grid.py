"""Map the statistics over a grid, or over a list of catchments."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log, progress
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.formats.raw import Opened
from awrax.inputs.grids.domain import Domain, domain_of
from awrax.inputs.grids.ranges import read_layer
from awrax.inputs.grids.region import limit_to_region
from awrax.inputs.landscape.maps import Wanted, read_landscape
from awrax.inputs.names import recognise
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.weather.forcing import date_of
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.watertable.batches import statistics_of_many
from awrax.jobs.watertable.cases import (
    COMPOSITION,
    Case,
    extrapolation_warnings,
    faults,
    key_of,
    settle_cases,
)
from awrax.jobs.watertable.results import Study, labelled
from awrax.settings.config import Config
from awrax.store.schema import place_coords
from awrax.storms.gridded_rain import FEWEST_DAYS, find_rain, index_rain, sum_rain
from awrax_kernels.core.variables import unknown_name
from awrax_kernels.watertable.parameters import PARAMETERS
from awrax_kernels.watertable.rain import storms_from

MAPPABLE = COMPOSITION | PARAMETERS
GRASS_ROOTS, TREE_ROOTS = 0.1, 0.4  # m: the paper's herbaceous and hardwood covers
_SKIP_ADVICE = 'correct it, or leave such cells out with inputs.invalid_cells = "skip"'


class Cells(NamedTuple):
    """The cells that are mapped, and what is known of each."""

    domain: Domain
    estimated: dict[str, np.ndarray]
    maps: dict[str, np.ndarray]
    attrs: dict[str, Any]

    def keep(self, chosen: np.ndarray) -> "Cells":
        estimated = {name: values[chosen] for name, values in self.estimated.items()}
        maps = {name: values[chosen] for name, values in self.maps.items()}
        return Cells(self.domain.keep(chosen), estimated, maps, self.attrs)


def map_statistics(
    config: Config,
    landscape: xr.Dataset | None,
    forcing: GivenForcing | None,
    maps: xr.Dataset | None,
    threads: int,
    shown: bool,
) -> Study:
    """The cells are those of the landscape, or else of the maps, or else of the rain."""
    inputs = config.settings.inputs
    rain = find_rain(config, forcing) if forcing is not None or inputs.forcing else []
    cells, masked = _read_cells(config, landscape, maps, rain)
    warnings: list[str] = []
    if rain:
        for name, case in settle_cases(config, cells.estimated, cells.maps).items():
            _valid_cells(config, name, case, cells.domain)  # before the long read
        cells = _with_storms(config, cells, rain, masked, threads, shown, warnings)
    cases = settle_cases(config, cells.estimated, cells.maps)
    domain, results = cells.domain, []
    valid = {name: _valid_cells(config, name, case, domain) for name, case in cases.items()}
    log.info("Mapping %s cells", f"{domain.size:,}")
    for name, case in cases.items():
        if skipped := np.count_nonzero(~valid[name]):
            warnings.append(f"{name}: left out {skipped} cells with missing or impossible values")
        with progress("Water tables", domain.size, shown) as report:
            found = statistics_of_many(
                case.site, case.reach, valid[name], threads, lambda done: report(done, "mapping")
            )
        found |= {key: np.where(valid[name], getattr(case.site, key), np.nan) for key in PARAMETERS}
        layers = {k: (domain.dims, domain.unpack(v.astype(np.float32))) for k, v in found.items()}
        results.append(xr.Dataset(layers))
    result = labelled(results, list(cases), xr.Dataset(coords=place_coords(domain))).assign_attrs(
        cells.attrs
    )
    return Study(result, cases, warnings + extrapolation_warnings(cases), {})


def _read_cells(
    config: Config, landscape: xr.Dataset | None, maps: xr.Dataset | None, rain: list[Opened]
) -> tuple[Cells, bool]:
    """Also whether the sea is already left out."""
    cells = None
    if landscape is not None or config.settings.inputs.landscape:
        land = read_landscape(config, Wanted(landscape, daily_wind=False))
        roots = GRASS_ROOTS + (TREE_ROOTS - GRASS_ROOTS) * land.maps["f_tree"].astype(float)
        estimated = {"transpiration": land.maps["meanPET"], "root_depth": roots}
        cells = Cells(land.domain, estimated, {}, {"landscape_title": land.title})
    if maps is not None:
        return _with_maps(config, cells, maps, "maps"), True
    if config.settings.watertable.maps:
        with open_gridded(location := config.locate(config.settings.watertable.maps)) as dataset:
            return _with_maps(config, cells, dataset, location), True
    if cells:
        return cells, True
    everywhere = domain_of(rain[0].array.to_dataset(), rain[0].label)
    return Cells(limit_to_region(everywhere, config), {}, {}, {}), False


def _with_maps(config: Config, cells: Cells | None, dataset: xr.Dataset, label: str) -> Cells:
    dataset = with_standard_axes(dataset)
    arrays = recognise(dataset, MAPPABLE, label)
    if not arrays:
        raise AwraxError(f"{label}: holds none of {', '.join(MAPPABLE)}")
    used = {array.name for array in arrays.values()}
    for name in (name for name, array in dataset.items() if name not in used and array.ndim):
        log.warning("%s: not used: %s", label, unknown_name("map", str(name), MAPPABLE))
    domain = cells.domain if cells else limit_to_region(domain_of(dataset, label), config)
    layers = {k: read_layer(domain, array, MAPPABLE[k], label) for k, array in arrays.items()}
    if set(COMPOSITION) <= set(layers) and not (layers["sand"] + layers["clay"] > 1.01).any():
        raise AwraxError(f"{label}: sand and clay are nowhere over 1%; give them in percent")
    title = {"maps_title": str(dataset.attrs.get("title", ""))}
    if cells:
        return cells._replace(maps=layers, attrs=cells.attrs | title)
    land = np.asarray(~np.isnan(list(layers.values())).all(axis=0))
    if not land.any():
        raise AwraxError(f"{label}: has no values in the region")
    return Cells(domain, {}, layers, title).keep(land)


def _with_storms(
    config: Config,
    cells: Cells,
    rain: list[Opened],
    masked: bool,
    threads: int,
    shown: bool,
    warnings: list[str],
) -> Cells:
    if twice := [name for name in ("storm_rate", "storm_depth") if name in cells.maps]:
        raise config.error("watertable.maps", f"has {twice[0]}, which inputs.forcing also gives")
    sources, days = index_rain(config, rain, cells.domain)
    may_skip = "precip" in config.settings.inputs.fill
    sums = sum_rain(sources, days, cells.domain, may_skip or not masked, threads, shown)
    known = np.asarray(sums.days)
    land = (known > 0) | masked
    if not land.any():
        raise config.error("inputs.forcing", "precip has no values in the region and period")
    if (gappy := land & (known < len(days))).any():
        if not may_skip:
            raise config.error(
                "inputs.forcing",
                f"precip is missing on some days at {cells.domain.describe(int(gappy.argmax()))}; "
                "to leave such days out, add 'precip' to inputs.fill",
            )
        warnings.append(f"days without rain data were left out in {gappy.sum()} cells")
    storms = storms_from(sums, config.settings.watertable.rain_estimator)
    rate, depth = np.where(known >= FEWEST_DAYS, storms, np.nan)
    attrs = {
        "forcing_title": "; ".join(list(dict.fromkeys(filter(None, (r.title for r in rain))))[:4]),
        "rain_period": f"{date_of(days[0])} to {date_of(days[-1])}",
    }
    estimated = cells.estimated | {"storm_rate": rate, "storm_depth": depth}
    return cells._replace(estimated=estimated, attrs=cells.attrs | attrs).keep(land)


def _valid_cells(config: Config, name: str, case: Case, domain: Domain) -> np.ndarray:
    valid = np.ones(domain.size, bool)
    for bad, problem in faults(case):
        valid &= ~bad
        if bad.size < domain.size:
            raise config.error(key_of(config, name), problem)
        if config.settings.inputs.invalid_cells != "skip" or not valid.any():
            place = domain.describe(int(bad.argmax()))
            advice = _SKIP_ADVICE if valid.any() else "no cell is valid"
            raise config.error(key_of(config, name), f"at {place}, {problem}; {advice}")
    return valid
