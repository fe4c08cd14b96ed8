"""Scores, objectives and optimisers for awrax: arrays in, arrays out."""

from awrax_calibration.assimilation.differentiable import Cycle, forecast_cycle
from awrax_calibration.assimilation.operators import Operator
from awrax_calibration.assimilation.water_balance import ErrorSizes
from awrax_calibration.likelihood import flow_log_density
from awrax_calibration.objectives import f_score, percentile_objective
from awrax_calibration.scores import bias, correlation, kge, monthly_totals, nse
from awrax_calibration.space import ParameterSpace

__all__ = [
    "Cycle",
    "ErrorSizes",
    "Operator",
    "ParameterSpace",
    "bias",
    "correlation",
    "f_score",
    "flow_log_density",
    "forecast_cycle",
    "kge",
    "monthly_totals",
    "nse",
    "percentile_objective",
]
