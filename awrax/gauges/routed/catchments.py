"""Delineate each gauge's catchment from the network."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import listed, log
from awrax.gauges.flows import Areas
from awrax.gauges.observations import Observations
from awrax.inputs.job import Job
from awrax.inputs.reaches import KM2, Rivers
from awrax.settings.config import Config


class GaugeAreas(Areas):
    """Simulated and observed flow are spread over one area, so that their volumes are compared."""

    def __init__(self, areas: Mapping[str, float]) -> None:
        self._areas = areas

    def __call__(self, gauge: str, stated: float | None) -> float:
        return self._areas.get(gauge, np.nan)  # one that is not placed is not scored


def require_fittable(config: Config) -> None:
    routing = config.settings.routing
    if not routing.gauges:
        raise config.error("routing.gauges", "is required, to place the gauges on the network")
    if routing.runoff:
        raise config.error("routing.runoff", "is only for run")
    if routing.recharges:
        raise config.error(
            "routing.losses", '"recharge" is only for run, since a fit runs the land before the '
            'river; fit with "lost"',
        )  # fmt: skip
    if config.settings.calibration.catchments:
        log.warning("calibration.catchments has no effect, since the network gives the catchments")


def placed(job: Job, flow: Observations, wanted: list[str]) -> tuple[list[str], list[str]]:
    """Those of some gauges that are on the network, and warnings of the rest.

    A lone series that is not is taken for the only gauge, or the one of the same number.
    """
    ids = job.rivers.gauges.ids
    if len(flow.gauges) == 1 and wanted[0] not in ids:
        alike = [each for each in ids if each.lstrip("0") == wanted[0].lstrip("0")]
        if len(partner := alike or ids) == 1:
            if not alike:
                log.warning("%s: is taken as the flow of the only gauge, %s", flow.label, ids[0])
            return partner, []
    if not (found := [each for each in wanted if each in ids]):
        raise AwraxError(
            f"{flow.label}: none of its gauges ({listed(wanted, 3)}) is in routing.gauges "
            f"({listed(ids, 3)}); ids must match to the letter, with any leading zeros"
        )
    given = [each for each in found if each in job.rivers.measured]
    if len(given) == len(found):
        raise job.config.error(
            "routing.inflows", "gives the flow of every gauge; none can be scored"
        )
    reasons = {
        "is not in routing.gauges": [each for each in wanted if each not in ids],
        "is given in routing.inflows": given,
    }
    return [each for each in found if each not in given], [
        f"gauge {listed(own)} is left out: it {reason}" for reason, own in reasons.items() if own
    ]


def delineated(rivers: Rivers) -> pd.DataFrame:
    """Rows of `gauge`, `cell`, `area` in km2 and `share`, for the gauges that have land."""
    cell, segment, area = rivers.basin.drains
    parts = []
    for gauge, own in zip(rivers.gauges.ids, rivers.gauges.segment, strict=True):
        inside = rivers.above(own)[segment]
        areas = pd.Series(area[inside] / KM2).groupby(cell[inside]).sum()
        parts.append(pd.DataFrame({"gauge": gauge, "cell": areas.index, "area": areas.to_numpy()}))
    rows = pd.concat(parts, ignore_index=True)
    return rows.assign(share=rows["area"] / rows.groupby("gauge")["area"].transform("sum"))
