"""The examples of `run`."""

from awrax.synthetic.catchments import INPUTS, synthetic_catchments, synthetic_grid
from awrax.synthetic.example import Example, Files
from awrax_kernels.awral.variables import BASIC_WEATHER

_RUN = """
[period]
start = 2002-01-01
end = 2004-12-31

[spinup]
years = 7

[output]
path = "out"  # a zarr store; a name that ends in .nc gives netCDF
"""
_POINT = """\
# The weather here is synthetic: it stands for no real place.

[inputs]
forcing = "weather.csv"  # or a SILO point file, which states its own latitude

[inputs.landscape]  # layers that are left out take stand-ins, which a warning lists
latitude = -35.3
f_tree = 0.4
slope = 2
height = [560, 600, 700]
"""


def _point() -> Files:
    weather = synthetic_catchments()["forcing.nc"].isel(catchment=5).reset_coords(drop=True)
    table = weather.to_pandas().rename_axis("date")[list(BASIC_WEATHER)]
    table.columns = [f"{name} ({weather[name].attrs['units']})" for name in table]
    text = table.to_csv(float_format="%.1f", lineterminator="\n")
    return {"weather.csv": f"# Synthetic weather\n{text}", "config.toml": _POINT + _RUN}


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
