"""A GIS file's attribute table, as the text of a CSV file."""

import warnings

import pandas as pd

from awrax.base.errors import AwraxError, blaming, optional_module
from awrax.base.progress import listed
from awrax.inputs.formats.tables.sheets.workbook import csv_text
from awrax.inputs.grids.projection import projection, to_degrees
from awrax.inputs.names import ranks_of, split_unit

GIS_SUFFIXES = (".gpkg", ".shp", ".dbf", ".gdb", ".geojson", ".fgb", ".sqlite")
_NETWORKS = "networknhdflowline", "nhdflowline_network", "ahgfnetworkstream", "nhdflowline"


def attribute_text(location: str, asked: str | None) -> str:
    """With each feature's place, and each line's length, where no column gives them."""
    pyogrio, shapely = (optional_module(name, "geo") for name in ("pyogrio", "shapely"))
    with (
        blaming(location, "cannot be read as a GIS file"),
        warnings.catch_warnings(action="ignore"),
    ):
        layers = {str(name).lower(): str(name) for name, _ in pyogrio.list_layers(location)}
        known = [layers[k] for k in (str(asked).lower(), *_NETWORKS) if k in layers]
        if not known and len(layers) > 1:
            raise AwraxError(
                f"{location}: has several layers; choose among {listed([*layers.values()], 40)}:\n"
                f'[inputs]\nsheet = {{ other = "{next(iter(layers.values()))}" }}'
            )
        about, _, geometry, columns = pyogrio.raw.read(
            location, next(iter(known), None), force_2d=True
        )
        frame = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)))
        held = {name for header in frame for name in ranks_of(split_unit(str(header))[0])}
        if geometry is not None and about["crs"]:
            degrees = to_degrees(projection(about["crs"], location)).transform
            shapes = shapely.transform(shapely.from_wkb(geometry), degrees, interleaved=False)
            is_line = shapely.get_dimensions(shapes) == 1
            if "length" not in held and is_line.any():
                geod = optional_module("pyproj", "geo").Geod(ellps="WGS84")
                frame["length (m)"] = [each and geod.geometry_length(each) for each in shapes]
            if "latitude" not in held:  # a line's middle, since products draw them either way
                places = shapely.centroid(shapes)
                places[is_line] = shapely.line_interpolate_point(
                    shapes[is_line], 0.5, normalized=True
                )
                frame["latitude"], frame["longitude"] = shapely.get_y(places), shapely.get_x(places)
    return csv_text([frame.columns, *frame.astype(object).where(frame.notna(), "").to_numpy()])
