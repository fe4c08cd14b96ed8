"""The outputs of a routed run, declared once. `awral.parameters` has the river's parameters."""

from awrax_kernels.awral.variables import Variable

_FLOW, _NAME = "m3 s-1", "water_volume_transport_in_river_channel"

RIVER_OUTPUTS = {
    each.name: each
    for each in (
        Variable("discharge", _FLOW, "River discharge", standard_name=_NAME),
        Variable("gauge_discharge", _FLOW, "River discharge at the gauge", standard_name=_NAME),
        Variable("river_storage", "m3", "Water in channels, lakes and reservoirs"),
        Variable("transmission_loss", _FLOW, "Flow lost through the river bed"),
        Variable("withdrawal", _FLOW, "Flow withdrawn from the river"),
    )
}
