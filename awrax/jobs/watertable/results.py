"""The variables of a result, declared once, and the files that hold them."""

from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from awrax.base.formats import FORMAT_KEY, RESULTS_FORMAT
from awrax.jobs.watertable.cases import COMPOSITION, Case
from awrax.store.conventions import following_cf
from awrax.store.schema import describe
from awrax_kernels.core.variables import Variable
from awrax_kernels.watertable.parameters import PARAMETERS
from awrax_kernels.watertable.summary import STATISTICS

CHECKS = {
    each.name: each
    for each in (
        Variable("ks_distance", "1", "KS distance from the simulation"),
        Variable("numerical_ks_distance", "1", "KS distance from the numerical distribution"),
        Variable("numerical_critical_depth", "m", "Critical depth by Richards' equation"),
        Variable("specific_yield_error", "1", "RMS difference from the numerical specific yield"),
        Variable("observed_ks_distance", "1", "KS distance from the readings"),
        Variable("normal_ks_distance", "1", "KS distance of a normal distribution from them"),
    )
}
_SERIES = (
    Variable("depth", "m", "Depth of the water table"),
    Variable("density", "m-1", "Probability density of that depth"),
    Variable("probability", "1", "Probability that the table is above that depth"),
    Variable("zero_flux_depth", "m", "Depth of the zero-flux surface"),
    Variable("zero_flux_density", "m-1", "Probability density of the zero-flux depth"),
    Variable("specific_yield", "1", "Specific yield"),
    Variable("recharge_rate", "d-1", "Storms that reach the water table"),
    Variable("simulated_probability", "1", "Share of the simulation above that depth"),
    Variable("numerical_probability", "1", "Probability above that depth by Richards' equation"),
    Variable("numerical_specific_yield", "1", "Specific yield by Richards' equation"),
    Variable("numerical_zero_flux_depth", "m", "Zero-flux depth by Richards' equation"),
    Variable("storm_day", "d", "Time of a simulated storm"),
    Variable("depth_after_storm", "m", "Depth of the water table just after the storm"),
    Variable("depth_after_drying", "m", "Depth of the water table just before the next storm"),
    Variable("daily_depth", "m", "Depth of the water table under the recorded rain"),
    Variable("observed_depth", "m", "Observed depth of the water table"),
    Variable("sweep_critical_depth", "m", "Critical depth"),
    Variable("sweep_mean_depth", "m", "Mean depth of the water table"),
    Variable("sweep_variation", "1", "Coefficient of variation of that depth"),
    Variable("sweep_p_within_reach", "1", "Probability of a table within reach of roots"),
)
RESULTS = PARAMETERS | STATISTICS | CHECKS | COMPOSITION | {each.name: each for each in _SERIES}
_LABELS = {"case": "Name of the case", "reading": "Day of a reading of the well"}
_TABLES = {
    "curves.csv": ("level",),
    "simulation.csv": ("storm",),
    "daily.csv": ("time",),
    "textures.csv": ("clay", "sand"),
}


class Study(NamedTuple):
    result: xr.Dataset
    """With a `case` dimension."""
    cases: dict[str, Case]
    warnings: list[str]
    fits: dict[str, dict[str, Any]]

    @property
    def mapped(self) -> bool:
        return "level" not in self.result.dims


def labelled(results: Sequence[xr.Dataset], cases: Sequence[str], shared: xr.Dataset) -> xr.Dataset:
    """The cases side by side, and what they share, with CF attributes."""
    result = xr.concat(results, "case", data_vars="all", join="exact").assign_coords(case=cases)
    result.update(shared)
    for name in set(RESULTS) & set(result.variables):
        result[name].attrs = describe(RESULTS[name])
    result.attrs[FORMAT_KEY] = RESULTS_FORMAT
    return following_cf(result, "Stochastic water table", _LABELS)


def per_case(study: Study) -> pd.DataFrame:
    """A row of parameters, statistics and checks for each case. Of maps, the median cell's."""
    names = [name for name in (*PARAMETERS, *STATISTICS, *CHECKS) if name in study.result]
    result = study.result[names]
    return result.median([dim for dim in result.dims if dim != "case"]).to_dataframe()[names]


def tables(study: Study) -> dict[str, pd.DataFrame]:
    files = {"statistics.csv": per_case(study).reset_index()}
    for file, dims in _TABLES.items():
        present = (name for name in RESULTS if name in study.result.data_vars)
        names = [name for name in present if study.result[name].dims == ("case", *dims)]
        if names:
            frame = study.result[names].to_dataframe(("case", *dims))
            files[file] = frame.dropna(how="all").reset_index()
    return files


def summary(study: Study) -> dict[str, Any]:
    rows = per_case(study)
    cases: dict[str, dict[str, Any]] = {}
    for name, case in study.cases.items():
        row = rows.loc[name].to_dict()
        cases[name] = {
            "parameters": _chosen(row, PARAMETERS),
            "assumed": case.assumed,
            "statistics": _chosen(row, STATISTICS),
            **_chosen(row, CHECKS),
        }
        if study.mapped:
            cases[name]["cells"] = int(study.result["mean_depth"].sel(case=name).count())
        if fit := study.fits.get(name):
            errors = fit["standard_errors"]
            cases[name]["fit"] = fit | {"standard_errors": _chosen(errors, errors)}
    largest = {"ks_distance": float(rows["ks_distance"].max())} if "ks_distance" in rows else {}
    return largest | {"cases": cases, "warnings": study.warnings}


def _chosen(values: Mapping[Any, float], names: Iterable[str]) -> dict[str, float | None]:
    """JSON has no NaN."""
    return {n: float(values[n]) if isfinite(values[n]) else None for n in names if n in values}
