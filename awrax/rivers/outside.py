"""Name the rivers that come from land which is not modelled."""

import numpy as np

from awrax.base.progress import listed
from awrax.inputs.reaches import KM2, Gauges, Reaches
from awrax_kernels.routing.network import accumulate, inherit

NOTABLE = 0.05  # of a river's area
_MEND = "widen the region, or give their measured flow in routing.inflows"


def unmodelled(
    reaches: Reaches, replaced: np.ndarray, added: np.ndarray, gauges: Gauges
) -> tuple[np.ndarray, list[str]]:
    """The km2 above each reach whose water is missing, and a warning that names where they enter.

    Measurements stand for all above the `replaced` reaches, and for what the `added` ones lack.
    """
    below, count = reaches.downstream, len(reaches.downstream)
    measured = np.isin(np.arange(count), np.r_[replaced, added])
    wet = accumulate(below, reaches.inside) > 0
    if wet.all() and not reaches.outside.any():
        return np.zeros(count), []
    covered = inherit(below, np.where(np.isin(np.arange(count), replaced), 0, -1)) == 0
    covered |= measured | (~wet & (inherit(np.where(wet, -1, below), measured - 1) == 0))
    lacking = np.where(covered, 0, reaches.outside) / KM2
    missing, whole = accumulate(below, lacking), reaches.upstream_area()
    least = 0 if reaches.main is None else np.median(reaches.cell_area) / KM2

    fed = accumulate(below, measured) > 0
    foreign = ~wet & ~covered & (below >= 0) & wet[below]
    foreign &= np.where(fed, missing > NOTABLE * whole, missing >= least)
    foreign &= (missing > 0) | np.isnan(reaches.stated.get("area", np.nan))  # or it has no land
    area = np.where(foreign, missing, lacking)
    entering = np.flatnonzero(foreign | (wet & (lacking > np.maximum(least, NOTABLE * whole))))
    if not len(entering):
        return missing, []
    names = [
        reaches.describe(each)
        + (f" ({area[each]:,.0f} km2)" if area[each] else " (no unit feeds it)")
        for each in entering[np.argsort(-area[entering], kind="stable")].tolist()
    ]
    rivers = "a river enters" if len(names) == 1 else f"{len(names):,} rivers enter"
    open_below = np.where(np.isin(np.arange(count), replaced), -1, below)
    reached = accumulate(open_below, np.bincount(entering, minlength=count))[gauges.reach] > 0
    short = listed(np.array(gauges.ids)[reached].tolist(), 8)
    effect = (
        f"; flow falls short at gauge {short}"
        if short
        else "; no gauge lies below" * bool(gauges.ids)
    )
    return missing, [
        f"{rivers} from outside the modelled region, with no water, at {listed(names, 8, '; ')}"
        f"{effect}; {_MEND}"
    ]
