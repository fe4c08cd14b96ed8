"""One site: its distribution, a fit to its readings, and the checks of both."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.progress import log, progress
from awrax.jobs.watertable import experiments
from awrax.jobs.watertable.cases import Case, extrapolation_warnings, faults, key_of, settle_cases
from awrax.jobs.watertable.readings import against_readings, disagreements
from awrax.jobs.watertable.results import Study, labelled
from awrax.settings.config import Config
from awrax_calibration.watertable import STARTS, fit_depths
from awrax_kernels.watertable import density, distribution, statistics
from awrax_kernels.watertable.column import specific_yield, zero_flux
from awrax_kernels.watertable.parameters import PARAMETERS
from awrax_kernels.watertable.rain import rain_sums, storms_from
from awrax_kernels.watertable.recharge import recharge_rate
from awrax_kernels.watertable.steady import Distribution
from awrax_kernels.watertable.summary import RESOLVED

_FEW_INDEPENDENT = 20


def study_site(
    config: Config, rain: pd.Series | None, observed: pd.Series | None, threads: int, shown: bool
) -> Study:
    """Every case of a site, with the checks and the sweep that the config asks for."""
    settings, estimated = config.settings.watertable, {}
    warnings: list[str] = []
    if rain is not None:
        rate, depth = storms_from(rain_sums(rain.to_numpy()), settings.rain_estimator)
        estimated = {"storm_rate": float(rate), "storm_depth": float(depth)}
        if gaps := rain.isna().sum():
            warnings.append(f"{gaps} days lack rain data: left out, and dry in the daily series")
    cases = settle_cases(config, estimated, {})
    for name, case in cases.items():
        _require_possible(config, name, case)

    results, fits = [], {}
    for name, case in cases.items():
        fields: dict[str, Any] = {}
        if observed is not None:
            case, fits[name] = _fitted(config, name, case, observed.to_numpy(), shown, warnings)
            cases[name] = case
        steady = jax.device_get(distribution(case.site))
        fields |= {key: getattr(case.site, key) for key in PARAMETERS}
        fields |= jax.device_get(statistics(steady, case.reach))._asdict()
        curves = jax.device_get(_curves(steady))
        fields |= {key: ("level", values) for key, values in curves.items()}
        if case.site.moisture and case.site.moisture.saturation.max() > fields["field_capacity"]:
            warnings.append(f"{name}: moisture above field capacity counts as field capacity")
        if fields["std_depth"] < RESOLVED:
            warnings.append(f"{name}: the water table hardly moves, so the checks say little")
        if observed is not None:
            depths = observed.to_numpy()
            fields |= (distances := against_readings(curves, depths))
            log.info(
                "%s: KS distance from the readings %.3f. A normal distribution has %.3f",
                name,
                *distances.values(),
            )
            doubts = disagreements(curves, fields, depths, settings.observation_error)
            warnings += [f"{name}: {doubt}" for doubt in doubts]
        if rain is not None:
            fields["daily_depth"] = experiments.under_rain(case.site, rain, fields["median_depth"])
        if settings.storms:
            with progress("Simulating", settings.storms, shown) as report:
                fields |= experiments.against_simulation(
                    case.site, curves, fields["median_depth"], settings, _noting(report, name)
                )
        if settings.richards:
            if not (numerical := experiments.against_richards(case.site, curves)):
                warnings.append(f"{name}: Richards' equation could not be solved to its tolerance")
            fields |= numerical
        if settings.sweep:
            fields |= experiments.over_textures(case, threads)
        results.append(xr.Dataset(fields))
    shared = xr.Dataset()
    if observed is not None:
        shared["observed_depth"] = xr.DataArray(observed.rename_axis("reading"))
    result = labelled(results, list(cases), shared)
    return Study(result, cases, warnings + extrapolation_warnings(cases), fits)


def _noting(report: Callable[[int, str], None], note: str) -> Callable[[int], None]:
    return lambda done: report(done, note)


def _require_possible(config: Config, name: str, case: Case) -> None:
    if found := faults(case):
        raise config.error(key_of(config, name), found[0][1])


@jax.jit
def _curves(steady: Distribution) -> dict[str, jax.Array]:
    """At the middle of each cell of the mesh."""
    column = steady.column
    depth = (steady.edges[1:] + steady.edges[:-1]) / 2
    top, slope = zero_flux(column, depth - column.fringe)
    per_metre = density(steady, depth)
    return {
        "depth": depth,
        "density": per_metre,
        "probability": (steady.cumulative[1:] + steady.cumulative[:-1]) / 2,
        "zero_flux_depth": top,
        "zero_flux_density": jax.numpy.where(slope > 0, per_metre / slope, 0.0),
        "specific_yield": specific_yield(column, depth - column.fringe),
        "recharge_rate": jax.vmap(recharge_rate, (None, 0))(column, top),
    }


def _fitted(
    config: Config, name: str, case: Case, depths: np.ndarray, shown: bool, warnings: list[str]
) -> tuple[Case, dict[str, Any]]:
    settings = config.settings.watertable
    with progress("Fitting", STARTS, shown) as report:
        fit = fit_depths(
            case.site,
            depths,
            settings.free,
            settings.observation_error,
            settings.seed,
            _noting(report, name),
        )
    fitted = Case(fit.site, case.given | {key: getattr(fit.site, key) for key in settings.free})
    _require_possible(config, name, fitted)
    doubts = {
        "the fit did not converge": not fit.converged,
        f"the fit left {', '.join(fit.at_bounds)} at a bound": fit.at_bounds,
        "the readings do not determine the free parameters": not all(
            error < max(abs(getattr(fit.site, key)), key == "external_depth")
            for key, error in fit.standard_errors.items()
        ),
        f"the readings are worth only {fit.independent_readings:.0f} independent ones": (
            fit.independent_readings < _FEW_INDEPENDENT
        ),
    }
    warnings += [f"{name}: {doubt}" for doubt, holds in doubts.items() if holds]
    return fitted, {
        "log_likelihood": fit.log_likelihood,
        "readings": len(depths),
        "independent_readings": fit.independent_readings,
        "standard_errors": fit.standard_errors,
        "converged": fit.converged,
    }
