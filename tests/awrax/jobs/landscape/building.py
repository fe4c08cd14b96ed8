"""Build a landscape of a few cells from synthetic files."""

import json

import rasterio

import awrax
from tests.landscapes import STAND_INS, write_tiff

BOX = {"south": -35.1, "north": -35.0, "west": 149.0, "east": 149.15}  # 2 by 3 cells
ONE_CELL = {"south": -35.05, "north": -35.0, "west": 149.0, "east": 149.05}


def build(layers, box=BOX, without=(), settings=None, **tables):
    """Layers that a test does not care about take their defaults."""
    gone = {*without, *(("height", "slope") if "dem" in layers else ())}
    layers = {k: v for k, v in STAND_INS.items() if k not in gone} | layers
    config = {"landscape": (settings or {"cell_size": 0.05}) | {"layers": layers}}
    return awrax.landscape(config | ({"region": {"box": box}} if box else {}) | tables)


def over_box(path, values, **options):
    """A GeoTIFF whose edges are those of `BOX`."""
    rows, columns = values.shape[-2:]
    transform = rasterio.Affine(0.15 / columns, 0, 149, 0, -0.1 / rows, -35)
    return write_tiff(path, values, transform, **options)


def write_polygons(path, shapes):
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)
