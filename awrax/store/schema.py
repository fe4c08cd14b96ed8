"""The CF layout of a run's output, which zarr and netCDF share."""

import json
from collections.abc import Collection, Hashable, Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.formats import FORMAT_KEY, OUTPUT_FORMAT
from awrax.base.periods import Periods
from awrax.inputs.formats.raw import DISTANCE, LEFT_OUT
from awrax.inputs.grids.domain import GRID, Domain, read_cells
from awrax.inputs.grids.projection import DEGREES
from awrax.inputs.job import Job
from awrax.inputs.parameters.networks import networks_attrs
from awrax.inputs.parameters.pretrained.climate import PERIOD_KEY, PREFIX
from awrax.inputs.parameters.sets import PRETRAINED_KEY
from awrax.inputs.weather.derivation import derived_attrs
from awrax.inputs.weather.forcing import regridding_of
from awrax.store.checkpoint import Checkpoint
from awrax_calibration.climate import CLIMATE
from awrax_kernels.core.variables import Variable

_TEMPERATURES = {"degC": "temperature: on_scale", "K": "temperature: difference"}
_AXES = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "catchment": {"long_name": "Catchment", "cf_role": "timeseries_id"},
}


class Field(NamedTuple):
    """A variable of the output."""

    dims: tuple[str, ...]
    attrs: dict[str, Any]
    values: np.ndarray | None = None
    """None for a model output, which tiles fill in."""


class Schema(NamedTuple):
    sizes: dict[str, int]
    chunks: dict[str, int]
    dtype: np.dtype
    fields: dict[str, Field]
    attrs: dict[str, Any]

    @property
    def outputs(self) -> list[str]:
        return [name for name, field in self.fields.items() if field.values is None]


def describe(variable: Variable) -> dict[str, Any]:
    """CF attributes from a declaration."""
    attrs = {"long_name": variable.description, "units": variable.unit}
    for factor in variable.unit.split():
        if meaning := _TEMPERATURES.get(factor.removesuffix("-1")):
            attrs["units_metadata"] = meaning
    return attrs | ({"standard_name": variable.standard_name} if variable.standard_name else {})


def crs_attrs(dims: Collection[Hashable]) -> dict[str, str]:
    """GDAL, and so a GIS, reads this. CF's grid mapping would add a variable to every result."""
    return {"crs": DEGREES} if set(GRID) <= set(dims) else {}


def name_crs(fields: dict[str, Field]) -> None:
    fields |= {k: v._replace(attrs=v.attrs | crs_attrs(v.dims)) for k, v in fields.items()}


def time_attrs(calendar: Calendar = STANDARD) -> dict[str, Any]:
    """CF attributes of a time coordinate that holds day numbers."""
    name = "proleptic_gregorian" if calendar == STANDARD else calendar.name
    attrs = {"standard_name": "time", "units": "days since 1970-01-01", "calendar": name}
    real = calendar.name in ("standard", "julian")
    return attrs | ({"units_metadata": "leap_seconds: none"} if real else {})


def place_fields(domain: Domain, members: int | None) -> dict[str, Field]:
    """The coordinates of space, and of an ensemble."""
    fields = {
        str(name): Field(tuple(map(str, axis.dims)), _AXES[str(name)], axis.values)
        for name, axis in domain.coords.coords.items()
    }
    if members:
        fields["member"] = Field(
            ("member",), {"standard_name": "realization", "units": "1"}, np.arange(members)
        )
    return fields


def place_coords(domain: Domain, members: int | None = None) -> dict[str, Any]:
    """The same, as xarray takes them."""
    return {k: (f.dims, f.values, f.attrs) for k, f in place_fields(domain, members).items()}


def climate_fields(job: Job) -> dict[str, Field]:
    """What a pretrained set saw of the climate, for later runs to keep."""
    values = job.climate.values if job.climate else {}
    return {
        PREFIX + name: Field(job.domain.dims, describe(CLIMATE[name]), job.domain.unpack(each))
        for name, each in values.items()
    }


def pretrained_attrs(job: Job) -> dict[str, str]:
    return (
        {PRETRAINED_KEY: job.config.pretrained, PERIOD_KEY: job.climate.period}
        if job.climate
        else {}
    )


def input_titles(job: Job) -> dict[str, str]:
    """The inputs' own titles, so that a label such as "synthetic" follows them into results.

    With them goes the record of any weather that was derived.
    """
    forcing = dict.fromkeys(source.title for each in job.forcing.values() for source in each)
    titles = {
        "landscape_title": job.landscape.title,
        "forcing_title": "; ".join(list(filter(None, forcing))[:4]),
    }
    notes = derived_attrs(job.config, job.forcing) | regridding_of(job.forcing)
    notes |= regridding_of(job.forcing, LEFT_OUT)
    return {key: title for key, title in titles.items() if title} | notes


def provenance(job: Job) -> dict[str, Any]:
    """What made a result. Parameter fields are too large for an attribute, and are variables."""
    parameters = {
        name: "field" if values.shape[1] > 1 else values.squeeze().tolist()
        for name, values in job.parameters.items()
    }
    return (
        {
            "Conventions": "CF-1.11",
            "source": f"awrax {version('awrax')}",
            "history": f"Written by awrax {version('awrax')}",
            "awrax_version": version("awrax"),
            "physics": job.config.settings.model.physics,
            "edition": job.config.edition,
            **(
                {"options": " ".join(job.config.physics.options)}
                if job.config.physics.options
                else {}
            ),
            "config": json.dumps(job.config.settings.recorded_by("run"), default=str),
            "parameters": json.dumps(parameters),
        }
        | input_titles(job)
        | networks_attrs(job.model)
        | _balance_attrs(job)
        | pretrained_attrs(job)
    )


def _balance_attrs(job: Job) -> dict[str, str]:
    """For another model than AWRA-L: 1 for each flux into the cell, and -1 for each out of it."""
    signs = {name: each.balance for name, each in job.model.outputs.items() if each.balance}
    return {} if job.config.is_awral else {"balance": json.dumps(signs)}


def output_schema(
    job: Job, chunks: list[Any], outputs: Mapping[str, Variable] | None = None
) -> Schema:
    """Every variable and fixed attribute of a job's output. By default, `output.variables`."""
    output, domain = job.config.settings.output, job.domain
    periods = Periods(output.frequency, job.days, job.calendar)
    index = np.arange(periods.count)
    member = ("member",) if job.ensemble else ()
    fields = place_fields(domain, job.members if job.ensemble else None)
    extra = [name for name, field in fields.items() if field.dims != (name,)]
    time = time_attrs(job.calendar)
    if output.frequency != "daily":
        fields["time_bounds"] = Field(("time", "bound"), {}, periods.bounds(index))
        time["bounds"] = "time_bounds"
    fields["time"] = Field(("time",), time, periods.first_days(index))

    for name, values in job.parameters.items():
        if values.shape[1] > 1 and not job.climate:  # a pretrained set's follow from the climate
            varies = len(values) > 1
            grid = domain.unpack(values if varies else values[0])
            fields[name] = Field(
                (*member[:varies], *domain.dims), describe(job.model.parameters[name]), grid
            )
    fields |= climate_fields(job)
    if (distance := job.station_distance) is not None:
        km = domain.unpack(read_cells(domain, distance, DISTANCE).astype(job.dtype))
        fields[DISTANCE] = Field(domain.dims, distance.attrs, km)
    for name, declared in (outputs or {k: job.model.outputs[k] for k in output.variables}).items():
        attrs = output_attrs(declared, output.frequency)
        attrs |= {"coordinates": " ".join(extra)} if extra else {}
        fields[name] = Field((*member, "time", *domain.dims), attrs)

    name_crs(fields)

    attrs = {
        "title": f"{job.model.title} water balance",
        FORMAT_KEY: OUTPUT_FORMAT,
        **provenance(job),
    }
    attrs["frequency"] = output.frequency
    attrs |= {"coordinates": "time_bounds"} if "time_bounds" in fields else {}
    dims = "member", "time", *domain.dims
    sizes = dict(zip(dims, (job.members, periods.count, *domain.shape), strict=True)) | {"bound": 2}
    members, length, space = chunks
    return Schema(
        sizes, dict(zip(dims, (members, length, *space), strict=True)), job.dtype, fields, attrs
    )


def status_attrs(job: Job, checkpoint: Checkpoint, complete: bool) -> dict[str, Any]:
    """The attributes that change as a run goes on."""
    begun = checkpoint.next_day > job.days.start
    repairs = {repair: count for repair, count in sorted(checkpoint.repairs.items()) if count}
    if job.landscape.cells_skipped:
        repairs["invalid landscape cells left out"] = job.landscape.cells_skipped
    if job.lateral and job.lateral.cells_slowed:
        repairs["cells whose transmissivity was lowered"] = job.lateral.cells_slowed
    return {
        "status": "complete" if complete else "unfinished",
        "complete_until": job.calendar.text(checkpoint.next_day - 1) if begun else "none",
        "spinup": checkpoint.spinup or "none",
        "repairs": json.dumps(repairs),
    }


def output_attrs(variable: Variable, frequency: str) -> dict[str, Any]:
    attrs = describe(variable)
    if frequency != "daily" or variable.over_time == "sum":
        attrs["cell_methods"] = f"time: {variable.over_time}"
    elif variable.unit != "1":
        attrs["comment"] = "At the end of the day"
    return attrs
