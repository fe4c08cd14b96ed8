"""`awrax.report`: one page about a run's output, with its numbers beside it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.jobs.report.page import about_section, run_sections
from awrax.pages.page import inputs_notice, render_page
from awrax.pages.rivers import river_sections
from awrax.settings.config import is_url
from awrax.stats.output import Result, open_output, open_result
from awrax.stats.polygons import lay_polygons
from awrax.stats.rivers import gauge_table, has_rivers
from awrax.stats.survey import Survey, take_survey
from awrax.stats.timeline import YEAR, GivenPeriod, Timeline, timeline_of
from awrax.stats.totals import totals_table
from awrax.store.folder import claim_folder
from awrax_kernels.routing.variables import RIVER_OUTPUTS

PAGE = "report.html"


def report(
    result: Result,
    output: str | os.PathLike[str] | None = None,
    *,
    variables: Sequence[str] | None = None,
    period: GivenPeriod = None,
    base: GivenPeriod = None,
    polygons: str | os.PathLike[str] | None = None,
    id_field: str | None = None,
    frequency: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """Write a self-contained `report.html` with its tables, and return the page's path.

    Args:
        result: What `run` or `assimilate` returned, or the path of their output.
        output: The folder to write. By default `NAME-report` beside a store, or `report` for a
            Dataset.
        variables: Those to show. By default, all.
        period: What anomalies and deciles are of. By default, the last 12 whole months.
        base: What they are against, such as `(1991, 2020)`. By default, the whole output.
        polygons: A GeoJSON file, shapefile or GeoPackage, for `polygons.csv`.
        id_field: The attribute that names a polygon.
        frequency: Of the polygons' totals. By default monthly, or annual if the output is.
        overwrite: Replace an earlier report.
        progress: Show progress on standard error.

    Raises:
        AwraxError: For an unfinished output, other bad input, or a folder that cannot be written.
    """
    if polygons is None and (id_field or frequency):
        raise AwraxError("--id-field and --frequency are for --polygons, which is not given")
    dataset, label = open_result(result)
    if has_rivers(dataset) and set(dataset) <= set(RIVER_OUTPUTS) and not (variables or polygons):
        return _of_rivers_alone(dataset, label, _folder_for(result, output), overwrite)
    opened = open_output(result)
    names = opened.chosen(variables)
    path = _folder_for(result, output)
    asked = {
        "result": opened.label, "variables": names, "period": period, "base": base,
        "polygons": polygons, "id_field": id_field, "frequency": frequency,
    }  # fmt: skip
    with claim_folder(path, "report", asked, False, overwrite, "--output") as folder:
        laid = lay_polygons(opened, polygons, id_field, frequency, len(names)) if polygons else None
        survey = take_survey(opened, variables, period, base, laid, progress)
        sections = [about_section(survey), *run_sections(survey)]
        title = str(opened.dataset.attrs.get("title", "Water balance"))
        files = {PAGE: render_page(title, sections, inputs_notice(opened.dataset))}
        warnings = [warning for section in sections for warning in section.warnings]
        folder.write(files | _numbers(survey), _summary(survey) | {"warnings": warnings})
    return path / PAGE


def _of_rivers_alone(dataset: xr.Dataset, label: str, path: Path, overwrite: bool) -> Path:
    timeline = timeline_of(dataset, label)
    with claim_folder(path, "report", {"result": label}, False, overwrite, "--output") as folder:
        sections = river_sections(dataset, timeline, label)
        files = {PAGE: render_page("Rivers", sections, inputs_notice(dataset))}
        summary = {"covers": str(timeline), "frequency": timeline.frequency, "warnings": []}
        folder.write(files | _gauge_numbers(dataset, timeline, label), summary)
    return path / PAGE


def _gauge_numbers(dataset: xr.Dataset, timeline: Timeline, label: str) -> dict[str, Any]:
    if "gauge_discharge" not in dataset:
        return {}
    return {"gauges.csv": gauge_table(dataset, timeline, label).reset_index()}


def _folder_for(result: Result, output: str | os.PathLike[str] | None) -> Path:
    if output is not None:
        if is_url(os.fspath(output)) or Path(output).suffix == ".html":
            raise AwraxError(f"{output}: --output must be a local folder, which gets {PAGE}")
        path = Path(output).expanduser()
        return path if path.name not in ("", "..") else path.resolve()
    if isinstance(result, xr.Dataset):
        return Path("report")
    store = Path(Path(result).name) if is_url(os.fspath(result)) else Path(result).expanduser()
    store = store if store.name not in ("", "..") else store.resolve()
    return store.with_name(
        f"{store.stem if store.suffix in ('.zarr', '.nc') else store.name}-report"
    )


def _numbers(survey: Survey) -> dict[str, Any]:
    files: dict[str, Any] = {"maps.nc": survey.maps()}
    files |= _gauge_numbers(survey.output.dataset, survey.output.timeline, survey.output.label)
    years, terms, *_ = survey.balance
    if terms:
        amounts = {f"{name}_mm": each.values for name, each in terms.items()}
        files["water_balance.csv"] = pd.DataFrame(
            {"year": years.starts[:-1] // YEAR, "days": years.days, **amounts}
        )
    if survey.polygons and survey.totals:
        files["polygons.csv"] = totals_table(survey.polygons, survey.totals)
    return files


def _summary(survey: Survey) -> dict[str, Any]:
    output = survey.output
    return {
        "covers": str(output.timeline),
        "frequency": output.timeline.frequency,
        "cells": int(survey.shown[0].land.sum()),
        "members": output.members,
        "comparison": survey.seasons.attrs if survey.seasons else None,
        **output.titles,
    }
