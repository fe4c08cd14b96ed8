"""Spatial blocks for cross-validation."""

from collections.abc import Sequence

import numpy as np
import scipy

from awrax_calibration.knots import on_globe
from awrax_calibration.pretraining.records import Record


def gauge_of(id_: str) -> str:
    """Agencies add a letter to an id when they move the gauge a little."""
    return id_[:-1] if len(id_) > 5 and id_[-1].isalpha() and id_[-2].isdigit() else id_


def folds_of(records: Sequence[Record], count: int, km: float) -> np.ndarray:
    """Each record's fold. Neighbours share one, and each source is spread over all.

    A block is at most `km` wide, but for a gauge that sources put in different places.
    """
    sites = {(each.source, each.id): each.known for each in records}
    points = on_globe(*np.transpose([(k["latitude"], k["longitude"]) for k in sites.values()]))
    tree = scipy.cluster.hierarchy.linkage(points, "complete")
    block = scipy.cluster.hierarchy.fcluster(tree, km, "distance")
    gauges = np.array([gauge_of(id_) for _, id_ in sites])
    for gauge, point in zip(gauges, points, strict=True):
        same = (gauges == gauge) & (np.linalg.norm(points - point, axis=1) < max(3 * km, 500))
        block[np.isin(block, block[same])] = block[same][0]
    block = np.unique(block, return_inverse=True)[1]
    source = np.unique([name for name, _ in sites], return_inverse=True)[1]
    shares = np.zeros((block.max() + 1, source.max() + 1))
    np.add.at(shares, (block, source), 1 / np.bincount(source)[source])
    filled, fold = np.zeros((count, shares.shape[1])), np.zeros(len(shares), int)
    for each in np.argsort(-shares.sum(axis=1), kind="stable"):
        fold[each] = np.lexsort([filled.sum(axis=1), filled @ shares[each]])[0]
        filled[fold[each]] += shares[each]
    of_site = dict(zip(sites, fold[block], strict=True))
    return np.array([of_site[each.source, each.id] for each in records])
