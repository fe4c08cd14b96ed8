"""The example of `pretrain`."""

from awrax.synthetic.catchments import INPUTS, synthetic_catchments, synthetic_streamflow
from awrax.synthetic.example import Example, Files

_TRAINING = """
[calibration]
streamflow = "streamflow.nc"  # the model's own flow under other parameters, with noise

[pretrain]  # a real set needs hundreds of rivers, and then the defaults
members = 2
block_km = 10
steps = 100

[output]
path = "out"  # model.parameters = "out" then runs the set, anywhere
"""


def _files() -> Files:
    inputs = synthetic_catchments()
    flow = synthetic_streamflow(inputs).to_dataset()
    return {**inputs, "streamflow.nc": flow, "config.toml": INPUTS + _TRAINING}


EXAMPLES = {"pretrain": Example("pretrain", "Train a set of your own on eight gauges", _files)}
