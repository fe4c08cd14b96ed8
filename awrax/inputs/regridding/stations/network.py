"""One variable at its stations, in the form in which it is interpolated."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from awrax.inputs.regridding.stations.kriging import kriging_weights, nearest_reporting
from awrax_kernels.core.variables import Variable

WET_SHARES = 0.35, 0.55  # of the stations around, by weight: where rain starts, and falls in full
_BLOCK = 256  # days whose gaps are estimated together


@dataclass(eq=False)
class Network:
    declared: Variable
    ids: np.ndarray
    places: np.ndarray
    """`(stations, 3)`, in km."""
    values: np.ndarray
    """`(days, stations)` as measured, with NaN for gaps."""
    scale: np.ndarray
    offset: np.ndarray
    """What is interpolated is `(value - offset) / scale`: rain as a share of its mean, and
    temperature at sea level."""

    def reduced(self, day: np.ndarray, station: np.ndarray) -> np.ndarray:
        """What is interpolated, along a new first axis. Rain also has whether it is wet."""
        values = (self.values[day, station] - self.offset[station]) / self.scale[station]
        return np.array([values, values > 0] if self.declared.name == "precip" else [values])

    def from_others(self, day: np.ndarray, station: np.ndarray) -> np.ndarray:
        """As `reduced`, but kriged from the other stations that report on each day."""
        days, row = np.unique(day, return_inverse=True)
        near = nearest_reporting(self.places, ~np.isnan(self.values[days]), row, station)
        weights = kriging_weights(self.places, near, self.places[station])
        around = np.where(near < 0, 0, self.reduced(day[:, np.newaxis], near))
        return np.asarray((around * weights).sum(axis=-1))


def restored(
    declared: Variable, kriged: Sequence[np.ndarray], scale: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """The weather, from what `Network.reduced` gives. It is written over the first of that."""
    values = kriged[0]
    if declared.name == "precip":
        # Averaging spreads a shower into drizzle. So it rains only where enough stations are wet,
        # and there by more, which gives back what the dry places lose.
        (least, full), wet = WET_SHARES, kriged[1].clip(WET_SHARES[0], 1)
        values *= scale * np.minimum((wet - least) / (full - least), 1) / np.sqrt(wet)
    values += offset
    return np.asarray(values.clip(declared.low, declared.high, out=values))


@dataclass(eq=False)
class Completed:
    """Some stations' days, with each gap kriged from the stations that do report.

    An estimate tells kriging nothing new, so the station drops out that day, and yet one set of
    weights serves all days. That is exact where there are no more stations than neighbours.
    """

    network: Network
    stations: np.ndarray
    blocks: dict[int, np.ndarray] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __call__(self, days: np.ndarray) -> np.ndarray:
        """`(1 or 2, stations, days)`, for rising days."""
        block, within = np.divmod(days, _BLOCK)
        parts = [self._block(each)[..., within[block == each]] for each in np.unique(block)]
        return np.concatenate(parts, axis=-1)

    def _block(self, number: int) -> np.ndarray:
        with self.lock:
            if number not in self.blocks:
                days = np.arange(len(self.network.values))[number * _BLOCK :][:_BLOCK]
                values = self.network.reduced(days, self.stations[:, np.newaxis])
                row, day = np.nonzero(np.isnan(values[0]))
                values[:, row, day] = self.network.from_others(days[day], self.stations[row])
                self.blocks[number] = values
            return self.blocks[number]
