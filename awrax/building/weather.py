"""What a landscape takes from the forcing: its mean wind and its mean PET."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from awrax._config import Config, ConfigSource
from awrax._progress import progress
from awrax._run import run
from awrax.building.layers import MODEL_LAYERS, Layer
from awrax.inputs.domain import Domain, read_cells
from awrax.inputs.files import days_of
from awrax.inputs.forcing import Found, GivenForcing, find_forcing
from awrax.inputs.mask import slabs
from awrax.inputs.ranges import require_feasible
from awrax.inputs.units import conversion_for
from awrax.settings import Settings
from awrax_kernels.awral.variables import FORCING

DAYS_A_YEAR = 365.25
_KEPT_SECTIONS = ("model", "inputs", "period", "compute")


def open_forcing(config: Config, given: GivenForcing | None) -> Found:
    """With its wind, even where the physics would not read that."""
    if config.settings.model.physics == "v5":
        config = config.with_values("model", physics="report")
    return find_forcing(config.with_values("groundwater", fields=[]), given)


class Weather(NamedTuple):
    """The forcing of a config, as `awrax.run` takes it."""

    source: ConfigSource
    overrides: Mapping[str, Any]
    given: GivenForcing | None
    found: Found
    shown: bool

    def period(self, blank: xr.Dataset) -> np.ndarray:
        """The first and last days. This checks all that a run checks, before any long work."""
        size = self._run(blank, dry_run=True)
        return np.array([size["start"].values, size["end"].values], "datetime64[D]")

    def mean_wind(self, domain: Domain, period: np.ndarray) -> Layer:
        total, count = np.zeros((2, domain.size))
        with progress("Mean wind", len(self.found["wind"]), self.shown) as report:
            for done, opened in enumerate(self.found["wind"]):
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
        result = self._run(landscape.assign(meanPET=0.0), dry_run=False)
        total = result["e0"].astype(float).sum("time", skipna=False)
        total = total.mean("member", skipna=False) if "member" in total.dims else total
        days = int((period[1] - period[0]).astype(int)) + 1
        years, caution = days / DAYS_A_YEAR, ""
        if abs(years - round(years)) > 0.05 * years:
            caution = (
                f"meanPET is from {days:,} days, which weight the seasons unevenly; "
                "set [period] to whole years"
            )
        source = f"mean of the model's e0 ({result.attrs['physics']}), {period[0]} to {period[1]}"
        return Layer(read_cells(domain, total, "e0") / days, source, caution=caution)

    def _run(self, landscape: xr.Dataset, dry_run: bool) -> xr.Dataset:
        reset: dict[str, Any] = {k: {} for k in Settings.model_fields if k not in _KEPT_SECTIONS}
        reset |= {"output": {"variables": ["e0"], "frequency": "annual"}, "inputs.state": None}
        return run(
            self.source,
            landscape=landscape,
            forcing=self.given,
            overrides={**{k: v for k, v in self.overrides.items() if k not in reset}, **reset},
            dry_run=dry_run,
            progress=self.shown,
        )


def blank_layers(size: int) -> dict[str, Layer]:
    """Feasible values that stand for nothing, for checking a run's other inputs."""
    ones = np.ones(size)
    layers = {k: Layer(ones.clip(each.low, each.high), "") for k, each in MODEL_LAYERS.items()}
    return layers | {"height": Layer(np.stack([ones, ones]), "", np.array([0.0, 100.0]))}
