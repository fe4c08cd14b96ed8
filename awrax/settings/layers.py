"""The layers that a landscape can be given, and their defaults."""

from awrax_kernels.awral.variables import LANDSCAPE, OPTIONAL_LANDSCAPE
from awrax_kernels.core.variables import Variable

MODEL_LAYERS = {
    name: declared
    for name, declared in (LANDSCAPE | OPTIONAL_LANDSCAPE).items()
    if name not in ("latitude", "hypsometric_percentile")
}
_HEIGHT = LANDSCAPE["height"]
# The model does not read these. Its layers, or pretrained parameters, are derived from them.
INGREDIENTS = {
    each.name: each
    for each in (
        Variable("dem", "m", "Fine elevations above sea level", _HEIGHT.low, _HEIGHT.high),
        Variable("clay", "percent", "Clay in the soil, at any depth not given", 0, 100),
        Variable("clay_top", "percent", "Clay in the top soil", 0, 100),
        Variable("clay_shallow", "percent", "Clay in the shallow soil", 0, 100),
        Variable("clay_deep", "percent", "Clay in the deep soil", 0, 100),
        Variable("sand", "percent", "Sand in the soil, at any depth not given", 0, 100),
        Variable("sand_top", "percent", "Sand in the top soil", 0, 100),
        Variable("sand_shallow", "percent", "Sand in the shallow soil", 0, 100),
        Variable("sand_deep", "percent", "Sand in the deep soil", 0, 100),
        Variable("ndvi", "1", "Long-term mean of the vegetation index", -1, 1),
        Variable(
            "greenness_max", "1", "Share of the ground that is green in the greenest month", 0, 1
        ),
        Variable("aquifer_conductivity", "m d-1", "Conductivity of the aquifer", 0, 1e5),
        Variable("aquifer_depth", "m", "Depth of the unconfined aquifer", 0, 1e4),
        Variable("drainage_density", "km-1", "Length of streams per unit area", 0, 1000),
        Variable("flow_path_drop", "m", "Fall along the groundwater flow path", 0, 1e4),
    )
}
LAYERS = MODEL_LAYERS | INGREDIENTS
GREENNESS = ("ndvi", "greenness_max")
"""Only a pretrained set reads these."""
FROM_DEM = ("height", "slope", "elevation")

# Round stand-ins that describe no real place. The soil's lie among cells of the Bureau's maps.
DEFAULTS: dict[str, float | list[float]] = {
    "f_tree": 0.3,
    "lai_max": 3,
    "hveg_dr": 15,
    "slope": 5,
    "height": [0, 100],
    "s0fracAWC": 0.12,
    **dict.fromkeys(("ssfracAWC", "sdfracAWC"), 0.08),
    "k0sat": 700,
    "kssat": 150,
    "kdsat": 100,
    **dict.fromkeys(("clay", "clay_top", "clay_shallow", "clay_deep"), 25),
    "ne": 0.24,
    "k_gw": 0.01,
    "meanPET": 4,
    "windspeed": 2,
    "aquifer_conductivity": 1,
    "aquifer_depth": 30,
    "drainage_density": 1,
}


def defaults_of(edition: int, as_constants: bool = False) -> dict[str, float | list[float]]:
    """An edition's stand-ins, for `awrax landscape` or else for constants in a run's config."""
    if edition > 1:
        return DEFAULTS
    lower = 4000 if as_constants else 200
    shares = dict.fromkeys(("s0fracAWC", "ssfracAWC", "sdfracAWC", "ne"), 0.1)
    return DEFAULTS | shares | {"k0sat": 200, "kssat": lower, "kdsat": lower}
