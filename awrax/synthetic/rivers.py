"""Made-up rivers that branch and wander as real ones do, with a land surface to match."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from awrax_kernels.routing.network import accumulate, path_sums

D8 = {
    (0, 1): 1, (1, 1): 2, (1, 0): 4, (1, -1): 8,
    (0, -1): 16, (-1, -1): 32, (-1, 0): 64, (-1, 1): 128,
}  # fmt: skip
NO_DIRECTION = 247
GAUGES = {"mouth": 0.97, "middle": 0.5, "upper": 0.15}  # shares of the largest basin


class SyntheticRivers(NamedTuple):
    """Each array is `(pixels,)`, for the land of a raster whose first row is in the north."""

    land: np.ndarray
    downstream: np.ndarray
    metres: float
    """The side of a pixel."""

    @classmethod
    def over(cls, land: np.ndarray, metres: float, seed: int = 0) -> "SyntheticRivers":
        """Each pixel takes its cheapest way to the sea, through ground of patchy cost."""
        random, number = np.random.default_rng(seed), np.arange(land.size).reshape(land.shape)
        scales = 2.0 ** np.arange(int(np.log2(min(land.shape))) - 1)
        fields = [ndimage.gaussian_filter(random.normal(size=land.shape), each) for each in scales]
        patches = sum(each / each.std() for each in fields) / np.sqrt(len(fields))
        cost = np.exp(1.2 * patches + 0.7 * random.normal(size=land.shape)).ravel()
        around, links = np.pad(number, 1, constant_values=-1), []
        for down, along in D8:
            other = around[1 + down :, 1 + along :][: land.shape[0], : land.shape[1]]
            one, other = number[land & (other >= 0)], other[land & (other >= 0)]
            links.append((np.hypot(down, along) * (cost[one] + cost[other]), other, one))
        weights, source, target = map(np.concatenate, zip(*links, strict=True))
        graph = sparse.csr_array((weights, (source, target)), (land.size, land.size))
        below = dijkstra(graph, indices=number[~land], return_predecessors=True, min_only=True)[1]
        among_land = np.where(land.ravel(), np.cumsum(land) - 1, -1)
        return cls(land, among_land[below[land.ravel()]], metres)

    @property
    def pixels_above(self) -> np.ndarray:
        return accumulate(self.downstream, np.ones(len(self.downstream)))

    @property
    def moves(self) -> np.ndarray:
        """`(2, pixels)`: the rows and columns to the pixel below."""
        at = np.array(np.nonzero(self.land))
        return np.where(self.downstream < 0, 0, at[:, self.downstream] - at)

    @property
    def length(self) -> np.ndarray:
        return np.asarray(self.metres * np.maximum(np.hypot(*self.moves), 1))

    @property
    def slope(self) -> np.ndarray:
        """It eases as rivers grow."""
        return 0.03 * (self.pixels_above * (self.metres / 1000) ** 2) ** -0.45

    def heights(self) -> np.ndarray:
        """A DEM in m, with NaN over the sea."""
        heights = np.full(self.land.shape, np.nan)
        heights[self.land] = path_sums(self.downstream, self.slope * self.length)
        return heights

    def directions(self) -> np.ndarray:
        """A D8 raster."""
        table, codes = np.zeros((3, 3), np.uint8), np.full(self.land.shape, NO_DIRECTION, np.uint8)
        table[tuple(np.transpose(list(D8)))] = list(D8.values())
        codes[self.land] = table[tuple(self.moves)]
        return codes

    def table(self, latitude: np.ndarray, longitude: np.ndarray) -> pd.DataFrame:
        """A reach for each pixel, as `routing.reaches` takes them."""
        row, column = np.nonzero(self.land)
        return pd.DataFrame({
            "id": np.arange(len(row)) + 1, "downstream": self.downstream + 1, "length": self.length,
            "slope": self.slope, "latitude": latitude[row], "longitude": longitude[column],
        })  # fmt: skip

    def nested(self, shares: tuple[float, ...]) -> np.ndarray:
        """Pixels in the largest basin, that drain about these shares of it."""
        above = self.pixels_above
        mouth = np.arange(len(above)) == above.argmax()
        inside = np.where(path_sums(self.downstream, mouth) > 0, above, np.inf)
        return np.array([np.abs(inside - share * above.max()).argmin() for share in shares])
