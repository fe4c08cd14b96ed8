"""Values in their declared units, and within their declared ranges."""

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.accounting import account, assumed_unit
from awrax.inputs.grids.domain import Domain, read_cells
from awrax.inputs.units import conversion_for
from awrax_kernels._ranges import complaint, infeasible, range_text
from awrax_kernels.core.variables import Variable

__all__ = ["complaint", "infeasible", "range_text", "read_layer", "require_feasible"]


def require_feasible(
    values: np.ndarray, declared: Variable, domain: Domain, label: str, advice: str = ""
) -> None:
    """Raise for the first bad value of `(..., cells)`, where one column may stand for all."""
    bad = np.argwhere(infeasible(values, declared))
    if len(bad):
        place = f" at {domain.describe(bad[0][-1])}" if values.shape[-1] == domain.size else ""
        raise AwraxError(f"{label}: {complaint(declared, values[tuple(bad[0])], place)}{advice}")


def read_layer(domain: Domain, array: xr.DataArray, declared: Variable, label: str) -> np.ndarray:
    """`(cells,)` in the declared unit, not yet checked."""
    account(label, (), {str(array.name): assumed_unit(array, declared)})
    values = conversion_for(array, declared, label).apply(read_cells(domain, array, label))
    return np.broadcast_to(values.astype(float), domain.size)
