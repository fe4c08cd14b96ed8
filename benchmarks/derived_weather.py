"""What it costs to withhold weather from CAMELS-US and estimate it, beside a simple baseline."""

import argparse
from pathlib import Path

import jax
import numpy as np
import xarray as xr

import awrax
from awrax_calibration.scores import bias, nse
from awrax_kernels.awral import simulate
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.weather.atmosphere import Weather, saturation_vapour_pressure
from awrax_kernels.weather.derived import CLEAR_SKY_SHARE, completed
from awrax_kernels.weather.sun import daylight, latitude_angle, season

SCORE_FROM = "1987-10-01"
V5 = PHYSICS["v5"]
ANGSTROM = 0.5  # of the sunlight above the atmosphere, when the sun shines for half of the day
Named = dict[str, np.ndarray]


def sky(model: awrax.Model) -> tuple:
    seasons = season(model.day_of_year[:, np.newaxis], V5, np.float32)
    return seasons, latitude_angle(model.landscape["latitude"])


def above_atmosphere(model: awrax.Model) -> np.ndarray:
    return np.asarray(daylight(*sky(model)[::-1])[1]) / CLEAR_SKY_SHARE


def filled(model: awrax.Model, **given: np.ndarray) -> Named:
    """As the step completes it. Doing so beforehand lets the cases share compiled programs."""
    weather = completed(Weather(model.forcing["precip"], **given), *sky(model), V5)._asdict()
    names = "precip", "solar", "tmax", "tmin", "vp", "pet"
    return {name: np.asarray(weather[name]) for name in names if weather[name] is not None}


def cases(model: awrax.Model, vp: np.ndarray, e0: np.ndarray) -> dict[str, Named]:
    solar, tmax, tmin = (model.forcing[name] for name in ("solar", "tmax", "tmin"))
    both, mean, top = {"tmax": tmax, "tmin": tmin}, (tmax + tmin) / 2, above_atmosphere(model)
    flat = {"tmax": mean, "tmin": mean}
    # CAMELS has no humidity and no PET, so they are made from what it has.
    humidity = sum(50 * np.minimum(vp / saturation_vapour_pressure(t), 1) for t in (tmax, tmin))
    reference = 0.0023 * 0.408 * top * (mean + 17.8) * np.sqrt(np.abs(tmax - tmin))  # FAO-56, 52
    given = {
        "complete": both | {"solar": solar},
        "no solar": both,
        "  baseline: half of the sunlight": both | {"solar": ANGSTROM * top},
        "tmean and solar": {"tmean": mean, "solar": solar},
        "  baseline: no range": flat | {"solar": solar},
        "tmean alone": {"tmean": mean},
        "  baseline: no range, half of the sunlight": flat | {"solar": ANGSTROM * top},
        "complete with vp": both | {"solar": solar, "vp": vp},
        "humidity": both | {"solar": solar, "humidity": humidity},
        "own e0 as pet, with temperature": both | {"pet": e0},
        "own e0 as pet, alone": {"pet": e0},
        "  baseline: its mean": {"pet": np.broadcast_to(e0.mean(axis=0), e0.shape)},
        "Hargreaves' reference crop as pet, alone": {"pet": reference},
    }
    return {name: filled(model, **each) for name, each in given.items()}


def run(model: awrax.Model, forcing: Named) -> Named:
    inputs = model.parameters, model.landscape, forcing, model.day_of_year
    return jax.device_get(simulate(*inputs, outputs=("qtot", "e0")).outputs)


def error(found: np.ndarray, true: np.ndarray) -> str:
    return f"RMSE {np.sqrt(np.mean((found - true) ** 2)):.2f}, bias {np.mean(found - true):+.2f}"


def print_errors(model: awrax.Model) -> None:
    solar, tmax, tmin = (model.forcing[name] for name in ("solar", "tmax", "tmin"))
    mean = (tmax + tmin) / 2
    estimates = {
        "solar from the range": (filled(model, tmax=tmax, tmin=tmin)["solar"], solar),
        "solar from tmean": (filled(model, tmean=mean)["solar"], solar),
        "  baseline: half of the sunlight": (ANGSTROM * above_atmosphere(model), solar),
        "tmax from tmean and solar": (filled(model, tmean=mean, solar=solar)["tmax"], tmax),
        "tmax from tmean": (filled(model, tmean=mean)["tmax"], tmax),
        "  baseline: no range": (mean, tmax),
    }
    for name, pair in estimates.items():
        print(f"{name:42}", error(*pair))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("camels", type=Path, help="the folder with forcing.nc and low_snow.txt")
    parser.add_argument("fit", type=Path, help="a fit of v5 to its complete weather")
    parser.add_argument("--bureau", type=Path, help="with forcing/ that has satellite radiation")
    options = parser.parse_args()
    folder = options.camels
    ids = (folder / "low_snow.txt").read_text().split()
    landscape, forcing, flow = (
        xr.load_dataset(folder / f"{name}.nc").sel(catchment=ids).transpose(..., "catchment")
        for name in ("landscape", "forcing", "streamflow")
    )
    scored = (forcing["time"] >= np.datetime64(SCORE_FROM)).values
    observed, vp = flow["streamflow"].reindex_like(forcing).values[scored], forcing["vp"].values

    for label, source in ("fitted", options.fit), ("published", None):
        config = {"model": {"parameters": source}}
        model = awrax.open_model(config, landscape=landscape, forcing=forcing, progress=False)
        full = run(model, model.forcing)
        print(f"\n{label}: medians of daily NSE, bias, change in flow and change in e0")
        for name, weather in (every := cases(model, vp, full["e0"])).items():
            found = run(model, weather)
            simulated = found["qtot"][scored]
            changes = (bias(found[k][scored], full[k][scored]) for k in ("qtot", "e0"))
            shares = (f"{np.median(k):+7.1%}" for k in (bias(simulated, observed), *changes))
            print(f"{name:42} {np.median(nse(simulated, observed)):6.3f}", *shares)
    print("\nErrors in CAMELS, in MJ m-2 d-1, K and Pa")
    print_errors(model)
    print(f"{'vp from humidity':42}", error(every["humidity"]["vp"], vp))
    print(f"{'  baseline: saturation at tmin':42}", end=" ")
    print(error(saturation_vapour_pressure(model.forcing["tmin"]), vp))
    if bureau := options.bureau:
        print("\nErrors in the Bureau's grids")
        inputs = {"landscape": bureau / "landscape.nc", "forcing": bureau / "forcing"}
        print_errors(awrax.open_model({"inputs": inputs}, progress=False))


if __name__ == "__main__":
    main()
