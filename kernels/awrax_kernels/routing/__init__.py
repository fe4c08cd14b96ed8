"""River routing: Muskingum-Cunge on a network of any depth, with lakes, losses and withdrawals."""

from awrax_kernels.routing.channels import Channels, manning_wave
from awrax_kernels.routing.lakes import Lakes
from awrax_kernels.routing.network import Network, make_network
from awrax_kernels.routing.step import Flows, River, prepare, route, step

__all__ = [
    "Channels",
    "Flows",
    "Lakes",
    "Network",
    "River",
    "make_network",
    "manning_wave",
    "prepare",
    "route",
    "step",
]
