"""The stochastic water table: its accuracy, or with --mask the time and memory of a map."""

import argparse
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import xarray as xr

from awrax.jobs.watertable.batches import statistics_of_many
from awrax.jobs.watertable.examples import synthetic_maps
from awrax.synthetic.region import SyntheticRegion
from awrax_kernels._textures import TEXTURES
from awrax_kernels.watertable import (
    MoistureProfile,
    Parameters,
    Storms,
    density,
    distribution,
    make_parameters,
    probability_above,
    simulate,
    statistics,
    steady_profiles,
)
from awrax_kernels.watertable.column import specific_yield, zero_flux
from awrax_kernels.watertable.recharge import available_water, dry_zone_deficit
from awrax_kernels.watertable.richards import numerical_distribution
from benchmarks.continent import CHUNKS
from benchmarks.timing import describe_machine, measure_command
from tests.kernels.watertable.dry_zone import LAYER, simulate_dry_zone

CONFIG = """
[inputs]
landscape = "landscape.nc"
forcing = ["rain.zarr"]
[watertable]
maps = "maps.nc"
[output]
path = "out"
"""


def site_of(texture: str, **changes: float) -> Parameters:
    return jax.tree.map(np.float64, make_parameters(texture, **changes))


def approximations() -> None:
    print("Against Richards' equation, in Figure 7's setting")
    print("texture | critical depth: numerical, eq. 21, with b in m, with effective porosity |")
    print(
        "RMS and largest error of specific yield | largest error of h (m) | KS | density's integral"
    )
    for texture in TEXTURES:
        site = site_of(texture)
        steady, profiles = distribution(site), steady_profiles(site)
        assert profiles.solved
        in_metres = distribution(site._replace(root_depth=site.root_depth / 100)).column
        effective = distribution(site._replace(residual=np.float64(0))).column
        fronts = np.linspace(0, steady.bound, 100_001)
        depths = fronts + steady.column.fringe
        numerical = np.interp(fronts, profiles.midpoints, profiles.specific_yield)
        yields = np.asarray(specific_yield(steady.column, fronts)) - numerical
        tops = np.interp(fronts, profiles.front, profiles.zero_flux_depth)
        tops = tops - np.asarray(zero_flux(steady.column, fronts)[0])
        exact = probability_above(numerical_distribution(site, profiles), depths)
        print(
            f"{texture:16} | {profiles.critical_depth:.3f} {steady.column.critical_depth:.3f} "
            f"{in_metres.critical_depth:.3f} {effective.critical_depth:.3f} | "
            f"{np.sqrt(np.mean(yields**2)):.3f} "
            f"{np.abs(yields).max():.3f} | {np.abs(tops).max():.3f} | "
            f"{np.abs(exact - probability_above(steady, depths)).max():.3f} | "
            f"{np.trapezoid(density(steady, depths), depths):.5f}"
        )


def dry_zone() -> None:
    print("The top 0.5 m of the low-moisture zone, derived and simulated")
    print("texture, storms a day | mean saturation | storms that pass | mean depth to water (m)")
    for texture in "loamy sand", "loam":
        for rate in 0.1, 0.2, 0.3:
            site = site_of(texture, storm_rate=rate)
            steady = distribution(site)
            column, half = steady.column, round(0.5 / LAYER) - 1
            deficits, passing = simulate_dry_zone(site, float(available_water(column)), 100_000)
            depths = LAYER * np.arange(1, len(deficits) + 1)
            derived = float(dry_zone_deficit(column, 0.5))
            saturation = column.field_capacity - deficits / (1000 * site.porosity * depths)
            given = distribution(site._replace(moisture=MoistureProfile(depths, saturation)))
            print(
                f"{texture:10} {rate} | {column.field_capacity - derived / 500 / site.porosity:.3f}"
                f" {saturation[half]:.3f} | {np.exp(-derived / site.storm_depth):.3f} "
                f"{passing[half]:.3f} | {statistics(steady).mean_depth:.3f} "
                f"{statistics(given).mean_depth:.3f}"
            )


def map_mesh(count: int = 512) -> None:
    random = np.random.default_rng(0)
    soils = np.array([site_of(texture)[:5] for texture in TEXTURES])
    soils = soils[random.integers(len(soils), size=count)].T
    ranges = (0.02, 1), (3, 40), (0.1, 2), (1, 10), (0.05, 2), (0.3, 30), (1e-5, 0.05)
    sites = Parameters(*soils, *(np.exp(random.uniform(*np.log(ends), count)) for ends in ranges))
    coarse = statistics_of_many(sites, 3 * sites.root_depth, np.ones(count, bool), 1)
    fine = [statistics(distribution(Parameters(*row))) for row in np.array(sites[:-1]).T]
    print(f"A map's mesh against a site's: the largest difference at {count} random sites")
    for name in "mean_depth", "depth_p95", "p_within_reach", "groundwater_dependence":
        print(f"{name:24}{np.abs(coarse[name] - [getattr(f, name) for f in fine]).max():.5f}")


def gradients() -> None:
    storms = Storms(np.array([30.0, 0, 5, 60, 0, 0, 12]), np.full(7, 3.0))
    outputs = {
        "mean depth": lambda site: statistics(distribution(site)).mean_depth,
        "simulated depth": lambda site: simulate(site, storms, 1.0).after_drying[-1],
        "numerical critical depth": lambda site: steady_profiles(site).critical_depth,
    }
    print("Gradients against central differences: the largest difference, over the largest slope")
    site = site_of("loam", interception=0.5)
    values, size = np.array(site[:-1]), 1e-3
    for name, output in outputs.items():
        both = jax.jit(jax.value_and_grad(lambda x, output=output: output(Parameters(*x))))
        slopes = values * both(values)[1]  # by each parameter's log
        steps = size * np.diag(values)
        differences = np.array([both(values + s)[0] - both(values - s)[0] for s in steps])
        print(f"{name:28}{np.abs(slopes - differences / 2 / size).max() / abs(slopes).max():.1e}")


def write_inputs(folder: Path, mask: xr.DataArray, days: int) -> None:
    region = SyntheticRegion(mask["latitude"].values, mask["longitude"].values)
    region.land = mask.values
    (landscape := region.landscape()).to_netcdf(folder / "landscape.nc")
    synthetic_maps(landscape).to_netcdf(folder / "maps.nc")
    dates, step = pd.date_range("2001-01-01", periods=days), 2 * CHUNKS["time"]
    for start in range(0, days, step):
        rain = region.weather(dates[start : start + step])[["precip"]]
        encoding = {"precip": {"chunks": tuple(CHUNKS.values())}}
        how = {"append_dim": "time"} if start else {"encoding": encoding}
        rain.to_zarr(folder / "rain.zarr", consolidated=False, **how)
    (folder / "config.toml").write_text(CONFIG)


def time_map(mask: xr.DataArray, years: int) -> None:
    """The whole command on synthetic inputs: start-up, compiling, reading, and the report."""
    print(f"{describe_machine()}; {int(mask.sum()):,} cells, {years} years of rain")
    with tempfile.TemporaryDirectory() as scratch:
        write_inputs(folder := Path(scratch), mask, 365 * years)
        seconds, peak = measure_command("watertable", folder)
        mapped = int(xr.load_dataset(folder / "out" / "results.nc")["mean_depth"].count())
    print(f"{mapped:,} cells: {seconds:.1f} s, {peak:.2f} GiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mask", type=Path, help="a netCDF map that is missing over the sea")
    parser.add_argument("--years", type=int, default=10, help="of daily rain")
    parser.add_argument("--every", type=int, default=1, help="keep each nth row and column")
    options = parser.parse_args()
    if options.mask:
        mask = xr.load_dataarray(options.mask).squeeze(drop=True).notnull()
        time_map(mask[:: options.every, :: options.every], options.years)
        return
    with jax.enable_x64(True):
        approximations()
        dry_zone()
        map_mesh()
        gradients()


if __name__ == "__main__":
    main()
