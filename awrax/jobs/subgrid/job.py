"""`awrax.subgrid`: fit lumped laws to a point model of infiltration or root uptake."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import xarray as xr

from awrax.base.progress import log, warn_of
from awrax.jobs.subgrid.evaporation import evaporation_experiment
from awrax.jobs.subgrid.grid import grid_experiment
from awrax.jobs.subgrid.infiltration import infiltration_experiment
from awrax.jobs.subgrid.page import subgrid_page
from awrax.settings.config import ConfigSource, load_config
from awrax.store.folder import result_folder


def subgrid(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    dem: xr.DataArray | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Run `subgrid.experiment`, and return its curves, laws and tests.

    The attribute `summary` holds the figures of `summary.json`, as JSON. With `output.path` set,
    that folder gets `results.nc`, `summary.json`, `report.html` and the experiment's tables.

    Args:
        landscape: For a grid, a dataset with `k0sat`, in place of `inputs.landscape`.
        dem: Elevations, in place of the source that `[subgrid.index]` gives.
    """
    loaded = load_config(config, overrides)
    experiment = loaded.settings.subgrid.experiment
    if landscape is not None and experiment != "grid":
        log.warning('the landscape is used only with subgrid.experiment = "grid"')
    given = ["subgrid.index.dem"] * (dem is not None)
    with result_folder(loaded, "subgrid", False, overwrite, given) as folder, jax.enable_x64(True):
        if experiment == "grid":
            outcome = grid_experiment(loaded, landscape, dem, progress)
        elif experiment == "evaporation":
            outcome = evaporation_experiment(loaded, progress)
        else:
            outcome = infiltration_experiment(loaded, dem, progress)
        warn_of(outcome.warnings)
        summary = {"experiment": experiment, **outcome.summary, "warnings": outcome.warnings}
        results = outcome.results.assign_attrs(summary=json.dumps(summary))
        page = partial(subgrid_page, results, summary)
        folder.write({"results.nc": results, **outcome.tables, "report.html": page}, summary)
    return results
