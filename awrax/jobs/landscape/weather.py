"""What a landscape takes from the forcing: its mean wind and its mean PET."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.progress import progress
from awrax.engine.in_memory import outputs_of
from awrax.inputs.formats.raw import Found
from awrax.inputs.grids.domain import Domain, read_cells
from awrax.inputs.grids.outlines import POLYGON_SUFFIXES
from awrax.inputs.grids.ranges import require_feasible
from awrax.inputs.grids.time_axis import days_of
from awrax.inputs.job import Job, open_job
from awrax.inputs.landscape.mask import slabs
from awrax.inputs.regridding.weather import previewed
from awrax.inputs.units import conversion_for
from awrax.inputs.weather.opening import GivenForcing, find_forcing
from awrax.jobs.landscape.assembly import Layer
from awrax.settings import Settings
from awrax.settings.config import Config
from awrax.settings.layers import MODEL_LAYERS
from awrax_kernels.weather.variables import FORCING

DAYS_A_YEAR = 365.25
_KEPT_SECTIONS = ("model", "inputs", "period", "compute")


def open_forcing(config: Config, given: GivenForcing | None) -> Found:
    """With its wind, even where the physics would not read that."""
    if config.physics.name == "v5":
        config = config.with_values("model", physics="report")
    return find_forcing(config.with_values("groundwater", fields=[]), given)


def over_polygons(config: Config, found: Found) -> Config:
    """Grids and stations are averaged over the polygons that the landscape is built for."""
    asked = config.settings.landscape
    gridded = any("catchment" not in each[0].array.dims for each in found.values())
    gridded = gridded or bool(config.settings.inputs.stations)
    if gridded and (asked.catchments or "").lower().endswith(POLYGON_SUFFIXES):
        return config.with_values("inputs", catchments=asked.catchments, id_field=asked.id_field)
    return config


class Weather(NamedTuple):
    """The forcing of a config, as `awrax.run` takes it."""

    config: Config
    given: GivenForcing | None
    found: Found
    shown: bool

    def period(self, blank: xr.Dataset) -> np.ndarray:
        """The first and last days. This checks all that a run checks, before any long work."""
        days = self._job(blank).days
        return np.array([days[0], days[-1]], "datetime64[D]")

    def mean_wind(self, domain: Domain, period: np.ndarray) -> Layer:
        total, count = np.zeros((2, domain.size))
        winds = previewed(self.config, {"wind": self.found["wind"]}, domain)["wind"]
        with progress("Mean wind", len(winds), self.shown) as report:
            for done, opened in enumerate(winds):
                days = days_of(opened.array, opened.label)
                convert = conversion_for(opened.array, FORCING["wind"], opened.label)
                wanted = np.flatnonzero((days >= period[0]) & (days <= period[1]))
                for values in map(convert.apply, slabs(opened, domain, wanted)):
                    present, values = ~np.isnan(values), np.where(np.isnan(values), 0, values)
                    require_feasible(values, FORCING["wind"], domain, opened.label)
                    total += values.sum(axis=(0, 1), dtype=float)
                    count += present.sum(axis=(0, 1))
                    report(done, opened.label)
        mean = total / np.where(count > 0, count, np.nan)
        return Layer(mean, f"mean of the forcing's wind, {period[0]} to {period[1]}")

    def mean_pet(self, landscape: xr.Dataset, domain: Domain, period: np.ndarray) -> Layer:
        """Mean PET sets only how fast streams drain, so any value serves for this run."""
        annual = outputs_of(self._job(landscape.assign(meanPET=0.0)), self.shown)["e0"]
        total = annual.astype(float).sum("time", skipna=False).mean("member", skipna=False)
        days = int((period[1] - period[0]).astype(int)) + 1
        years, caution = days / DAYS_A_YEAR, ""
        if abs(years - round(years)) > 0.05 * years:
            caution = (
                f"meanPET is from {days:,} days, which weight the seasons unevenly; "
                "set [period] to whole years"
            )
        source = f"mean of the model's e0 ({self.config.model}), {period[0]} to {period[1]}"
        return Layer(read_cells(domain, total, "e0") / days, source, caution=caution)

    def _job(self, landscape: xr.Dataset) -> Job:
        kept = Settings(**{name: getattr(self.config.settings, name) for name in _KEPT_SECTIONS})
        config = replace(self.config, settings=kept).with_values("inputs", state=None)
        config = config.with_values("output", variables=["e0"], frequency="annual")
        # Naming the published set spares its warning, which is about flow.
        return open_job(config, landscape, self.given, None if kept.model.parameters else {})


def blank_layers(size: int) -> dict[str, Layer]:
    """Feasible values that stand for nothing, for checking a run's other inputs."""
    ones = np.ones(size)
    layers = {k: Layer(ones.clip(each.low, each.high), "") for k, each in MODEL_LAYERS.items()}
    return layers | {"height": Layer(np.stack([ones, ones]), "", np.array([0.0, 100.0]))}
