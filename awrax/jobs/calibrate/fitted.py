"""Store a fit's parameters so that `run` and `evaluate` can use them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.formats import FORMAT_KEY, PARAMETERS_FORMAT
from awrax.gauges.problems import cell_sets
from awrax.gauges.study import Study
from awrax.inputs.job import Job
from awrax.inputs.parameters.learned import Learned
from awrax.inputs.parameters.sets import FIELDS_FILE, FIELDS_TITLE, MODEL_OPTIONS
from awrax.inputs.weather.derivation import derived_attrs
from awrax.store.conventions import following_cf
from awrax.store.schema import describe, place_coords
from awrax_calibration.models import model_named


def parameter_files(study: Study, fit: xr.Dataset, learned: Learned | None) -> dict[str, Any]:
    """`parameters.json`, and a netCDF file beside it for whatever varies by cell.

    There a cell that lies in several sets takes the one with most of its area. Samples of the
    parameters go in `ensemble.json`.
    """
    job, settings = study.job, study.job.config.settings
    fitted = pd.DataFrame(fit["parameters"].to_pandas())
    fixed = {name: values[0] for name, values in job.parameters.items() if name not in fitted}
    uniform = {name: values.item() for name, values in fixed.items() if values.size == 1}
    fields = {name: values for name, values in fixed.items() if name not in uniform}
    content: dict[str, Any] = {
        FORMAT_KEY: PARAMETERS_FORMAT,
        **{key: getattr(settings.model, key) for key in MODEL_OPTIONS},
        "physics": job.config.model,
        "edition": job.config.edition,
        "confined": settings.groundwater.confined,
        **derived_attrs(job.config, job.forcing),
        "parameters": uniform,
    }
    if learned:
        content["mapping"] = learned.to_json()
    elif settings.calibration.sets == "global":
        uniform |= fitted.iloc[0].to_dict()
    else:
        content |= {"sets_by": settings.calibration.sets, "sets": fitted.to_dict("index")}
        rows = cell_sets(study, fit["parameter_set"].values.tolist())
        areas = rows.groupby(["cell", "group"], as_index=False)["area"].sum()
        owner = areas.sort_values("area", kind="stable").groupby("cell")["group"].last()
        for name in fitted:
            fields[name] = np.full(job.domain.size, np.nan)
            fields[name][owner.index] = fitted[name].to_numpy()[owner]
    files: dict[str, Any] = {"parameters.json": content}
    if fields:
        files[FIELDS_FILE] = _fields_dataset(job, fields)
        content["has_fields"] = True
    if "samples" in fit:
        files["ensemble.json"] = content | {"members": fit["samples"].to_pandas().to_dict("list")}
    return files


def _fields_dataset(job: Job, fields: dict[str, np.ndarray]) -> xr.Dataset:
    domain, declared = job.domain, model_named(job.config.model, job.physics).parameters
    grids = {k: (domain.dims, domain.unpack(v), describe(declared[k])) for k, v in fields.items()}
    attrs = {FORMAT_KEY: PARAMETERS_FORMAT, "edition": job.config.edition}
    attrs |= derived_attrs(job.config, job.forcing)
    dataset = xr.Dataset(grids, place_coords(domain), attrs)
    return following_cf(dataset, FIELDS_TITLE)
