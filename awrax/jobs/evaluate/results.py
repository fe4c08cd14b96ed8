"""An evaluation's results, as one dataset and as files."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from awrax.gauges.held_out import VALIDATION, period_medians
from awrax.gauges.results import flow_objective, medians, scores_frame, step_entry
from awrax.inputs.job import Job
from awrax.jobs.evaluate.page import evaluation_sections
from awrax.jobs.evaluate.points import point_medians
from awrax.jobs.evaluate.points_page import points_section
from awrax.pages.page import inputs_notice, render_page
from awrax.pages.rivers import skill_sections
from awrax.store.folder import ResultFolder

Results = dict[tuple[str, str], xr.Dataset]
"""By run, and by subset of the gauges."""
Points = dict[str, xr.Dataset]
"""By run."""


def combined(results: Results, points: Points) -> xr.Dataset:
    runs: dict[str, list[xr.Dataset]] = {}
    for (run, subset), result in results.items():
        labels = "catchment", [subset] * result.sizes["catchment"]
        part = result.drop_vars("held_out", errors="ignore").assign_coords(subset=labels)
        runs.setdefault(run, []).append(part)
    at_gauges = {run: xr.concat(parts, "catchment", join="outer") for run, parts in runs.items()}
    at_points = {run: v.rename({k: f"point_{k}" for k in v}) for run, v in points.items()}
    parts = [_by_run(each) for each in (at_gauges, at_points) if each]
    whole = xr.merge(parts, join="outer", compat="no_conflicts").sel(run=parts[0]["run"])
    if held := [v["time"][v["held_out"]].values[0] for v in results.values() if "held_out" in v]:
        whole.coords["held_out"] = whole["time"] >= held[0]
    return whole


def _by_run(runs: dict[str, xr.Dataset]) -> xr.Dataset:
    names = pd.Index(list(runs), name="run")
    return xr.concat(runs.values(), names, join="outer", coords="minimal", compat="override")


def store(
    folder: ResultFolder,
    results: Results,
    points: Points,
    titles: dict[str, str],
    warnings: list[str],
    jobs: Mapping[tuple[str, str], Job],
) -> None:
    scores = {key: scores_frame(result) for key, result in results.items()}
    rows = [{"run": run, "subset": subset, **_row(each)} for (run, subset), each in scores.items()]
    files: dict[str, Any] = {}
    summary: dict[str, Any] = {"medians": rows, "warnings": warnings}
    sections = evaluation_sections(results, rows, warnings) if results else []
    for key, job in jobs.items():
        maps = skill_sections(job, results[key])
        sections += [each._replace(heading=f"{each.heading}: {', '.join(key)}") for each in maps]
    if results:
        files["scores.csv"] = pd.concat(scores, names=["run", "subset"]).reset_index()
        files["medians.csv"] = pd.DataFrame(rows)
    if points:
        frames = {run: each.drop_dims("time").to_dataframe() for run, each in points.items()}
        files["points.csv"] = pd.concat(frames, names=["run"]).reset_index()
        summary["points"] = [row for each in points.items() for row in point_medians(*each)]
        sections.append(points_section(points, () if results else warnings))
    files["report.html"] = render_page("Evaluation", sections, inputs_notice(titles))
    folder.write(files, summary | titles)


def _row(scores: pd.DataFrame) -> dict[str, Any]:
    row: dict[str, Any] = {
        "catchments": int(scores["f"].count()),
        "objective": flow_objective(scores),
    }
    row |= step_entry(scores) | medians(scores)
    if "coverage" in scores:
        row["coverage"] = float(scores["coverage"].mean())
    for period, each in period_medians(scores).items():
        row |= {VALIDATION * (period == "validation") + key: value for key, value in each.items()}
    return row
