"""The science of awrax as pure JAX: arrays in, arrays out."""

from awrax_kernels._tuning import tuned_jit
from awrax_kernels.core.day import Day
from awrax_kernels.core.model import LandModel
from awrax_kernels.core.variables import Parameter, Process, Store, Variable, flux

__all__ = ["Day", "LandModel", "Parameter", "Process", "Store", "Variable", "flux", "tuned_jit"]
