"""`awrax.hillslope`: the stable states of a vegetated hillslope, and what tips it between them."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import pandas as pd
import scipy.linalg  # noqa: F401  (JAX uses its BLAS, which must be loaded to be limited)
import xarray as xr
from threadpoolctl import threadpool_limits

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.jobs.hillslope.diagram import trace_diagram
from awrax.jobs.hillslope.page import hillslope_page
from awrax.jobs.hillslope.record import read_record
from awrax.jobs.hillslope.results import Findings, as_dataset, branch_table
from awrax.jobs.hillslope.runs import confirm_folds, find_basins
from awrax.jobs.hillslope.study import Study, open_study
from awrax.jobs.hillslope.tipping import run_record
from awrax.settings.config import ConfigSource, load_config
from awrax.store.folder import result_folder
from awrax_kernels.hillslope.continuation import ConvergenceError


def hillslope(
    config: ConfigSource = None,
    *,
    weather: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Trace the hillslope's annual cycles as one parameter varies, and find their basins.

    With `output.path` set, that folder gets `hillslope.nc`, `branches.csv`, `summary.json` and
    `report.html`. The result's attribute `summary` holds the summary as JSON. Arguments not listed
    here are those of `awrax.run`.

    Args:
        weather: Monthly or daily `rain` and `pet` (mm) over `time`, in place of
            `hillslope.weather`.
    """
    loaded = load_config(config, overrides)
    with jax.enable_x64(True), result_folder(loaded, "hillslope", False, overwrite) as folder:
        record = read_record(loaded, weather)
        study = open_study(loaded, record)
        try:
            # Its matrices are small, and BLAS's threads spin for each other on a busy machine.
            with threadpool_limits(1, "blas"):
                result = as_dataset(_explore(study, record, progress))
        except ConvergenceError as error:
            raise AwraxError(
                f"{loaded.label}: {error}. The water table may have reached the surface, or the "
                "soil dried out; try a narrower hillslope.diagram.range, a finer "
                "hillslope.spacing or more hillslope.steps_per_month"
            ) from error
        summary = json.loads(result.attrs["summary"])
        files = {"hillslope.nc": result, "branches.csv": partial(branch_table, result)}
        folder.write(files | {"report.html": partial(hillslope_page, result, summary)}, summary)
    return result


def _explore(study: Study, record: pd.DataFrame | None, shown: bool) -> Findings:
    settings = study.settings
    if study.reconstructed:
        log.info("The usual year's %s: synthetic", ", ".join(study.reconstructed))
    diagram = trace_diagram(study, "Diagram", shown)
    cycles = diagram.cycles_at(study.value)
    folds = ", ".join(f"{fold.value:.4g}" for fold in diagram.folds) or "none"
    attractors = sum(each.stable for each in cycles)
    log.info("Folds in %s: %s. Attractors at %g: %d", study.name, folds, study.value, attractors)
    if attractors > len(cycles) - attractors + 1:
        study.warn(
            "a repellor between the attractors was not found, so resilience is unknown; widen "
            "hillslope.diagram.range until it holds a fold"
        )
    if len(diagram.folds) > 2:
        study.warn(
            "there are more than two folds; close pairs may come from the cells, so check that "
            "they remain with a finer hillslope.spacing"
        )
    compared = settings.diagram.without_feedback and settings.feedback and study.name != "feedback"
    return Findings(
        diagram,
        trace_diagram(study.without_feedback(), "Without feedback", shown) if compared else None,
        cycles,
        confirm_folds(diagram, shown) if settings.diagram.confirm_folds else [],
        find_basins(study, cycles, shown),
        record,
        [] if record is None else run_record(study, record, cycles, shown),
    )
