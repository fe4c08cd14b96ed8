"""Layers from rasters: means, the terrain of a DEM, and a land mask."""

from collections.abc import Sequence

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.grids.geometry import EARTH_RADIUS
from awrax.inputs.rasters.raster import Raster
from awrax.inputs.rasters.terrain import slope
from awrax.jobs.landscape.assembly import Layer
from awrax.jobs.landscape.cells import Cells
from awrax.jobs.landscape.rasters.aggregate import Aggregate, aggregate
from awrax.jobs.landscape.rasters.lookup import Fields
from awrax.jobs.landscape.rasters.sampling import cell_areas
from awrax.jobs.landscape.sources.decoding import Decoder
from awrax.settings.config import Config
from awrax.settings.landscape import Source
from awrax_kernels.core.variables import Variable

LEAST_PIXELS_PER_CELL = 25


class Pixels:
    """A raster, as one layer reads it."""

    def __init__(self, raster: Raster, source: Source, declared: Variable, cells: Cells) -> None:
        self.raster, self.name, self.cells = raster, declared.name, cells
        self.decode = Decoder(source, declared, raster.units, raster.label)
        if not (cells.steps or cells.outlines):
            raise AwraxError(
                f"{raster.label}: a raster needs the catchments' outlines; give polygons as "
                f"landscape.catchments, or give {self.name} as a table"
            )
        undecided = raster.bands > 1 and not (source.band or source.over_bands)
        if undecided or (source.band or 1) > raster.bands:
            raise AwraxError(
                f"{raster.label}: has {raster.bands} bands or time steps; choose one for "
                f'{self.name} with band, or combine them with over_bands = "mean" or "max"'
            )
        self._rule = source.over_bands
        self._bands = range(raster.bands) if self._rule else [(source.band or 1) - 1]
        self.detail = f", band {source.band}" if source.band else ""
        self.detail += f", {self._rule} of {raster.bands} bands" if self._rule else ""
        self.detail += ", by class" if source.classes else ""

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """The values, and the wrong numbers."""
        each = (self.decode(self.raster.read(rows, columns, band)) for band in self._bands)
        combined = next(each)
        count = 1.0 * ~np.isnan(combined[0])
        for values, wrong in each:
            if self._rule == "max":
                combined[0] = np.fmax(combined[0], values)
            else:
                count += (present := ~np.isnan(values))
                mean = np.nan_to_num(combined[0][present])
                combined[0][present] = mean + (values[present] - mean) / count[present]
            combined[1] = np.fmax(combined[1], wrong)
        return combined

    def reduced(
        self, fields: Fields, shown: bool, percentiles: Sequence[float] = (), count: int = 1
    ) -> Aggregate:
        def refuse(cell: int, value: float) -> AwraxError:
            return self.decode.error(value, f" in the cell at {self.cells.domain.describe(cell)}")

        label = f"Reading {self.name}"
        return aggregate(self.cells, self.raster, fields, refuse, label, shown, percentiles, count)


def means(config: Config, pixels: Pixels, origin: str, shown: bool) -> dict[str, Layer]:
    found = pixels.reduced(pixels.read, shown)
    values = found.means[0]
    pixels.decode.require_plausible(values)
    return {
        pixels.name: Layer(values, f"{origin}{pixels.detail}: mean by area", cover=found.cover[0])
    }


def terrain(config: Config, pixels: Pixels, origin: str, shown: bool) -> dict[str, Layer]:
    """Hypsometric curves, slope and mean elevation, in one pass."""

    def fields(rows: slice, columns: slice) -> np.ndarray:
        heights, wrong = pixels.read(*(slice(at.start - 1, at.stop + 1) for at in (rows, columns)))
        slopes = slope(heights, pixels.raster, rows, columns)
        return np.stack([heights[1:-1, 1:-1], slopes, wrong[1:-1, 1:-1]])

    percentiles = config.settings.landscape.percentiles
    found = pixels.reduced(fields, shown, percentiles, count=2)
    (elevation, slopes), cover = found.means, found.cover[0]
    heights = np.where(cover > 0, found.curves, np.nan)
    width, height = _pixel_metres(pixels)
    origin = f"{origin}{pixels.detail} ({width:.4g} by {height:.4g} m)"
    area = np.median(cell_areas(pixels.cells)) * np.pi / 180 * (1000 * EARTH_RADIUS) ** 2
    caution = ""
    if area < LEAST_PIXELS_PER_CELL * width * height:
        caution = (
            f"a cell holds only about {area / (width * height):.2g} of the DEM's pixels, so slope "
            "and relief are too low; use a finer one"
        )
    layers = {
        "height": Layer(
            heights, f"{origin}: percentiles by area", np.array(percentiles, float), caution=caution
        ),
        "slope": Layer(slopes, f"{origin}: mean of the pixels' slopes", caution=caution),
        "elevation": Layer(elevation, f"{origin}: mean by area"),
    }
    return {name: layer._replace(cover=cover) for name, layer in layers.items()}


def is_land(raster: Raster, source: Source, cells: Cells, shown: bool) -> np.ndarray:
    """Where half of a cell or more is neither zero nor missing."""
    pixels = Pixels(
        raster, source.model_copy(update={"units": "1"}), Variable("mask", "1", ""), cells
    )

    def fields(rows: slice, columns: slice) -> np.ndarray:
        values = pixels.read(rows, columns)
        values[0][values[0] == 0] = np.nan
        return values

    return np.asarray(pixels.reduced(fields, shown).cover[0] >= 0.5 - 1e-9)


def _pixel_metres(pixels: Pixels) -> tuple[float, float]:
    """At the pixel nearest the middle cell."""
    domain, raster = pixels.cells.domain, pixels.raster
    place = (domain.per_cell(dim)[domain.size // 2] for dim in ("latitude", "longitude"))
    at = np.clip(np.nan_to_num(raster.to_pixels(*place)), 0, np.array(raster.shape) - 1).astype(int)
    size = raster.pixel_size(*(slice(each, each + 1) for each in at))
    return size.width.item(), size.height.item()
