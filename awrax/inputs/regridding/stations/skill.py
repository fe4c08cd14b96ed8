"""How far an interpolation can be trusted: its error at stations left out, and their distance."""

from math import ceil

import numpy as np

from awrax.base.progress import counted
from awrax.inputs.regridding.stations.network import Network, restored

MOST_RAIN, MOST_OTHERS = 2**18, 2**15  # values that are left out; rain's errors vary far more
WET = 0.2  # mm, which is one tip of a gauge


def left_out(network: Network, day: np.ndarray, station: np.ndarray) -> np.ndarray:
    """The weather at some stations and days, as the other stations give it."""
    kriged = list(network.from_others(day, station))
    return restored(network.declared, kriged, network.scale[station], network.offset[station])


def left_out_errors(network: Network, days: np.ndarray, stations: np.ndarray) -> str:
    """In words, from evenly spaced days where there are many. Empty for a lone station."""
    is_rain = network.declared.name == "precip"
    days = days[:: ceil(len(days) * len(stations) / (MOST_RAIN if is_rain else MOST_OTHERS))]
    column, row = np.nonzero(~np.isnan(network.values[np.ix_(days, stations)]).T)
    estimates = left_out(network, days[row], stations[column])
    if not (known := ~np.isnan(estimates)).any():
        return ""
    ours, theirs = estimates[known], network.values[days[row], stations[column]][known]
    errors = ours - theirs
    text = (
        f"bias {errors.mean():.2f}, MAE {np.abs(errors).mean():.2f} and RMSE "
        f"{np.sqrt(np.mean(errors**2)):.2f} {network.declared.unit} at "
        f"{counted(len(np.unique(column)), 'station')} on {counted(len(days), 'day')}"
    )
    rain = (
        f", with {np.mean(ours >= WET):.0%} of days wet against {np.mean(theirs >= WET):.0%}, and "
        "a 99th percentile of {:.1f} against {:.1f}".format(*np.quantile([ours, theirs], 0.99, 1))
    )
    return text + rain * is_rain


def mean_distance(km: np.ndarray, reporting: np.ndarray) -> np.ndarray:
    """To the nearest station that reports, over the days, if gaps fall at random.

    Both are `(points, neighbours)` from the nearest: how far each is, and its share of the days.
    """
    all_silent = np.cumprod(1 - reporting[:, :-1], axis=1)
    return np.asarray(km[:, 0] + np.einsum("pn,pn->p", np.diff(km), all_silent))
