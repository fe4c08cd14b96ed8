"""The parameters and outputs of a river, declared once."""

from awrax_kernels.core.variables import Parameter, Variable, table

_FLOW, _NAME = "m3 s-1", "water_volume_transport_in_river_channel"

RIVER_PARAMETERS = table(
    Parameter("celerity_scale", "1", "Scale on the speed of flood waves", 0.001, 1e3,
              needs=("routing",), default=1.0, bounds=(0.25, 4)),
    Parameter("diffusivity_scale", "1", "Scale on the spreading of flood waves", 0, 1e4,
              needs=("routing",), default=1.0, bounds=(0.1, 30)),
    Parameter("loss_rate", "km-1", "Share of a river's flow that its bed takes in a km", 0, 10,
              needs=("river_losses",), default=0.001, bounds=(1e-5, 0.05)),
)  # fmt: skip
RIVER_OUTPUTS = table(
    Variable("discharge", _FLOW, "River discharge", standard_name=_NAME),
    Variable("gauge_discharge", _FLOW, "River discharge at the gauge", standard_name=_NAME),
    Variable("river_storage", "m3", "Water in channels, lakes and reservoirs"),
    Variable("transmission_loss", _FLOW, "Flow lost through the river bed"),
    Variable("withdrawal", _FLOW, "Flow withdrawn from the river"),
)
