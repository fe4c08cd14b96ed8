"""Every parameter of the subgrid models, declared once.

Water and suction are in mm, depths in the ground in m, and time in days.
"""

from collections.abc import Mapping
from typing import Any

from awrax_kernels._ranges import require_in_range
from awrax_kernels.core.variables import POSITIVE, Variable

MM_PER_M = 1000.0

PARAMETERS = {
    variable.name: variable
    for variable in (
        Variable("porosity", "1", "Water content at saturation, less residual water", 0.01, 1),
        Variable("air_entry", "mm", "Air-entry suction: the height of the fringe", 1, 1e4),
        Variable("pore_index", "1", "Pore-size index of Brooks and Corey", 0.02, 5),
        Variable("conductivity", "mm d-1", "Saturated conductivity at the surface", 1e-6, 1e7),
        Variable("decay", "m-1", "Rate at which conductivity falls with depth", POSITIVE, 100),
        Variable("mean_depth", "m", "Mean depth of the water table", 0, 200),
        Variable("conductivity_cv", "1", "Coefficient of variation of conductivity", 0, 5),
        Variable("index_spread", "1", "Standard deviation of the topographic index", 0, 10),
        Variable("rain", "mm", "Rain", 0, 5000),
        Variable("duration", "d", "Length of a storm", POSITIVE, 30),
        Variable("storm_hours", "h", "Hours in which a wet day's rain falls", 0.05, 24),
        Variable("wet_day_rain", "mm", "Mean net rain of a wet day", 0.5, 100),
        Variable("relief", "m", "Height of the divide above the stream", 0.1, 2000),
        Variable("horizon_depth", "m", "Depth of the A horizon", 0.05, 20),
        Variable("aquifer_thickness", "m", "Mean thickness of a full B store", 0.1, 200),
        Variable("taper", "1", "Thinning of the aquifer from mid-slope to the stream", 0, 1),
        Variable("root_depth", "m", "Depth over which root density falls by e", 0.02, 50),
        Variable("root_length", "m m-2", "Length of roots under unit area", 1, 1e5),
        Variable("root_radius", "mm", "Radius of a root", 0.01, 5),
        Variable("compensation", "1", "Most that roots take, over their share of demand", 1, 100),
        Variable("leaf_area", "1", "Leaf area index", 0, 30),
        Variable("potential", "mm d-1", "Potential evaporation", 0, 30),
        Variable("perched", "1", "Level of the A store, over its greatest", 0, 1),
        Variable("unsaturated", "1", "Level of the F store, over its greatest", 0, 1),
        Variable("groundwater", "1", "Level of the B store, over its greatest", 0, 1),
    )
}


def require_possible(*groups: Any) -> None:
    """Raise `ValueError` for the first parameter out of its range, in named tuples or mappings.

    Values that JAX is tracing cannot be seen, and pass.
    """
    for group in groups:
        for name, value in (group if isinstance(group, Mapping) else group._asdict()).items():
            if isinstance(value, tuple):
                require_possible(value)
            elif name in PARAMETERS and not isinstance(value, str | None):
                require_in_range(PARAMETERS[name], value)
