"""The examples of `hillslope`: the paper's two outlets."""

from functools import partial

import numpy as np
import pandas as pd

from awrax.jobs.hillslope.reconstruction import FITTED, MONTH_DAYS, seasonal_climate
from awrax.synthetic.example import Example, Files

_MONTHS = pd.period_range("1991-01", "2030-12", freq="M")
_DROUGHT_YEARS, _DROUGHT_RAIN = range(2001, 2013), 0.7

_CONFIG = """\
# The hillslope of Peterson et al. (2009). Its weather is synthetic: a reconstruction of the
# paper's usual year, and a made-up drought.

[hillslope]
outlet = "{outlet}"
spacing = 10
weather = "weather.csv"

[hillslope.parameters]  # the rest are the paper's Table 1
ks = {ks}

[hillslope.diagram]
parameter = "ks"
range = {span}

[hillslope.climate]  # from January; rain and PET in mm
{climate}

[output]
path = "out"
"""


def _files(outlet: str, ks: float, span: list[float]) -> Files:
    usual = seasonal_climate(**FITTED)
    climate = "\n".join(f"{name} = {values.round(3).tolist()}" for name, values in usual.items())
    month = _MONTHS.month - 1
    length = _MONTHS.days_in_month / MONTH_DAYS[month]
    drought = np.where(_MONTHS.year.isin(_DROUGHT_YEARS), _DROUGHT_RAIN, 1)
    totals = {"rain (mm)": usual["rain"][month] * drought, "pet (mm)": usual["pet"][month]}
    weather = pd.DataFrame(totals, _MONTHS).mul(length.to_numpy(), axis=0).round(3)
    return {
        "config.toml": _CONFIG.format(outlet=outlet, ks=ks, span=span, climate=climate),
        "weather.csv": "# Synthetic\n" + weather.to_csv(index_label="date", lineterminator="\n"),
    }


EXAMPLES = {
    "hillslope-head": Example(
        "hillslope",
        "Two stable water tables above a river, and a drought that tips one",
        partial(_files, "head", 0.5, [0.1, 1.5]),
    ),
    "hillslope-gradient": Example(
        "hillslope",
        "Two stable water tables above an outlet with a fixed gradient",
        partial(_files, "gradient", 1.0, [0.05, 4.0]),
    ),
}
