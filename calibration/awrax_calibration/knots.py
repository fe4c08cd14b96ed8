"""Places around which a fine-tuned shift has bumps."""

from typing import Any, NamedTuple, Self

import numpy as np

EARTH_DIAMETER = 12_742  # km
MOST_KNOTS = 1000


class Knots(NamedTuple):
    latitude: np.ndarray
    longitude: np.ndarray
    km: Any
    """One for all, or one for each."""

    @classmethod
    def among(cls, latitude: np.ndarray, longitude: np.ndarray, km: float) -> Self:
        """Some of these places, such that each of the rest is within `km` of one."""
        places, chosen = on_globe(latitude, longitude), [0]
        nearest = np.linalg.norm(places - places[0], axis=1)
        while nearest.max() > km and len(chosen) <= MOST_KNOTS:
            chosen.append(int(nearest.argmax()))
            nearest = np.minimum(nearest, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return cls(latitude[chosen], longitude[chosen], km)

    def bumps(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """`(places, knots)`: Gaussians that fall to 1/e at `km`."""
        ours, theirs = on_globe(self.latitude, self.longitude), on_globe(latitude, longitude)
        squared = sum((theirs[:, [axis]] - ours[:, axis]) ** 2 for axis in range(3))
        return np.asarray(np.exp(-squared / self.km**2))


def on_globe(
    latitude: np.ndarray, longitude: np.ndarray, radius: float = EARTH_DIAMETER / 2
) -> np.ndarray:
    """`(places, 3)` in km from the Earth's centre, where no longitude wraps."""
    north, east = np.radians(latitude), np.radians(longitude)
    unit = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return np.asarray(radius * unit)
