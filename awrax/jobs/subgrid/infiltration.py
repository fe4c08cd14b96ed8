"""The infiltration experiment: one power law, equation 6, and their errors on other storms."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from awrax.base.progress import log
from awrax.engine.batches import over_cases
from awrax.jobs.subgrid.results import Outcome, dataset, errors, plain
from awrax.settings.config import Config
from awrax.settings.subgrid import DesignStorm, Subgrid
from awrax.storms.cases import catchment_of, soil_of, storms_of
from awrax.storms.index import read_index, spread_of
from awrax.storms.scoring import judge_law, log_scores, reference_fields, unfitted
from awrax_kernels.subgrid import (
    Catchment,
    Point,
    PowerLaw,
    Storm,
    Topography,
    fit_general_law,
    fit_power_law,
    fit_reference_precipitation,
    infiltrate,
    lumped_infiltration,
    storm_response,
)
from awrax_kernels.subgrid.catchment import CatchmentResponse, antecedent_state
from awrax_kernels.subgrid.reference import HOURS_PER_DAY
from awrax_kernels.subgrid.scaling import Fit

SWEPT = ("mean_depth", "decay", "conductivity")
_BATCH = 32

Values = Mapping[str, np.ndarray]
Runner = Callable[[tuple[Values, Storm]], CatchmentResponse]


def infiltration_experiment(config: Config, dem: xr.DataArray | None, shown: bool) -> Outcome:
    """Run the config's catchment and its sweep through the storms, and fit and test the laws."""
    settings = config.settings.subgrid
    if settings.wet_day_rain == "forcing":
        raise config.error("subgrid.wet_day_rain", "must be a number, except for a grid")
    topography, source = read_index(config, dem)
    catchment = catchment_of(settings, topography, {})
    state = jax.device_get(jax.jit(antecedent_state)(catchment))
    if state[1] > 0.999:
        raise config.error(
            "subgrid.mean_depth",
            f"{settings.mean_depth:g} m leaves all the catchment within the capillary fringe",
        )
    run = over_cases(
        lambda case: storm_response(catchment_of(settings, topography, case[0]), case[1]),
        _BATCH,
        "Storms",
        shown,
        config.settings.compute.threads,
    )
    axes, own = _axes(settings)
    storms = storms_of(settings.storms)
    swept = dict(zip(axes, map(np.ravel, np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    log.info("Running %d catchments through %d storms", len(swept["decay"]), len(storms.rain))
    responses = _every_storm(run, swept, storms)
    laws = jax.device_get(jax.jit(jax.vmap(fit_power_law))(responses))
    general = jax.device_get(jax.jit(fit_general_law)(responses, **swept))

    shape = tuple(map(len, axes.values()))
    laws, responses = jax.tree.map(lambda a: a.reshape(*shape, *a.shape[1:]), (laws, responses))
    place = tuple(int(np.searchsorted(axes[name], own[name])) for name in SWEPT)
    law, response = jax.tree.map(lambda each: each[place], (laws, responses))
    if not law.converged:
        raise config.error("subgrid.storms", "fill the catchment at once, so no law can be fitted")
    tests = _held_out(settings, topography, run, axes, own, law.parameters, general)
    rain = settings.wet_day_rain, settings.storm_hours
    reference = jax.device_get(jax.jit(fit_reference_precipitation)(catchment, *rain))

    edges, areas = map(np.asarray, topography)
    steps = np.arange(1, storms.rain.shape[1] + 1) / storms.rain.shape[1]
    scalars = _described(law) | {"deficit": state[0], "saturated_area": state[1]}
    scalars |= {"index_spread": spread_of(topography)}
    scalars |= reference_fields(reference)
    series = {"hours": HOURS_PER_DAY * np.outer(storms.duration, steps)}
    series |= {"rain": storms.rain.cumsum(axis=1)} | response._asdict()
    results = dataset(
        {
            (): scalars,
            ("topographic_index",): {"index_area": areas / areas.sum()},
            ("storm", "step"): series,
            SWEPT: {f"sweep_{name}": values for name, values in _described(laws).items()},
            (*SWEPT, "storm", "step"): {
                "sweep_store": responses.store,
                "sweep_capacity": responses.capacity,
            },
            ("test",): tests,
            ("day_rain",): {"day_runoff": reference.observed, "day_equation_13": reference.fitted},
        },
        axes | {"topographic_index": (edges[1:] + edges[:-1]) / 2, "day_rain": reference.rain},
    ).assign_attrs(own, index_source=source)

    summary: dict[str, Any] = scalars | {
        "equation_6": general.parameters._asdict()
        | {"r_squared": general.r_squared, "converged": general.converged},
        "findings": _findings(results),
        "held_out": {
            "power_law": errors(tests["test_runoff"], tests["test_power_law"]),
            "mean_point": errors(tests["test_runoff"], tests["test_mean_point"]),
            "equation_6": errors(tests["test_other_runoff"], tests["test_equation_6"]),
        },
    }
    log.info("g* = %.4g G^-%.3f mm/d", *law.parameters)
    held_out, pref = summary["held_out"], reference_fields(reference)
    baseline = held_out["mean_point"]["nse"]
    warnings = judge_law("the power law", law.r_squared, held_out["power_law"], baseline)
    if general.converged:
        warnings += judge_law("equation 6", general.r_squared, held_out["equation_6"])
    else:
        warnings.append("the fit of equation 6 did not converge; do not use its constants")
    log_scores(pref)
    warnings += unfitted(pref | {"pref_fits": reference.converged})
    tables = {
        "storms.csv": results[list(series)],
        "sweep.csv": results[[f"sweep_{name}" for name in _described(law)]],
        "held_out.csv": results[list(tests)],
    }
    frames = {name: table.to_dataframe().reset_index() for name, table in tables.items()}
    return Outcome(results, plain(summary), frames, warnings)


def _axes(settings: Subgrid) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """The values of the sweep, and the catchment's own, which are among them."""
    sweep, conductivity = settings.sweep, float(soil_of(settings).conductivity)
    own = dict(zip(SWEPT, (settings.mean_depth, settings.decay, conductivity), strict=True))
    asked = sweep.mean_depth, sweep.decay, conductivity * np.array(sweep.conductivity_factor)
    return {name: np.union1d(v, own[name]) for name, v in zip(SWEPT, asked, strict=True)}, own


def _every_storm(run: Runner, catchments: Values, storms: Storm) -> CatchmentResponse:
    """Responses over `(catchments, storms, steps)`."""
    shape = len(catchments["decay"]), len(storms.rain)
    which, storm = np.indices(shape).reshape(2, -1)
    chosen = {name: values[which] for name, values in catchments.items()}
    responses = run((chosen, Storm(*(each[storm] for each in storms))))
    return CatchmentResponse(*(each.reshape(*shape, -1) for each in responses))


def _described(fit: Fit) -> dict[str, np.ndarray]:
    found = fit.parameters._asdict() | {"r_squared": fit.r_squared}
    return {name: np.where(fit.converged, values, np.nan) for name, values in found.items()}


def _held_out(
    settings: Subgrid,
    topography: Topography,
    run: Runner,
    axes: Values,
    own: Mapping[str, float],
    law: PowerLaw,
    general: Fit,
) -> dict[str, np.ndarray]:
    """Runoff of new storms: in the catchment, and in new catchments within the sweep's range."""
    random, count = np.random.default_rng(settings.seed), settings.held_out

    def log_uniform(low: float, high: float) -> np.ndarray:
        return np.exp(random.uniform(np.log(max(low, high * 1e-3)), np.log(high), count))

    def around(name: str, most: float) -> np.ndarray:
        fitted = [getattr(storm, name) for storm in settings.storms]
        return log_uniform(min(fitted) / 2, min(max(fitted) * 1.5, most))

    rain, hours, peaks = around("rain", 5000), around("hours", 480), random.uniform(size=count)
    drawn = zip(rain, hours, peaks, strict=True)
    storms = storms_of([DesignStorm.model_construct(rain=r, hours=h, peak=p) for r, h, p in drawn])
    same = {name: np.full(count, value) for name, value in own.items()}
    others = {name: log_uniform(values[0], values[-1]) for name, values in axes.items()}

    def lumped(values: Any, storm: Storm) -> tuple[jax.Array, ...]:
        ours = catchment_of(settings, topography, {})
        other = catchment_of(settings, topography, values)
        return (
            lumped_infiltration(law, ours, storm),
            infiltrate(_mean_point(ours), storm).infiltration[-1],
            lumped_infiltration(general.parameters.at(**values), other, storm),
        )

    names = "test_power_law", "test_mean_point", "test_equation_6"
    soaked = dict(
        zip(names, jax.device_get(jax.jit(jax.vmap(lumped))(others, storms)), strict=True)
    )
    for name, catchments in ("test_runoff", same), ("test_other_runoff", others):
        soaked[name] = run((catchments, storms)).infiltration[:, -1]
    return {"test_rain": rain, "test_hours": hours} | {k: rain - v for k, v in soaked.items()}


def _mean_point(catchment: Catchment) -> Point:
    return Point(catchment.soil, catchment.decay, catchment.mean_depth)


def along(results: xr.Dataset, name: str) -> xr.Dataset:
    """The sweep of one parameter, with the other two at the catchment's own values."""
    return results.sel({other: results.attrs[other] for other in SWEPT if other != name})


def _findings(results: xr.Dataset) -> dict[str, Any]:
    """Numbers that test the paper's findings."""
    by_depth, by_decay, by_conductivity = (along(results, name) for name in SWEPT)
    fitted = by_conductivity["sweep_coefficient"].dropna("conductivity")
    logs = np.log(fitted["conductivity"].values), np.log(fitted.values)
    exponents = {"mean_depth": by_depth["sweep_exponent"], "decay": by_decay["sweep_exponent"]}
    return {
        "lowest_r_squared": results["sweep_r_squared"].min(),
        **{f"exponent_range_over_{k}": v.max() - v.min() for k, v in exponents.items()},
        "exponent_rises_with_decay": (exponents["decay"].diff("decay") > 0).all(),
        "coefficient_power_of_conductivity": np.polyfit(*logs, 1)[0] if len(fitted) > 1 else None,
    }
