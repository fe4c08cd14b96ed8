"""Store a fit's parameters so that `run` and `evaluate` can use them."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.formats import FORMAT_KEY, PARAMETERS_FORMAT
from awrax.gauges.problems import cell_sets
from awrax.gauges.study import Study
from awrax.inputs.job import Job
from awrax.inputs.parameters.learned import Learned
from awrax.inputs.parameters.networks import NETWORKS_KEY
from awrax.inputs.parameters.pretrained.shipped import OWN_PREFIX, SET_FILE, packed
from awrax.inputs.parameters.sets import FIELDS_FILE, FIELDS_TITLE, MODEL_OPTIONS
from awrax.inputs.recipes import scale_in_pref
from awrax.inputs.weather.derivation import derived_attrs
from awrax.jobs.calibrate.local import with_local_shifts
from awrax.store.conventions import following_cf
from awrax.store.schema import describe, place_coords, pretrained_attrs
from awrax_calibration.space import Bounded, shifted


def parameter_files(study: Study, fit: xr.Dataset, learned: Learned | None) -> dict[str, Any]:
    """`parameters.json`, and a netCDF file beside it for whatever varies by cell.

    There a cell that lies in several sets takes the one with most of its area. Samples of the
    parameters go in `ensemble.json`.
    """
    job, settings = study.job, study.job.config.settings
    fitted = pd.DataFrame(fit["parameters"].to_pandas())
    fixed = {name: values[0] for name, values in job.parameters.items() if name not in fitted}
    if job.config.pretrained:  # the set gives the rest again, wherever the fit is run
        fixed = {
            name: values for name, values in fixed.items() if name not in job.pretrained_values
        }
    uniform = {name: values.item() for name, values in fixed.items() if values.size == 1}
    fields = {name: values for name, values in fixed.items() if name not in uniform}
    content: dict[str, Any] = {
        FORMAT_KEY: PARAMETERS_FORMAT,
        **{key: getattr(settings.model, key) for key in MODEL_OPTIONS},
        "physics": job.config.model,
        "edition": job.config.edition,
        "confined": settings.groundwater.confined,
        **derived_attrs(job.config, job.forcing),
        **pretrained_attrs(job),
        **scale_in_pref(job.config, job.domain),
        "parameters": uniform,
    }
    if NETWORKS_KEY in fit.attrs:
        content[NETWORKS_KEY] = json.loads(fit.attrs[NETWORKS_KEY])
    if learned:
        content["mapping"] = learned.to_json()
    elif "shift" in fit and settings.calibration.sets == "global":
        content["shifts"] = _shifts(job, fit)
        if km := settings.calibration.local_km:
            with_local_shifts(content, fit, km)
        fields |= _shifted_fields(study, fit, [k for k in fitted if k not in content["shifts"]])
    elif "shift" in fit:
        fields |= _shifted_fields(study, fit, list(fitted))
    elif settings.calibration.sets == "global":
        uniform |= fitted.iloc[0].to_dict()
    else:
        content |= {"sets_by": settings.calibration.sets, "sets": fitted.to_dict("index")}
        owner = _owners(study, fit)
        for name in fitted:
            fields[name] = np.full(job.domain.size, np.nan)
            fields[name][owner.index] = fitted[name].to_numpy()[owner]
    files: dict[str, Any] = {"parameters.json": content}
    if job.config.pretrained.startswith(OWN_PREFIX):  # so that the fit runs wherever it is taken
        files[SET_FILE] = packed(job.config.pretrained_set)
    if fields:
        files[FIELDS_FILE] = _fields_dataset(job, fields).assign_attrs(
            {key: value for key, value in fit.attrs.items() if key == NETWORKS_KEY}
        )
        content["has_fields"] = True
    if "samples" in fit:
        files["ensemble.json"] = content | {"members": fit["samples"].to_pandas().to_dict("list")}
    return files


def _owners(study: Study, fit: xr.Dataset) -> pd.Series:
    """By cell, the number of the set that has most of its area."""
    rows = cell_sets(study, fit["parameter_set"].values.tolist())
    areas = rows.groupby(["cell", "group"], as_index=False)["area"].sum()
    return areas.sort_values("area", kind="stable").groupby("cell")["group"].last()


def _bounded(fit: xr.Dataset, name: str) -> Bounded:
    return Bounded(name, *(fit[side].sel(parameter=name).item() for side in ("low", "high")))


def _shifts(job: Job, fit: xr.Dataset) -> dict[str, Any]:
    """Those that serve any cell: from the pretrained set's own value, or from one `start`."""
    shifts = {}
    for name, shift in fit["shift"].isel(set=0).to_series().items():
        entry = {"shift": shift, "bounds": list(_bounded(fit, str(name))[1:])}
        if name in job.pretrained_values:
            shifts[str(name)] = entry
        elif (start := job.parameters[str(name)]).size == 1:
            shifts[str(name)] = entry | {"start": start.item()}
    return shifts


def _shifted_fields(study: Study, fit: xr.Dataset, names: list[str]) -> dict[str, np.ndarray]:
    """Cells in no set keep their starting values."""
    job, owner, fields = study.job, _owners(study, fit), {}
    for name in names:
        shifts = np.zeros(job.domain.size)
        shifts[owner.index] = fit["shift"].sel(parameter=name).values[owner]
        fields[name] = shifted(_bounded(fit, name), job.parameters[name][0], shifts)
    return fields


def _fields_dataset(job: Job, fields: dict[str, np.ndarray]) -> xr.Dataset:
    domain, declared = job.domain, job.model.parameters
    grids = {k: (domain.dims, domain.unpack(v), describe(declared[k])) for k, v in fields.items()}
    attrs: dict[str, Any] = {FORMAT_KEY: PARAMETERS_FORMAT, "edition": job.config.edition}
    attrs |= derived_attrs(job.config, job.forcing) | pretrained_attrs(job)
    dataset = xr.Dataset(grids, place_coords(domain), attrs)
    return following_cf(dataset, FIELDS_TITLE)
