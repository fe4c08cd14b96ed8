"""The parameters of the hillslope, declared once. The defaults are the paper's Table 1."""

from typing import Any, NamedTuple

from awrax_kernels.core.variables import POSITIVE, Variable

Scalar = Any  # a float, or an array with no dimensions


class Parameters(NamedTuple):
    """One hillslope, in metres and days. `PARAMETERS` gives the meaning and range of each.

    The outlet passes the sum of a river's flow and a fixed gradient's. Set `river_conductance`
    or `outlet_gradient` to zero to have the other alone.
    """

    length: Scalar = 2000.0
    bed_slope: Scalar = 0.003
    bed_curvature: Scalar = 1.75e-5
    surface_height: Scalar = 50.0
    surface_slope: Scalar = 0.0
    surface_curvature: Scalar = 1e-5
    outlet_width: Scalar = 500.0
    width_growth: Scalar = 0.0004
    soil_fraction: Scalar = 0.05
    ks: Scalar = 1.0
    specific_yield: Scalar = 0.05
    outlet_gradient: Scalar = 0.0
    river_level: Scalar = 48.0
    river_conductance: Scalar = 0.2
    infiltration_limit: Scalar = 0.02
    pore_size_index: Scalar = 0.168
    air_entry: Scalar = 0.2917
    kv: Scalar = 0.0288
    porosity: Scalar = 0.43
    residual_moisture: Scalar = 0.109
    evaporation_depth: Scalar = 0.5
    stress_moisture: Scalar = 0.35
    wilting_moisture: Scalar = 0.1752
    light_extinction: Scalar = 0.6
    half_lai_depth: Scalar = 2.0
    lai_depth_exponent: Scalar = 3.0
    lai_rain_exponent: Scalar = 1.0
    feedback: Scalar = 1.0
    rain_scale: Scalar = 1.0
    pet_scale: Scalar = 1.0
    lai_scale: Scalar = 1.0
    infiltration_smoothing: Scalar = 0.005
    moisture_smoothing: Scalar = 0.001
    storage_smoothing: Scalar = 40.0
    half_ks_thickness: Scalar = 2.0
    ks_thickness_exponent: Scalar = 4.0


PAPER_OUTLET_GRADIENT = 0.001

_DECLARED = (
    Variable("length", "m", "Horizontal distance from the outlet to the divide", 1, 1e5),
    Variable("bed_slope", "1", "Slope of the bed at the outlet, B2", -1, 1),
    Variable("bed_curvature", "m-1", "Coefficient of distance squared in the bed, B3", -1, 1),
    Variable("surface_height", "m", "Height of the land above the bed at the outlet, E1", 0.1, 1e3),
    Variable("surface_slope", "1", "Slope of the land at the outlet, E2", -1, 1),
    Variable("surface_curvature", "m-1", "Coefficient of distance squared in the land, E3", -1, 1),
    Variable("outlet_width", "m", "Width at the outlet, twice w1", 0.1, 1e5),
    Variable("width_growth", "m-1", "Exponential rate of widening uphill, w2", -1, 1),
    Variable("soil_fraction", "1", "Soil depth as a share of the depth to the bed", 0.001, 0.9),
    Variable("ks", "m d-1", "Lateral saturated conductivity", 1e-6, 1e4),
    Variable("specific_yield", "1", "Drainable porosity of the aquifer, f", 1e-4, 1),
    Variable("outlet_gradient", "1", "Slope of the water table at a fixed-gradient outlet", 0, 1),
    Variable("river_level", "m", "Height of the river above the bed at the outlet", 0, 1e3),
    Variable("river_conductance", "m d-1", "Conductance of a metre of river bank", 0, 1e6),
    Variable("infiltration_limit", "m d-1", "Infiltration capacity of wet soil, Io", 1e-4, 100),
    Variable("pore_size_index", "1", "Pore-size index, or van Genuchten's n less one", 0.05, 5),
    Variable("air_entry", "m", "Air-entry suction, as a positive number", 0.001, 5),
    Variable("kv", "m d-1", "Vertical saturated conductivity of the soil", 1e-6, 100),
    Variable("porosity", "1", "Porosity of the soil", 0.01, 1),
    Variable("residual_moisture", "1", "Residual moisture content", 0, 1),
    Variable("evaporation_depth", "m", "Depth at which evaporation is 5% of potential", 0.01, 2.9),
    Variable("stress_moisture", "1", "Moisture content below which stomata close", 0, 1),
    Variable("wilting_moisture", "1", "Moisture content at the wilting point", 0, 1),
    Variable("light_extinction", "1", "Light extinction coefficient of the canopy", 0, 5),
    Variable("half_lai_depth", "m", "Depth to water at which LAI is halved", 0.01, 100),
    Variable("lai_depth_exponent", "1", "Steepness of LAI against depth to water, alpha", 0, 20),
    Variable("lai_rain_exponent", "1", "Response of LAI to the month's rain, beta", 0, 5),
    Variable("feedback", "1", "Strength of the water table's effect on LAI; 0 is off", 0, 1),
    Variable("rain_scale", "1", "Factor on rain, to which LAI responds", 0, 10),
    Variable("pet_scale", "1", "Factor on potential evapotranspiration", 0, 10),
    Variable("lai_scale", "1", "Factor on LAI, as by clearing or planting", 0, 10),
    Variable("infiltration_smoothing", "m", "Smoothing of equation 3", POSITIVE, 1),
    Variable("moisture_smoothing", "1", "Smoothing of equations 8 and 10", 1e-4, 0.05),
    Variable("storage_smoothing", "m2", "Smoothing of the base of the soil", POSITIVE, 1e5),
    Variable("half_ks_thickness", "m", "Saturated thickness at which ks is halved", 0.001, 100),
    Variable("ks_thickness_exponent", "1", "Steepness of ks against thickness, tau", 0, 10),
)
PARAMETERS = {variable.name: variable for variable in _DECLARED}
