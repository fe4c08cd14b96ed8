"""The one step at which a job scores flow, and the gauges that cannot be scored at it."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from awrax.base.progress import log
from awrax.gauges.observations import Observations
from awrax.gauges.steps import DAILY, MONTHLY, Step
from awrax.gauges.totals import amount_in
from awrax.settings.config import Config
from awrax_calibration.scores import LEAST_DAYS_IN_MONTH

LEAST_PERIODS = 3
STAMPS_ADVICE = (
    "date monthly or annual flow on the first, middle or last day of each period, with no rows "
    "between, and for water years set calibration.water_year_start"
)


def flow_step(
    config: Config, flow: Observations, wanted: Collection[str]
) -> tuple[Step, list[str]]:
    """The finest among the wanted gauges, and warnings of how it was found."""
    settings = config.settings.calibration
    gauges = [each for id_, each in flow.gauges.items() if id_ in wanted and each.values.count()]
    counts = Counter(each.step for each in gauges)
    step = min(counts, key=lambda each: (each.months, -counts[each]), default=DAILY)
    warnings = []
    if settings.water_year_start and step.name != "annual":
        warnings.append(
            f"{config.label}: calibration.water_year_start has no effect on {step} flow"
        )
    if step == DAILY:
        return step, warnings
    units = {each.unit or settings.streamflow_unit for each in gauges if each.step == step}
    kinds = " and ".join(sorted({"totals" if amount_in(unit) else "means" for unit in units}))
    text = f"{flow.label}: by its dates, flow is taken as {step} {kinds}"
    if "streamflow_unit" not in settings.model_fields_set and not all(k.unit for k in gauges):
        text += ' (for totals, set calibration.streamflow_unit to "mm" or "ML")'
    # Readings of single days may have the same dates, but not a unit such as mm/month.
    is_sure = all("mo" in unit.lower() for unit in units)
    if step.name == "annual" and not settings.water_year_start:
        warnings.append(f"{text}; to be sure of the month, set calibration.water_year_start")
    elif step == MONTHLY and not is_sure:
        warnings.append(f"{text}; leave out any gauge that was only read on those days")
    else:
        log.info("%s", text)
    return step, warnings


def fault(flow: np.ndarray, days: range, step: Step) -> str:
    """Why a gauge's flow on some days cannot be scored, if it cannot."""
    seen = ~np.isnan(flow)
    period = np.unique((MONTHLY if step == DAILY else step).bounds(days)[0], return_inverse=True)[1]
    counted = np.bincount(period, seen) >= LEAST_DAYS_IN_MONTH
    if counted.sum() < LEAST_PERIODS:
        if step == DAILY:
            return f"it has under {LEAST_PERIODS} months with {LEAST_DAYS_IN_MONTH} observed days"
        return f"it has under {LEAST_PERIODS} whole {step.period}s among the scored days"
    totals = np.bincount(period, np.nan_to_num(flow))[counted]
    return "its flow is zero or constant" if not np.ptp(flow[seen]) or not np.ptp(totals) else ""
