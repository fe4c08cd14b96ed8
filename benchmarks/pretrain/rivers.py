"""The rivers that the pretrained set learns from, each under several kinds of weather."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fcluster, linkage

from awrax_calibration.climate import Sums, add_days, climate_of
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.weather.atmosphere import Weather
from awrax_kernels.weather.derived import TYPICAL_WIND, completed
from awrax_kernels.weather.radiation import grass_evaporation
from awrax_kernels.weather.sun import daylight, latitude_angle, season
from benchmarks.pretrain.stand_ins import published_et, sun_and_air

NEIGHBOURHOOD = 150  # km: the widest group of gauges that share a fold
# Lengths in years of the spans whose climate stands in for the whole record's, as a user's may.
SPANS = (20, 20, 10, 10, 5, 5, 2)
LITTLE_SNOW = 0.03


class Record(NamedTuple):
    """One river under one kind of weather."""

    source: str
    gauge: str
    kind: str
    native: bool
    """Whether this is the weather that the source gives."""
    given: tuple[str, ...]
    place: dict[str, float]
    dates: pd.DatetimeIndex
    weather: dict[str, np.ndarray]
    """Completed as the cell step would, so that all kinds share two programs."""
    flow: np.ndarray
    climates: list[dict[str, float]]
    """The first is that of a run's default reference period."""
    et: np.ndarray
    """In Australia, that of the published parameters. Elsewhere NaN."""


class Source(NamedTuple):
    name: str
    places: pd.DataFrame
    dates: pd.DatetimeIndex
    weather: dict[str, np.ndarray]
    flow: np.ndarray


def read_records(data: Path) -> list[Record]:
    sources = [_mopex(data / "mopex"), _camels(data / "camels_us/calibration")]
    return [
        record
        for source in (*sources, _australia(data / "australia"))
        for kind, weather in _kinds(source)
        for record in _records(source, kind, weather)
    ]


def folds_of(records: list[Record], count: int) -> np.ndarray:
    """Each record's fold. Neighbours share one, and each source is spread over all."""
    rivers = pd.DataFrame([r.place | {"source": r.source} for r in records if r.native])
    rivers.index = [r.gauge for r in records if r.native]
    north, east = np.radians(rivers[["latitude", "longitude"]].to_numpy().T)
    points = 6371 * np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    rivers["group"] = fcluster(linkage(points, "complete"), NEIGHBOURHOOD, "distance")
    groups = pd.crosstab(rivers["group"], rivers["source"], normalize="columns")
    groups = groups.sample(frac=1, random_state=0)
    filled, fold = np.zeros((count, groups.shape[1])), {}
    for group in groups.sum(axis=1).sort_values(ascending=False, kind="stable").index:
        shares = groups.loc[group].to_numpy()
        fold[group] = int((filled @ shares).argmin())
        filled[fold[group]] += shares
    return rivers["group"].map(fold)[[r.gauge for r in records]].to_numpy()


def _lumped(name: str, folder: Path, places: pd.DataFrame, variables: list[str]) -> Source:
    with (
        xr.open_dataset(folder / "forcing.nc") as weather,
        xr.open_dataset(folder / "streamflow.nc") as flow,
    ):
        weather = weather.sel(catchment=places.index.values).transpose("time", ...)
        observed = flow["streamflow"].reindex_like(weather).transpose("time", ...).values
        arrays = {k: weather[k].values.astype(np.float32) for k in variables}
        return Source(name, places, weather.indexes["time"], arrays, observed)


def _mopex(folder: Path) -> Source:
    table = pd.read_csv(folder / "attributes.csv", dtype={"catchment": str}, index_col="catchment")
    table = table.rename(columns={"available_water": "ssfracAWC", "conductivity": "kssat"})
    places = table[["latitude", "longitude", "area", "f_tree", "ssfracAWC", "kssat"]]
    return _lumped("mopex", folder, places, ["precip", "tmax", "tmin"])


def _camels(folder: Path) -> Source:
    table = pd.read_csv(folder / "attributes.csv", dtype={"catchment": str}, index_col="catchment")
    with xr.open_dataset(folder / "landscape.nc") as layers:
        places = layers[["f_tree", "slope", "ssfracAWC", "kssat"]].to_dataframe()
    places = places.assign(area=table["area_gages2"], elevation=table["elev_mean"])
    return _lumped("camels", folder, places, ["precip", "solar", "tmax", "tmin"])


def _australia(folder: Path) -> Source:
    places = pd.read_csv(folder / "sites.csv", dtype={"id": str}, index_col="id")

    def read(part: str) -> pd.DataFrame:
        paths = {id_: folder / part / f"{id_}.csv" for id_ in places.index}
        tables = {k: pd.read_csv(v, index_col=0, parse_dates=True) for k, v in paths.items()}
        return pd.concat(tables, axis=1, sort=True).swaplevel(axis=1).astype(np.float32)

    weather = read("weather")
    arrays = {"precip": weather["rain (mm)"].to_numpy(), "pet": weather["pet (mm)"].to_numpy()}
    flow = read("flow").reindex(weather.index).to_numpy()
    return Source("australia", places, pd.DatetimeIndex(weather.index), arrays, flow)


def _kinds(source: Source) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """The source's own weather, and then what is left of it in poorer records."""
    own = source.weather
    yield "native", own
    if "tmax" not in own:
        made = sun_and_air(source.places, source.dates, own["pet"])
        extremes = {k: made[k] for k in ("tmax", "tmin")}
        yield "stand-in weather", {"precip": own["precip"]} | made
        yield "stand-in extremes", {"precip": own["precip"]} | extremes
        yield "pet and stand-in extremes", own | extremes
        return
    rain, extremes = {"precip": own["precip"]}, {k: own[k] for k in ("tmax", "tmin")}
    mean = {"tmean": (own["tmax"] + own["tmin"]) / 2}
    if "solar" in own:
        yield "extremes", rain | extremes
    yield "mean", rain | mean
    _, penman, hargreaves = _completed(source, own)
    yield "penman", rain | {"pet": penman}
    yield "penman and extremes", rain | extremes | {"pet": penman}
    yield "hargreaves and mean", rain | mean | {"pet": hargreaves}


def _completed(
    source: Source, weather: dict[str, np.ndarray]
) -> tuple[Weather, np.ndarray, np.ndarray]:
    """The weather with radiation and extremes, and two kinds of potential evaporation."""
    physics, latitude = PHYSICS["v5"], source.places["latitude"].to_numpy(np.float32)

    def one_day(given: Weather, date: object) -> tuple:
        angle = latitude_angle(latitude)
        day = completed(given, date, angle, physics)
        top_of_air = daylight(angle, date)[1] / 0.8 / 2.45  # mm
        warmth = ((day.tmax + day.tmin) / 2 + 17.8).clip(0)
        hargreaves = 0.0023 * top_of_air * warmth * abs(day.tmax - day.tmin) ** 0.5  # FAO-56, 52
        return day, grass_evaporation(day, date, angle, np.float32(TYPICAL_WIND)), hargreaves

    dates = season(source.dates.day_of_year.to_numpy(), physics, np.float32)
    return jax.device_get(jax.jit(jax.vmap(one_day))(Weather(**weather), dates))


def _records(source: Source, kind: str, weather: dict[str, np.ndarray]) -> Iterator[Record]:
    latitude = source.places["latitude"].to_numpy(np.float32)
    day_of_year, rows = source.dates.day_of_year.to_numpy(), np.arange(len(source.dates))[:, None]
    has_rain = ~np.isnan(weather["precip"])
    first, length = has_rain.argmax(axis=0), has_rain.sum(axis=0)
    random, climates = np.random.default_rng(0), []
    for number, years in enumerate(SPANS):
        days = np.minimum(round(years * 365.25), length)
        start = first + bool(number) * random.integers(length - days + 1)
        rain = np.where((rows >= start) & (rows < start + days), weather["precip"], np.nan)
        sums = add_days(
            Sums.empty(len(latitude)), weather | {"precip": rain}, day_of_year, latitude
        )
        climates.append(pd.DataFrame(climate_of(sums, latitude, weather)).to_dict("records"))

    whole = _completed(source, weather)[0]._asdict()
    et = np.full(source.flow.shape, np.nan, np.float32)
    if source.name == "australia":
        et = published_et(source.places, source.dates, weather)
    names = ["precip", "solar", "tmax", "tmin", *{"pet"} & {*weather}]
    for column, (gauge, place) in enumerate(source.places.iterrows()):
        own = slice(first[column], first[column] + length[column])
        if "tmax" in source.weather and {*weather} == {"precip", "pet"}:
            rain, cold = (
                source.weather["precip"],
                source.weather["tmax"] + source.weather["tmin"] < 2,
            )
            if rain[cold[:, column], column].sum() > LITTLE_SNOW * rain[:, column].sum():
                continue  # with no temperature there is no snow to learn from
        yield Record(
            source.name, str(gauge), kind, kind == "native", tuple(weather), place.to_dict(),
            source.dates[own], {k: np.ascontiguousarray(whole[k][own, column]) for k in names},
            np.ascontiguousarray(source.flow[own, column], np.float32),
            [each[column] for each in climates], np.ascontiguousarray(et[own, column]),
        )  # fmt: skip
