"""What was found, as a dataset, a table and a summary."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.formats import FORMAT_KEY, RESULTS_FORMAT
from awrax.jobs.hillslope.diagram import Diagram, Solution, distance
from awrax.jobs.hillslope.runs import PROFILE_YEARS, FoldCheck, Path
from awrax.jobs.hillslope.study import MM
from awrax.jobs.hillslope.tipping import WeatherRun
from awrax.store.conventions import following_cf
from awrax_kernels.hillslope.cycle import days_of
from awrax_kernels.hillslope.geometry import geometry
from awrax_kernels.hillslope.parameters import PARAMETERS

UNDECIDED = "undecided"
_GREATEST_BALANCE_ERROR = 0.1  # mm/d, which is the paper's limit
_YEARLY = "m year-1"
# name: dimensions, unit, description
_VARIABLES = {
    "position": ("position", "m", "Distance from the outlet at which depth is reported"),
    "distance": ("distance", "m", "Horizontal distance from the outlet"),
    "bed": ("distance", "m", "Elevation of the bed"),
    "surface": ("distance", "m", "Elevation of the land"),
    "month": ("month", "1", "Calendar month"),
    "usual_rain": ("month", "mm", "Rain in the usual year"),
    "usual_pet": ("month", "mm", "Potential evapotranspiration in the usual year"),
    "usual_lai": ("month", "1", "Leaf area index in the usual year, over a deep water table"),
    "value": ("point", "", ""),
    "branch": ("point", "1", "Number of the branch, whose points are in order"),
    "comparison": ("point", "1", "Whether the point is on the extra diagram without feedback"),
    "stable": ("point", "1", "Whether the cycle is an attractor"),
    "fold": ("point", "1", "Whether the cycle is a fold"),
    "multiplier": ("point", "1", "Size of the largest Floquet multiplier"),
    "resilience": ("point", "m", "Root mean square distance to the repellor's water table"),
    "baseflow": ("point", _YEARLY, "Groundwater outflow over the hillslope's area"),
    "total_flow": ("point", _YEARLY, "Baseflow and runoff"),
    "depth": ("point position", "m", "Depth to water on 1 January"),
    "least_moisture": ("point position", "1", "Least moisture content in the year"),
    "most_moisture": ("point position", "1", "Greatest moisture content in the year"),
    "cycle": ("cycle", "", "A cycle at the configured value"),
    "day": ("day", "d", "Time from the start of the year"),
    "cycle_profile": ("cycle distance", "m", "Depth to water on 1 January"),
    "cycle_depth": ("cycle day position", "m", "Depth to water"),
    "cycle_moisture": ("cycle day position", "1", "Moisture content"),
    "start": ("start", "1", "Initial saturated thickness over the depth to the bed"),
    "year": ("year", "year", "Time from the start"),
    "snapshot": ("snapshot", "year", "Time from the start"),
    "start_reaches": ("start", "", "The attractor that is reached"),
    "start_depth": ("start year position", "m", "Depth to water, until an attractor is reached"),
    "start_profile": ("start snapshot distance", "m", "Depth to water"),
    "run": ("run", "", "The attractor from which the weather is run"),
    "rain": ("time", "mm", "The month's rain"),
    "run_reaches": ("run", "", "The attractor that is reached once the usual year returns"),
    "run_depth": ("run time position", "m", "Depth to water at the end of the month"),
    "run_baseflow": ("run time", "mm", "The month's groundwater outflow"),
    "run_total_flow": ("run time", "mm", "The month's baseflow and runoff"),
}


class Findings(NamedTuple):
    diagram: Diagram
    comparison: Diagram | None
    """Without the feedback."""
    cycles: list[Solution]
    """At the configured value."""
    fold_checks: list[FoldCheck]
    basins: list[Path]
    record: pd.DataFrame | None
    runs: list[WeatherRun]

    @property
    def diagrams(self) -> list[Diagram]:
        return [self.diagram, *([self.comparison] if self.comparison else [])]

    def name_of(self, cycle: Solution | None) -> str:
        pairs = zip(_names(self.cycles), self.cycles, strict=True)
        return next((name for name, each in pairs if each is cycle), UNDECIDED)


def _names(cycles: Sequence[Solution]) -> list[str]:
    def numbered(kind: str, count: int) -> list[str]:
        return [kind] if count == 1 else [f"{kind} {number + 1}" for number in range(count)]

    stable = sum(each.stable for each in cycles)
    attractors = iter(["shallow", "deep"] if stable == 2 else numbered("attractor", stable))
    repellors = iter(numbered("repellor", len(cycles) - stable))
    return [next(attractors if each.stable else repellors) for each in cycles]


def as_dataset(found: Findings) -> xr.Dataset:
    study, climate = found.diagram.study, found.diagram.study.climate
    shape = geometry(study.parameters, study.cells)
    states = [each.point.states for each in found.cycles]
    arrays: dict[str, Any] = {
        "position": study.positions,
        **{name: getattr(shape, name) for name in ("distance", "bed", "surface")},
        "month": np.arange(1, 13),
        "usual_rain": climate.rain * climate.days * MM,
        "usual_pet": climate.pet * climate.days * MM,
        "usual_lai": climate.lai,
        **_points(found),
        "cycle": _names(found.cycles),
        "day": days_of(climate, len(states[0].moisture)),
        "cycle_profile": [each.depth for each in found.cycles],
        "cycle_depth": [
            study.at_positions(study.value, study.depth(study.value, s)) for s in states
        ],
        "cycle_moisture": [study.at_positions(study.value, each.moisture) for each in states],
        **_basins(found),
        **_runs(found),
    }
    result = xr.Dataset()
    for name, values in arrays.items():
        dimensions, unit, description = _VARIABLES[name]
        if name == "value":
            unit, description = PARAMETERS[study.name].unit, PARAMETERS[study.name].description
        attributes = {"long_name": description} | ({"units": unit} if unit else {})
        result[name] = dimensions.split(), np.asarray(values), attributes
    if found.runs and found.record is not None:
        result["time"] = found.record.index.to_numpy()
    summary = json.dumps(_summary(found))
    result.attrs = {FORMAT_KEY: RESULTS_FORMAT, "parameter": study.name, "summary": summary}
    return following_cf(result, "Annual cycles of a hillslope's water table")


def branch_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each point."""
    names = [name for name in result if result[name].dims == ("point",)]
    table = result[names].to_dataframe().rename(columns={"value": result.attrs["parameter"]})
    for position in result["position"].values:
        table[f"depth_at_{position:g}"] = result["depth"].sel(position=position)
    return table


def _points(found: Findings) -> dict[str, list[Any]]:
    branches = [(diagram, branch) for diagram in found.diagrams for branch in diagram.branches]
    rows = []
    for number, (diagram, branch) in enumerate(branches):
        for each in branch:
            moisture = diagram.study.at_positions(each.value, each.point.states.moisture)
            row = {"value": each.value, "branch": number, "comparison": diagram is found.comparison}
            row |= {"fold": each.point.is_fold, **_facts(diagram, each)}
            rows.append(row | {"least_moisture": moisture.min(0), "most_moisture": moisture.max(0)})
    return {name: [row[name] for row in rows] for name in rows[0]}


def _facts(diagram: Diagram, cycle: Solution) -> dict[str, Any]:
    return {
        "stable": cycle.stable,
        "multiplier": cycle.multiplier,
        "resilience": distance(cycle.depth, diagram.nearest_repellor(cycle)),
        "baseflow": float(cycle.totals.baseflow),
        "total_flow": float(cycle.totals.baseflow + cycle.totals.runoff),
        "depth": diagram.study.at_positions(cycle.value, cycle.depth).tolist(),
    }


def _basins(found: Findings) -> dict[str, Any]:
    def padded(arrays: list[np.ndarray]) -> np.ndarray:
        longest = max(map(len, arrays))
        padding = [((0, longest - len(each)), (0, 0)) for each in arrays]
        pairs = zip(arrays, padding, strict=True)
        return np.array([np.pad(each, pad, constant_values=np.nan) for each, pad in pairs])

    if not found.basins:
        return {}
    depths = padded([path.depths for path in found.basins])
    profiles = padded([path.profiles for path in found.basins])
    return {
        "start": found.diagram.study.settings.starts,
        "year": np.arange(depths.shape[1]),
        "snapshot": np.arange(profiles.shape[1]) * PROFILE_YEARS,
        "start_reaches": [found.name_of(path.reached) for path in found.basins],
        "start_depth": depths,
        "start_profile": profiles,
    }


def _runs(found: Findings) -> dict[str, Any]:
    if not found.runs or found.record is None:
        return {}
    return {
        "run": [found.name_of(run.start) for run in found.runs],
        "rain": found.record["rain"],
        "run_reaches": [found.name_of(run.afterwards.reached) for run in found.runs],
        "run_depth": [run.depths for run in found.runs],
        "run_baseflow": [run.totals.baseflow * MM for run in found.runs],
        "run_total_flow": [(run.totals.baseflow + run.totals.runoff) * MM for run in found.runs],
    }


def _summary(found: Findings) -> dict[str, Any]:
    study = found.diagram.study

    def overview(diagram: Diagram, cycles: list[Solution]) -> dict[str, Any]:
        facts = [_facts(diagram, each) for each in cycles]
        for each in facts:
            each["resilience"] = None if np.isnan(each["resilience"]) else each["resilience"]
        return {
            "folds": [fold.value for fold in diagram.folds],
            "attractors": sum(each.stable for each in cycles),
            "repellors": sum(not each.stable for each in cycles),
            "cycles": dict(zip(_names(cycles), facts, strict=True)),
        }

    def fold_check(check: FoldCheck) -> dict[str, Any]:
        sides = zip(("inside", "outside"), check.values, check.paths, strict=True)
        depth = study.at_positions(check.fold.value, check.fold.depth).tolist()
        return {"fold": check.fold.value, "depth": depth, "confirmed": check.confirmed} | {
            side: {"value": value, "years": path.years, "depth": path.depths[-1].tolist()}
            for side, value, path in sides
        }

    def outcome(path: Path) -> dict[str, Any]:
        return {"reaches": found.name_of(path.reached), "years": path.years}

    def tipped(run: WeatherRun) -> bool | None:
        return None if run.afterwards.reached is None else run.afterwards.reached is not run.start

    checked: list[Solution | Path | WeatherRun] = [*found.basins, *found.runs]
    checked += [each for one in found.diagrams for branch in one.branches for each in branch]
    checked += [path for check in found.fold_checks for path in check.paths]
    if (error := max(each.balance_error for each in checked)) > _GREATEST_BALANCE_ERROR:
        study.warn(
            f"the mass balance is out by up to {error:.2g} mm a day; raise "
            "hillslope.steps_per_month or lower hillslope.tolerance"
        )
    other, starts = found.comparison, zip(study.settings.starts, found.basins, strict=True)
    return {
        "parameter": study.name,
        "value": study.value,
        "positions": study.positions.tolist(),
        **overview(found.diagram, found.cycles),
        "without_feedback": other and overview(other, other.cycles_at(study.value)),
        "fold_checks": list(map(fold_check, found.fold_checks)),
        "basins": [{"start": start} | outcome(path) for start, path in starts],
        "weather": [
            {"start": found.name_of(run.start), "tipped": tipped(run)} | outcome(run.afterwards)
            for run in found.runs
        ],
        "balance_error_mm_per_day": error,
        "synthetic": list(study.reconstructed),
        "warnings": study.warnings,
    }
