"""What a routed run adds to the layout of its output."""

from typing import Any

import numpy as np

from awrax.inputs.job import Job
from awrax.rivers.job import segment_places
from awrax.store.schema import Field, Schema, name_crs, output_attrs, output_schema
from awrax_kernels.routing.network import inherit
from awrax_kernels.routing.variables import RIVER_OUTPUTS

MOST_IN_CHUNK = 16_384  # reaches
_AREA = {"long_name": "Area that drains to the river", "units": "km2"}
_STATIC = ("reach_", "upstream_area", "outlet_", "downstream_")
_OUTLETS = {"outlet": "the river's outlet from the cell", "downstream": "the next outlet below"}
_DEGREES = {"latitude": "degrees_north", "longitude": "degrees_east"}


def routed_schema(job: Job, chunks: list[Any]) -> Schema:
    """A raster's rivers are written on the cells, and a table's over its reaches."""
    declared, rivers = job.model.outputs | RIVER_OUTPUTS, job.rivers
    reaches, gauges = rivers.reaches, rivers.gauges
    along = {name: "reach" for name in RIVER_OUTPUTS if reaches.ids is not None}
    along["gauge_discharge"] = "gauge"
    schema = output_schema(job, chunks, {name: declared[name] for name in job.outputs})
    fields, sizes = schema.fields, schema.sizes

    def add_places(dim: str, ids: Any, area: np.ndarray, degrees: Any) -> None:
        sizes[dim], schema.chunks[dim] = len(ids), min(len(ids), MOST_IN_CHUNK)
        fields[dim] = Field((dim,), {"long_name": dim.title()}, np.array(ids))
        fields[f"{dim}_area"] = Field((dim,), _AREA, area)
        for (axis, unit), values in zip(_DEGREES.items(), degrees, strict=True):
            if not np.isnan(values).all():
                about = {"long_name": f"{axis.title()} of the {dim}", "standard_name": axis}
                fields[f"{dim}_{axis}"] = Field((dim,), about | {"units": unit}, values)

    if reaches.ids is not None:
        add_places("reach", reaches.ids, rivers.area, segment_places(job)[:, rivers.foot])
        below = np.where(reaches.downstream < 0, "", reaches.ids[reaches.downstream])
        fields["reach_downstream"] = Field(("reach",), {"long_name": "Reach below"}, below)
    elif reaches.main is not None:
        dims, main, cell = job.domain.dims, reaches.main, np.full(len(rivers.area) + 1, -1)
        area = np.where(main < 0, np.nan, rivers.area[main])
        fields["upstream_area"] = Field(dims, _AREA, job.domain.unpack(area))
        cell[main[main >= 0]] = np.flatnonzero(main >= 0)
        below = inherit(reaches.downstream, cell[:-1])[reaches.downstream[main]]
        ends = (main < 0) | (reaches.downstream[main] < 0) | (below < 0)
        for axis in _DEGREES:
            outlet = np.where(main < 0, np.nan, getattr(reaches, axis)[main])
            for name, place in (
                ("outlet", outlet),
                ("downstream", np.where(ends, np.nan, outlet[below])),
            ):
                about = {"long_name": f"{axis.title()} of {_OUTLETS[name]}", "units": "degree"}
                fields[f"{name}_{axis}"] = Field(dims, about, job.domain.unpack(place))
    if "gauge_discharge" in job.outputs:
        places = segment_places(job)[:, gauges.segment]
        places = np.where(np.isnan(gauges[-2:]), places, gauges[-2:])
        add_places("gauge", gauges.ids, rivers.area[gauges.reach], places)

    frequency = job.config.settings.output.frequency
    for name in (each for each in job.outputs if each in RIVER_OUTPUTS):
        attrs, dims = output_attrs(declared[name], frequency), fields[name].dims
        if declared[name].unit != "m3":
            attrs = {k: v for k, v in attrs.items() if k != "comment"}
            attrs["cell_methods"] = "time: mean"
        if dim := along.get(name):
            dims = *dims[: -len(job.domain.dims)], dim
            described = [k for k, v in fields.items() if v.dims == (dim,) and k != dim]
            attrs["coordinates"] = " ".join(described)
        else:
            attrs["coordinates"] = " ".join(k for k in fields if k.startswith(_STATIC[1:]))
        fields[name] = Field(dims, attrs)
    named = " ".join(str(each.attrs.get("coordinates", "")) for each in fields.values()).split()
    for name in [k for k in fields if k.startswith(_STATIC) and k not in named]:
        del fields[name]  # they describe outputs that were not asked for
    if unnamed := [k for k in _DEGREES if k in fields and k not in (*sizes, *named)]:
        schema.attrs["coordinates"] = " ".join(
            [schema.attrs.get("coordinates", ""), *unnamed]
        ).strip()
    name_crs(fields)
    return schema
