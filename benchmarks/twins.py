"""Synthetic twins: how far monthly storage anomalies, or flow, cut the error in groundwater."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import awrax
from awrax.synthetic.region import SyntheticRegion

NOISE = 10.0  # mm, in a month's anomaly
OUTPUT = {"output": {"variables": ["sg", "storage", "qtot"]}}
ANOMALIES = {"kind": "storage", "error": NOISE, "average": "month", "anomaly": True}


class Twin:
    """The truth is the model's own run on 132 cells, which four footprints cover."""

    def __init__(self, last: int = 2008) -> None:
        region, self._random = SyntheticRegion.of_size(10, 14), np.random.default_rng(0)
        self._landscape = region.landscape()
        self._weather = region.weather(pd.date_range("1995-01-01", f"{last}-12-31"))
        self._config = OUTPUT | {"period": {"start": "2002-01-01"}, "spinup": {"years": 7}}
        self.truth = self.run(1)
        means = self.truth["storage"].coarsen(latitude=5, longitude=7).mean()
        means = means.resample(time="MS").mean()
        anomalies = means - means.mean("time") + self._random.normal(0, NOISE, means.shape)
        self.anomalies = anomalies.assign_attrs(units="mm").drop_encoding()
        flow = self.truth["qtot"]
        self.flow = flow.copy(data=flow * self._random.lognormal(0, 0.1, flow.shape))

    def monthly_errors(self) -> xr.DataArray:
        month = self._weather["time"].dt.month + 12 * (self._weather["time"].dt.year - 1995)
        return month.copy(data=self._random.lognormal(0, 0.3, int(month.max()) + 1)[month])

    def lasting_error(self, factor: float) -> xr.DataArray:
        """It begins with the period, so the spin-up is the truth's."""
        return xr.where(self._weather["time"].dt.year > 2001, factor, 1)

    def run(self, factor: Any, seen: Any = None, own: Any = None, **keys: Any) -> xr.Dataset:
        """With the rain multiplied, and any observations under their `own` table of keys."""
        rain = self._weather["precip"]
        forcing = self._weather.assign(precip=(rain * factor).assign_attrs(rain.attrs))
        given: dict[str, Any] = {
            "landscape": self._landscape,
            "forcing": forcing,
            "progress": False,
        }
        if seen is None:
            return awrax.run(self._config, **given).load()
        config = self._config | {"assimilation": {"observations": {"seen": own}, **keys}}
        return awrax.assimilate(config, observations={"seen": seen}, **given).load()

    def error(self, run: xr.Dataset) -> float:
        return float(np.sqrt(((run["sg"] - self.truth["sg"]) ** 2).mean()))


def main() -> None:
    twin = Twin()
    cases = {
        "Wrong by month": twin.monthly_errors(),
        "25% too high": twin.lasting_error(1.25),
        "20% too low": twin.lasting_error(0.8),
        "25% too high in the spin-up too": 1.25,
    }
    for name, factor in cases.items():
        runs = {
            "open loop": twin.run(factor),
            "tied": twin.run(
                factor, twin.anomalies, ANOMALIES | {"anomaly": False, "rescale": "mean"}
            ),
            "anomalies": twin.run(factor, twin.anomalies, ANOMALIES),
            "rain_bias 0.3": twin.run(factor, twin.anomalies, ANOMALIES, rain_bias=0.3),
            "flow": twin.run(factor, twin.flow, {"kind": "streamflow"}),
        }
        rejected = json.loads(runs["anomalies"].summary)["observations"]["seen"]["rejected"]
        errors = ", ".join(f"{key} {twin.error(run):.1f}" for key, run in runs.items())
        print(f"Synthetic rain, {name}: RMSE (mm) {errors}; {rejected} rejected", flush=True)


if __name__ == "__main__":
    main()
