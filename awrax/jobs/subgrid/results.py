"""Everything that `subgrid` returns and stores, declared once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.formats import FORMAT_KEY, RESULTS_FORMAT
from awrax.store.conventions import following_cf
from awrax.store.schema import describe
from awrax_kernels.awral.variables import LANDSCAPE
from awrax_kernels.core.variables import Variable
from awrax_kernels.subgrid.parameters import PARAMETERS

_POWER_LAW = (
    Variable("coefficient", "mm d-1", "Infiltration capacity after 1 mm has entered (a)"),
    Variable("exponent", "1", "Exponent of the power law (b)"),
    Variable("r_squared", "1", "Variance of log capacity that the power law explains"),
)
_CURVES = (
    Variable("store", "mm", "Mean infiltration of the unsaturated area (G)"),
    Variable("capacity", "mm d-1", "Mean infiltration capacity of the unsaturated area (g*)"),
)
_DECLARED = (
    *PARAMETERS.values(),
    *_POWER_LAW,
    *_CURVES,
    *(Variable(f"sweep_{v.name}", v.unit, v.description) for v in (*_POWER_LAW, *_CURVES)),
    Variable("topographic_index", "1", "Topographic index, at the middle of a bin"),
    Variable("index_area", "1", "Share of the area in a bin of the index"),
    Variable("deficit", "mm", "Mean moisture deficit before rain (S_B)"),
    Variable("saturated_area", "1", "Saturated share of the area before rain"),
    Variable("hours", "h", "Time since the storm began"),
    Variable("infiltration", "mm", "Infiltration since the storm began"),
    Variable("infiltration_excess", "mm", "Infiltration-excess runoff since the storm began"),
    Variable("saturation_excess", "mm", "Saturation-excess runoff since the storm began"),
    Variable("saturated", "1", "Saturated share of the area"),
    Variable("test_rain", "mm", "Rain of a held-out storm"),
    Variable("test_hours", "h", "Length of a held-out storm"),
    Variable("test_runoff", "mm", "Runoff by the aggregated point model"),
    Variable("test_power_law", "mm", "Runoff by the power law"),
    Variable("test_mean_point", "mm", "Runoff by the point model at the mean parameters"),
    Variable("test_other_runoff", "mm", "Runoff of a random catchment by the point model"),
    Variable("test_equation_6", "mm", "Runoff of a random catchment by equation 6"),
    LANDSCAPE["pref"],
    Variable("pref_error", "mm", "Root-mean-square error of equation 13 on a wet day"),
    Variable("pref_nse", "1", "Nash-Sutcliffe efficiency of equation 13 over wet days"),
    Variable("pref_rival_nse", "1", "The same for a fixed share of the rain"),
    Variable("day_rain", "mm", "Net rain of a wet day"),
    Variable("day_runoff", "mm", "Runoff of unsaturated ground by the point model"),
    Variable("day_equation_13", "mm", "Runoff of unsaturated ground by equation 13"),
    Variable("level", "1", "Level of a store, over its greatest"),
    Variable("response", "1", "Uptake over potential evaporation and leaf area"),
    Variable("fitted_response", "1", "The same by the lumped law"),
    Variable("alpha", "1", "Coefficient of a store's law"),
    Variable("beta", "1", "Exponent of a store's law"),
    Variable("threshold", "1", "Level below which the F store gives nothing"),
    Variable("law_r_squared", "1", "Variance of the response that a store's law explains"),
    Variable("test_uptake", "mm d-1", "Uptake on a held-out day by the point model"),
    Variable("test_laws", "mm d-1", "Uptake on a held-out day by the lumped laws"),
)
VARIABLES = {variable.name: variable for variable in _DECLARED}
_LABELS = {"source": "Store that roots draw on"}


class Outcome(NamedTuple):
    """What an experiment gives."""

    results: xr.Dataset
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[str]


def dataset(groups: Mapping[tuple[str, ...], Mapping[str, Any]], coords: Any) -> xr.Dataset:
    """Arrays grouped by their dimensions, with their declared attributes."""
    arrays = {n: (dims, np.asarray(v)) for dims, group in groups.items() for n, v in group.items()}
    results = xr.Dataset(arrays, coords, {FORMAT_KEY: RESULTS_FORMAT})
    for name in set(results.variables) - {"latitude", "longitude", "catchment"}:
        if name in results.data_vars or name in VARIABLES:
            results[name].attrs = describe(VARIABLES[str(name)])
    return following_cf(results, "Subgrid laws", _LABELS)


def plain(value: Any) -> Any:
    """Numbers as JSON can hold them, in dictionaries at any depth."""
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array | xr.DataArray):
        value = value.item()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def errors(observed: np.ndarray, modelled: np.ndarray) -> dict[str, float]:
    """How far a lumped model is from the aggregated point model."""
    squared, variance = np.mean((modelled - observed) ** 2), np.var(observed)
    return {
        "mean": observed.mean(),
        "bias": np.mean(modelled - observed),
        "rmse": np.sqrt(squared),
        "nse": 1 - squared / variance if variance > 1e-18 else np.nan,
    }
