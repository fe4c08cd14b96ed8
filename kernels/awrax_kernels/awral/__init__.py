"""AWRA-L, the Australian Water Resources Assessment landscape model (Viney et al. 2015)."""

from awrax_kernels.awral.parameters import default_parameters
from awrax_kernels.awral.simulation import Simulation, initial_state, simulate
from awrax_kernels.lateral.grid import make_grid

__all__ = ["Simulation", "default_parameters", "initial_state", "make_grid", "simulate"]
