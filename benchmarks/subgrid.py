"""Subgrid scaling: the error of its resolution, the forms of equation 7, and a continental map."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

import awrax
from awrax.jobs.subgrid import grid
from awrax.settings.subgrid import Subgrid
from awrax.storms.cases import catchment_of, storms_of
from awrax.storms.index import gamma_topography
from awrax_kernels.subgrid import fit_power_law, fit_reference_precipitation, storm_response
from awrax_kernels.subgrid.point import NODES
from awrax_kernels.subgrid.scaling import fit_law
from awrax_kernels.subgrid.topography import CLASSES
from benchmarks.timing import describe_machine, measure_command

AUSTRALIA = 281_655
RANGES = {"conductivity": (20, 2000), "mean_depth": (0.5, 12), "decay": (0.5, 10)}
CONFIG = """
inputs.landscape = "landscape.nc"
output.path = "out"
subgrid = { experiment = "grid", maps = "maps.nc" }
"""


def random_cells(count: int) -> dict[str, np.ndarray]:
    """Loams whose other properties are spread evenly in logarithms."""
    random = np.random.default_rng(0)
    return {name: np.exp(random.uniform(*np.log(ends), count)) for name, ends in RANGES.items()}


def resolution(count: int = 100) -> None:
    """Compare the resolutions in use with a finer one, in float64."""
    settings = Subgrid()
    storms = storms_of(settings.storms)
    topography = gamma_topography(settings.index.spread, settings.index.skew)

    def fit(law_classes: int, pref_classes: int, nodes: int, own: dict[str, jax.Array]) -> tuple:
        catchment = catchment_of(settings, topography, own)
        responses = jax.vmap(lambda storm: storm_response(catchment, storm, law_classes, nodes))
        rain = settings.wet_day_rain, settings.storm_hours
        reference = fit_reference_precipitation(catchment, *rain, pref_classes, nodes).reference
        return *fit_power_law(responses(storms)).parameters, reference

    def run(wide: bool, *sizes: int) -> np.ndarray:
        with jax.enable_x64(wide):
            return np.array(jax.lax.map(partial(fit, *sizes), random_cells(count)))

    fine = run(True, 4 * CLASSES, 4 * CLASSES, 4 * NODES)
    print(f"Relative error in {count} random catchments: median and greatest")
    for label, found in {
        "One catchment": run(True, CLASSES, CLASSES, NODES),
        "A grid": run(False, grid.LAW_CLASSES, grid.PREF_CLASSES, grid.NODES),
    }.items():
        errors = dict(zip(("a", "b", "pref"), np.abs(found / fine - 1), strict=True))
        print(
            label, *(f"{k}: {np.median(v):.2%}, {v.max():.2%}" for k, v in errors.items()), sep="; "
        )


def forms_of_equation_7() -> None:
    """Fit other forms to the F store of many hillslopes, and test the laws on many days."""
    keys = {"experiment": "evaporation", "held_out": 10_000, "evaporation": {"sets": 100}}
    result = awrax.subgrid({"subgrid": keys}, progress=False)
    store = result.sel(source="F")
    level, curves = jnp.asarray(store["level"].values), jnp.asarray(store["response"].values)
    forms = {
        "as printed, alpha (1 - F) ** beta": lambda p: p[0] * (1 - level) ** p[1],
        "alpha F ** beta": lambda p: p[0] * level ** p[1],
        "alpha (1 - (1 - F) ** beta)": lambda p: p[0] * (1 - (1 - level) ** p[1]),
    }
    print("Equation 7: median r squared and beta")
    for label, form in forms.items():
        fits = jax.vmap(partial(fit_law, form, jnp.array([0.3, 1.0])))(curves)
        print(f"  {label}: {np.median(fits.r_squared):.3f}, {np.median(fits.parameters[:, 1]):.2f}")
    print(f"  as used: {store['law_r_squared'].median():.3f}, {store['beta'].median():.2f}")
    print(result.attrs["summary"])


def continent(cells: int) -> None:
    """The whole command, with its compilation, on synthetic cells that all differ."""
    rows = int(np.ceil(np.sqrt(cells)))
    axes = {"latitude": -10 - 0.05 * np.arange(rows), "longitude": 112 + 0.05 * np.arange(rows)}
    padded = {
        name: np.pad(values, (0, rows**2 - cells), constant_values=np.nan).reshape(rows, rows)
        for name, values in random_cells(cells).items()
    }
    maps = xr.Dataset({name: (tuple(axes), values) for name, values in padded.items()}, axes)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        maps["conductivity"].rename("k0sat").to_netcdf(folder / "landscape.nc")
        maps.drop_vars("conductivity").to_netcdf(folder / "maps.nc")
        (folder / "config.toml").write_text(CONFIG)
        seconds, peak = measure_command("subgrid", folder)
    print(f"{describe_machine()}\n{cells:,} cells: {seconds:.1f} s, {peak:.2f} GiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", action="store_true", help="measure errors, and time nothing")
    parser.add_argument("--cells", type=int, default=AUSTRALIA, help="how many cells to map")
    options = parser.parse_args()
    if options.accuracy:
        resolution()
        with jax.enable_x64(True):
            forms_of_equation_7()
    else:
        continent(options.cells)


if __name__ == "__main__":
    main()
