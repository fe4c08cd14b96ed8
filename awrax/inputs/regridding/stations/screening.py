"""Make gaps of the values that no station can have measured, before they spread over the land."""

from dataclasses import replace

import numpy as np
import scipy

from awrax.base.errors import AwraxError
from awrax.base.progress import counted, log
from awrax.inputs.advice import likely_cause
from awrax.inputs.formats.raw import Opened
from awrax.inputs.grids.packing import is_likely_marker
from awrax.inputs.regridding.stations.network import Network
from awrax.inputs.units import Conversion

# Just beyond the world's records. A model's weather may exceed them, but a measurement does not.
_RECORDS = {"precip": (0, 1900), "tmax": (-90, 57), "tmin": (-90, 57), "tmean": (-90, 57)}
_ROUNDING = 0.01  # that packing to integers leaves below zero
SPIKE, SPIKE_RATIO, SPIKE_KM, WITNESSES = 300, 10, 100, 3  # in mm, times, km and stations


def screen(network: Network, opened: Opened) -> None:
    """The network's values are changed in place."""
    declared, values = network.declared, network.values
    low, high = _RECORDS.get(declared.name, (declared.low, declared.high))
    outside = (values < low - _ROUNDING) | (values > high)
    unmarked = values[outside][~is_likely_marker(values[outside])]
    if len(unmarked) > np.count_nonzero(~np.isnan(values) & ~outside):
        cause = likely_cause(replace(declared, low=low, high=high), unmarked, Conversion())
        raise AwraxError(
            f"{opened.label}: most values of {declared.name} are impossible, such as "
            f"{unmarked[0]:g}; {cause}"
        )
    if declared.name == "precip":
        outside[values >= 999] |= is_likely_marker(values[values >= 999])
    _drop(network, opened, outside, "impossible")
    values.clip(low, high, out=values)
    if declared.name == "precip":
        why = f"spikes, over {SPIKE} mm and {SPIKE_RATIO} times any other within {SPIKE_KM} km"
        _drop(network, opened, _spikes(network), why)


def _spikes(network: Network) -> np.ndarray:
    """Such a storm would not miss every gauge around it."""
    spikes, tree = network.values > SPIKE, scipy.spatial.KDTree(network.places)
    for day, station in np.argwhere(spikes):
        around = network.values[day, tree.query_ball_point(network.places[station], SPIKE_KM)]
        *others, most = np.sort(around[~np.isnan(around)])
        is_alone = len(others) >= WITNESSES and most > SPIKE_RATIO * others[-1]
        spikes[day, station] = is_alone and network.values[day, station] == most
    return spikes


def _drop(network: Network, opened: Opened, bad: np.ndarray, why: str) -> None:
    for day, station in np.argwhere(bad)[:1]:
        log.warning(
            "%s: left out %s of %s as %s; the first is %g at station %s on %s",
            opened.label, counted(int(bad.sum()), "value"), network.declared.name, why,
            network.values[day, station], network.ids[station],
            str(opened.array["time"].values[day])[:10],
        )  # fmt: skip
    network.values[bad] = np.nan
