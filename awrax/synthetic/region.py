"""A made-up but plausible region: a coastal range, wet on its seaward side and dry inland."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, signal

from awrax.inputs.grids.domain import GRID, PERCENTILE
from awrax.store.schema import describe
from awrax_kernels.awral.variables import LANDSCAPE
from awrax_kernels.weather.variables import FORCING

CELL_DEGREES = 0.05
PERCENTILES = np.array([*range(11), 15, 20, 30, 40, 50, 60, 75, 90, 100], float)


class SyntheticRegion:
    """Terrain and climate on a grid, drawn from a seed. The sea lies to the east."""

    def __init__(self, latitude: np.ndarray, longitude: np.ndarray, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._shape = len(latitude), len(longitude)
        self._coords = {
            "latitude": ("latitude", latitude, {"units": "degrees_north"}),
            "longitude": ("longitude", longitude, {"units": "degrees_east"}),
        }
        east = np.linspace(0, 1, len(longitude)) + 0.04 * self._noise(5)
        self.land = east < 0.9
        ridge = np.exp(-(((east - 0.6) / 0.16) ** 2))
        self._relief = np.clip(ridge * (1 + 0.25 * self._noise(2)), 0, None)
        self._elevation = 260 * np.clip(0.92 - east, 0, 1) + 950 * self._relief
        windward = np.exp(-(((east - 0.7) / 0.14) ** 2))
        self._annual_rain = 420 + 520 * east.clip(0, 1) ** 2 + 650 * windward + 200 * self._relief
        self._wetness = np.clip((self._annual_rain - 400) / 1200, 0, 1)

    @classmethod
    def of_size(cls, rows: int, columns: int) -> "SyntheticRegion":
        """A region at the latitude of south-eastern Australia."""
        latitude, longitude = (CELL_DEGREES * np.arange(count) for count in (rows, columns))
        return cls((-34 - latitude).round(2), (148 + longitude).round(2))

    def landscape(self) -> xr.Dataset:
        """Every layer that any physics option reads."""
        wet, relief = self._wetness, self._relief

        def varied(typical: float | np.ndarray, spread: float) -> np.ndarray:
            return typical * np.exp(spread * self._noise(2.5))

        rise = varied(25 + 400 * relief, 0.2) * (PERCENTILES[:, None, None] / 100) ** 1.4
        # The conductivities suit the published scales, which cut the lower two 50 and 100 times.
        layers = {
            "f_tree": varied(0.08 + 0.5 * wet + 0.25 * relief, 0.15).clip(0, 0.98),
            "lai_max": varied(1.6 + 3.4 * wet, 0.1),
            "hveg_dr": varied(9 + 24 * wet, 0.1),
            "slope": varied(0.5 + 14 * relief, 0.25),
            "s0fracAWC": varied(0.13, 0.12),
            "ssfracAWC": varied(0.10, 0.12),
            "sdfracAWC": varied(0.08, 0.12),
            "k0sat": varied(45 + 30 * wet, 0.2),
            "kssat": varied(3500 + 2500 * wet, 0.2),
            "kdsat": varied(2500 + 2500 * wet, 0.2),
            "ne": varied(0.12, 0.2),
            "k_gw": varied(0.004 + 0.03 * relief, 0.3),
            "meanPET": 4.6 - 0.8 * wet - 0.4 * relief,
            "windspeed": varied(2.2 + 0.8 * relief, 0.05),
            "pref": varied(130 - 30 * relief, 0.08),
            "height": np.maximum(self._elevation - rise[-1] / 2, 0) + rise,
        }
        return xr.Dataset(
            {
                name: (
                    (PERCENTILE, *GRID)[-values.ndim :],
                    self._on_land(values),
                    describe(LANDSCAPE[name]),
                )
                for name, values in layers.items()
            },
            self._coords | {PERCENTILE: PERCENTILES},
            {"title": "Synthetic landscape"},
        )

    def weather(self, days: pd.DatetimeIndex) -> xr.Dataset:
        """Storms that span many cells and linger, with cloud and cool days to match."""
        summer = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 10) / 365.25)
        summer = summer.astype(np.float32)[:, None, None]
        storm = self._systems(len(days), persistence=0.5)
        warmth = self._systems(len(days), persistence=0.75)
        # The mean of max(z - 0.55, 0) ** 1.7 is 0.178 for a standard normal z.
        rain = np.maximum(storm - 0.55, 0) ** 1.7 / 0.178 * (1 - 0.25 * summer)
        cloud = 1 / (1 + np.exp(1 - 2 * storm))
        mean = 17.5 + 6.5 * summer + 2.2 * warmth - (0.0062 * self._elevation).astype(np.float32)
        half_range = (8 - 2.5 * self._wetness).astype(np.float32) * (1 - 0.5 * cloud)
        series = {
            "precip": rain * (self._annual_rain / 365.25).astype(np.float32),
            "solar": (21.5 + 9.5 * summer) * (1 - 0.65 * cloud),
            "tmax": mean + half_range,
            "tmin": mean - half_range,
        }
        return xr.Dataset(
            {
                name: (("time", *GRID), self._on_land(values), describe(FORCING[name]))
                for name, values in series.items()
            },
            self._coords | {"time": days},
            {"title": "Synthetic weather"},
        )

    def _on_land(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.land, values, np.nan).astype(np.float32)

    def _noise(self, cells: float) -> np.ndarray:
        """A smooth field with mean 0 and variance 1."""
        field = ndimage.gaussian_filter(self._random.standard_normal(self._shape), cells)
        return (field - field.mean()) / field.std()

    def _systems(self, days: int, persistence: float, cells: int = 14) -> np.ndarray:
        """Standard normal fields, correlated in space and from day to day."""
        bases = []
        for length in self._shape:
            knots = np.arange(-cells, length + 2 * cells, cells)
            weights = np.exp(-0.5 * ((np.arange(length)[:, None] - knots) / cells) ** 2)
            bases.append(
                (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
            )
        shocks = self._random.standard_normal((days, bases[0].shape[1], bases[1].shape[1]))
        coarse = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
        return bases[0] @ coarse.astype(np.float32) @ bases[1].T
