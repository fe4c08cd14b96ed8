"""Ordinary kriging from the nearest stations, with a power variogram.

That variogram has no range, so one serves dense and sparse networks alike. Its power and the
number of neighbours were chosen by the error at stations left out, in benchmarks/stations.py.
"""

import numpy as np
import scipy

NEIGHBOURS = 12
POWER = 0.85
_NUGGET = 1e-6  # lets two stations share a place
_AT_ONCE = 4096  # places
_HASH = np.random.default_rng(0).integers(2**63, size=NEIGHBOURS)


def kriging_weights(stations: np.ndarray, near: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`(places, neighbours)` for the stations `near` each place, where -1 is none.

    It is quicker if each row of `near` is sorted.
    Stations and places are `(n, 3)` in km. A place with no neighbour has NaN.
    """
    weights, count = np.empty(near.shape), near.shape[1]
    for cut in (slice(at, at + _AT_ONCE) for at in range(0, len(near), _AT_ONCE)):
        # Places that have the same neighbours share one inverse.
        _, first, group = np.unique(near[cut] @ _HASH[:count], True, True)
        own, real = stations[near[cut][first]], near[cut][first] >= 0
        system = np.zeros((len(first), count + 1, count + 1))
        between = _variogram(own[:, :, None] - own[:, None]) * real[:, :, None] * real[:, None]
        system[:, :count, :count] = between - _NUGGET * np.eye(count)
        system[:, count] = system[:, :, count] = np.c_[real, ~real.any(axis=1)]
        inverse = np.linalg.inv(system)[group, :count]
        towards = _variogram(own[group] - places[cut, None]) * real[group]
        weights[cut] = np.einsum("pij,pj->pi", inverse, np.c_[towards, np.ones(len(group))])
    return np.where((near >= 0).any(axis=1, keepdims=True), weights, np.nan)


def _variogram(apart: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...k,...k", apart, apart) ** (POWER / 2))


def nearest_stations(stations: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their numbers and km, as `(places, neighbours)` from the nearest."""
    ranks = range(1, min(NEIGHBOURS, len(stations)) + 1)
    km, near = scipy.spatial.KDTree(stations).query(places, ranks, workers=-1)
    return near.astype(np.int32), km.astype(np.float32)


def nearest_reporting(
    stations: np.ndarray, reports: np.ndarray, day: np.ndarray, station: np.ndarray
) -> np.ndarray:
    """For each day and station, the nearest others that report then, and -1 for any lacking."""
    tree, count = scipy.spatial.KDTree(stations), min(NEIGHBOURS, len(stations))
    near = np.empty((len(day), count), np.int32)
    for first in range(0, len(day), _AT_ONCE):
        left, reach = np.arange(len(day))[first : first + _AT_ONCE], count
        while len(left):
            reach = min(2 * reach, len(stations))
            own, which = np.unique(station[left], return_inverse=True)
            around = tree.query(stations[own], range(1, reach + 1))[1].astype(np.int32)[which]
            usable = reports[day[left, None], around] & (around != station[left, None])
            chosen = np.argsort(~usable, kind="stable")[:, :count]
            near[left] = np.take_along_axis(np.where(usable, around, -1), chosen, axis=1)
            left = left[(near[left, -1] < 0) & (reach < len(stations))]
    return np.sort(near)
