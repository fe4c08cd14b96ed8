"""The places where flow is forecast, and which of them each gauge is."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from awrax.inputs.grids.domain import LUMPED, Domain
from awrax.inputs.job import Named
from awrax.jobs.assimilate.network import Network, Stations
from awrax.jobs.assimilate.observations import ObservationSet
from awrax.store.schema import place_coords
from awrax_calibration.assimilation.forecast_network import temperature_of


class Outlets(NamedTuple):
    """A network's gauges, or on a grid with gauges their catchments, or else every cell."""

    domain: Domain
    names: list[str]
    """A grid's cells have none."""
    weights: sparse.csr_array | None
    of_sets: dict[int, np.ndarray]
    """For the number of each set of daily flows, the outlet of each of its sites."""
    stations: Stations | None = None

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.names) or self.domain.size

    def weather(self, fed: Named) -> list[np.ndarray]:
        """The rain and the temperature, from `(days, cells)` to `(days, outlets)`."""
        series = fed["precip"], temperature_of(fed)
        return [k if self.weights is None else np.asarray(k @ self.weights) for k in series]

    def placed(self, dims: tuple[str, ...], values: np.ndarray) -> tuple[tuple[str, ...], Any]:
        """`(*dims, outlets)` mm/d as xarray takes them. A network's are in m3/s."""
        if self.weights is None:
            return (*dims, *self.domain.dims), self.domain.unpack(values)
        if self.stations:
            return (*dims, "gauge"), (values / self.stations.depth).astype(values.dtype)
        return (*dims, *LUMPED), values

    def coords(self) -> dict[str, Any]:
        if self.weights is None:
            return place_coords(self.domain)
        if self.stations:
            return {"gauge": ("gauge", self.names, {"long_name": "Gauge"})}
        about = {"long_name": "Catchment", "cf_role": "timeseries_id"}
        return {"catchment": (LUMPED, self.names, about)}


def outlets_of(domain: Domain, sets: list[ObservationSet], network: Network | None) -> Outlets:
    flows = {number: each for number, each in enumerate(sets) if each.is_daily_flow}
    if network:
        weights, stations = network.locate(network.gauges)
        placed = {n: each.frames[0].columns for n, each in flows.items() if each.stations}
        of_sets = {n: pd.Index(network.gauges).get_indexer(ids) for n, ids in placed.items()}
        return Outlets(domain, network.gauges, weights, of_sets, stations)
    gauged = {number: each for number, each in flows.items() if each.weights is not None}
    if not gauged:
        names = list(domain.per_cell("catchment")) if domain.dims == LUMPED else []
        return Outlets(domain, names, None, dict.fromkeys(flows, np.arange(domain.size)))
    listed = pd.Index([site for each in gauged.values() for site in each.frames[0]])
    unique = listed[~listed.duplicated()]
    weights = sparse.hstack([each.weights for each in gauged.values()], "csr")
    of_sets = {n: unique.get_indexer(each.frames[0].columns) for n, each in gauged.items()}
    return Outlets(domain, list(unique), weights[:, ~listed.duplicated()], of_sets)
