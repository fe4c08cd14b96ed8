"""Small river networks, as a user would have them. All are synthetic."""

import numpy as np
import pandas as pd
import xarray as xr
from affine import Affine

import awrax
from awrax.synthetic.example import geotiff
from awrax.synthetic.region import SyntheticRegion
from awrax.synthetic.rivers import NO_DIRECTION, SyntheticRivers

DAYS = pd.date_range("2001-01-01", periods=90)
TABLES = {
    "reaches": "id,downstream,length (km),slope\na,c,12,0.002\nb,c,90,0.001\nc,d,30,\nd,,5,0\n",
    "units": "id,reach,area,latitude\n1,a,86.4,-35\n2,b,172.8,-35\n3,c,43.2,-35\n4,d,8.64,-35\n",
    "gauges": "id,reach,area\nupper,b,173\nlower,d,311\n",
}
STEADY = np.array([1, 2, 3.5, 3.6])  # m3/s in those reaches, from 1 mm/d


class Folder:
    """Keyword settings are spelled `section__key`. Tables are written under their key's name."""

    def __init__(self, folder, **config):
        self.folder, self.config = folder, config

    def write(self, **tables):
        for name, text in tables.items():
            (self.folder / f"{name}.csv").write_text(text)
            if name != "units":
                self.config.setdefault("routing", {})[name] = self.folder / f"{name}.csv"

    def do(self, job, **options):
        overrides = {k.replace("__", "."): options.pop(k) for k in list(options) if "__" in k}
        return job(self.config, overrides=overrides, progress=False, **options)

    def run(self, **options):
        with self.do(awrax.run, **options) as result:
            return result.load()

    def store(self, runoff):
        runoff.assign_attrs(units="mm").to_dataset(name="qtot").to_netcdf(self.folder / "q.nc")
        self.config["routing"]["runoff"] = self.folder / "q.nc"


def lumped(folder):
    """Four reaches, with a store of 1 mm/d."""
    basin = Folder(folder, inputs={"sites": folder / "units.csv"}, model={"precision": "float64"})
    basin.write(**TABLES)
    basin.store(xr.DataArray(np.ones((90, 4)), {"time": DAYS, "catchment": list("1234")}))
    return basin


class Gridded(Folder):
    """A region of 6 by 8 cells, under rasters with 5 pixels to a cell's side."""

    def __init__(self, folder, days=DAYS):
        region = SyntheticRegion.of_size(6, 8)
        self.landscape, self.weather = region.landscape(), region.weather(days)
        self.rivers = SyntheticRivers.over(np.kron(region.land, np.ones((5, 5), bool)), 1000)
        self.place = Affine(0.01, 0, 147.975, 0, -0.01, -33.975)
        self.landscape.to_netcdf(folder / "landscape.nc")
        self.weather.to_netcdf(folder / "forcing.nc")
        inputs = {"landscape": folder / "landscape.nc", "forcing": [folder / "forcing.nc"]}
        super().__init__(folder, inputs=inputs, routing={})
        self.raster("flow_directions", self.rivers.directions())
        row, column = np.nonzero(self.rivers.land)
        self.latitude, self.longitude = -33.98 - 0.01 * row, 147.98 + 0.01 * column
        self.gauged = self.rivers.nested((1, 0.5, 0.2))
        self.config["routing"]["gauges"] = [
            {
                "id": f"g{number}",
                "latitude": self.latitude[pixel] + 0.012,
                "longitude": self.longitude[pixel],
                "area": 1.025 * self.rivers.pixels_above[pixel],
            }
            for number, pixel in enumerate(self.gauged)
        ]

    def raster(self, key, values, nodata=NO_DIRECTION, place=None, crs="EPSG:4326"):
        (path := self.folder / f"{key}.tif").write_bytes(
            geotiff(values, place or self.place, crs, nodata)
        )
        self.config["routing"][key] = path
