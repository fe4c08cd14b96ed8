"""The examples of `run`."""

from awrax.synthetic.catchments import INPUTS, synthetic_catchments, synthetic_grid
from awrax.synthetic.example import Example, Files
from awrax_kernels.weather.variables import BASIC_WEATHER

_SPINUP = "[spinup]\nyears = 7\n\n"
_RUN = f"""
[period]
start = 2002-01-01
end = 2004-12-31

{_SPINUP}[output]
path = "out"  # a zarr store; a name that ends in .nc gives netCDF
"""
_POINT = """\
# The weather here is synthetic: it stands for no real place.

[model]
parameters = "pretrained-2"  # these need no maps and no calibration, and spin themselves up

[inputs]
forcing = "weather.csv"  # or a SILO point file, which states its own latitude

[inputs.landscape]  # only the latitude is needed
latitude = -35.3
area = 130  # km2
f_tree = 0.4
slope = 2  # percent
elevation = 620  # m
"""


def _point() -> Files:
    weather = synthetic_catchments()["forcing.nc"].isel(catchment=5).reset_coords(drop=True)
    table = weather.to_pandas().rename_axis("date")[list(BASIC_WEATHER)]
    table.columns = [f"{name} ({weather[name].attrs['units']})" for name in table]
    text = table.to_csv(float_format="%.1f", lineterminator="\n")
    return {
        "weather.csv": f"# Synthetic weather\n{text}",
        "config.toml": _POINT + _RUN.replace(_SPINUP, ""),
    }


def _ensemble() -> Files:
    sets = ", ".join(f"{{ Kssat_scale = {scale} }}" for scale in (0.01, 0.02, 0.08))
    model = f"\n[model]\nparameters = [{sets}]\n"
    return {**synthetic_grid(), "config.toml": f'{INPUTS}{model}{_RUN}frequency = "monthly"\n'}


EXAMPLES = {
    "run": Example(
        "run", "A small grid, daily", lambda: {**synthetic_grid(), "config.toml": INPUTS + _RUN}
    ),
    "catchments": Example(
        "run",
        "Eight lumped catchments",
        lambda: {**synthetic_catchments(), "config.toml": INPUTS + _RUN},
    ),
    "point": Example("run", "One site, from a table of weather and a few constants", _point),
    "ensemble": Example("run", "Three parameter sets in one run, monthly", _ensemble),
}
