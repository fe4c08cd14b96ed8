"""Training data: what was observed at a place, under one kind of daily weather."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from awrax_calibration.climate import CLIMATE, SNOW_TEMPERATURE, Sums, add_days, climate_of
from awrax_kernels.weather.atmosphere import Weather
from awrax_kernels.weather.derived import CLEAR_SKY_SHARE, EXTREMES, TYPICAL_WIND, completed
from awrax_kernels.weather.meteorology import REPORT
from awrax_kernels.weather.radiation import grass_evaporation
from awrax_kernels.weather.sun import daylight, latitude_angle, season

# Lengths in years of the spans whose climate stands in for the whole record's, as a user's may.
SPANS = (20, 20, 10, 10, 5, 5, 2, 1)
LITTLE_SNOW = 0.03  # of the precipitation
LATENT_HEAT = 2.45  # MJ kg-1
OWN = "own"
POORER_WEIGHT = 0.5
"""Of all the poorer kinds of a source's weather together, beside 1 for its own."""

Series = dict[str, Any]


class Observed(NamedTuple):
    """Means over periods of one or more days."""

    step: str
    """`day`, `month`, `year`, or `record` for one long-term mean."""
    period: np.ndarray
    """`(days,)`: the number of each day's period."""
    values: np.ndarray
    """`(periods, ...)` in mm d-1, with NaN for gaps."""


class Source(NamedTuple):
    """Places that share their dates. Series are `(days, places)`, with NaN outside a record."""

    name: str
    ids: list[str]
    known: Series
    """Latitude, longitude and the land, each `(places,)` with NaN where it is not known."""
    dates: np.ndarray
    weather: Series
    observed: dict[str, Observed]
    weight: float = 1.0
    stand_in: str = ""
    """Which of the weather describes no real day, in words."""


class Record(NamedTuple):
    source: str
    id: str
    known: dict[str, float]
    kind: str
    """`OWN`, or the variables of a poorer weather."""
    given: tuple[str, ...]
    dates: np.ndarray
    weather: Series
    """Completed as the cell step would, so that all kinds share two programs."""
    climates: np.ndarray
    """`(spans, CLIMATE)`. The first is that of a run's default reference period."""
    target: str
    observed: Observed
    weight: float
    stand_in: str

    @property
    def predictors(self) -> dict[str, float]:
        return dict(zip(CLIMATE, self.climates[0], strict=True)) | self.known


def day_of_year(dates: np.ndarray) -> np.ndarray:
    return np.asarray((dates - dates.astype("M8[Y]")).astype(np.int32) + 1)


def records_of(source: Source) -> Iterator[Record]:
    """Under the source's own weather, and under what a user with less of it would have."""
    days, latitude = day_of_year(source.dates), source.known["latitude"].astype(np.float32)
    whole, pets = jax.device_get(_completed(Weather(**source.weather), days, latitude))
    kinds = dict(_poorer(source.weather, pets))
    has_rain = ~np.isnan(source.weather["precip"])
    first, stop = has_rain.argmax(axis=0), len(days) - has_rain[::-1].argmax(axis=0)
    cold = whole.tmax + whole.tmin < 2 * SNOW_TEMPERATURE
    snowy = np.nansum(whole.precip * cold, axis=0) > LITTLE_SNOW * np.nansum(whole.precip, axis=0)
    by_place: dict[int, Any] = {}  # kinds share the arrays that they have in common
    for kind, weather in ({OWN: source.weather} | kinds).items():
        climates = _climates(weather, days, latitude, first, stop)
        made = jax.device_get(_completed(Weather(**weather), days, latitude)[0])._asdict()
        names = ["precip", "solar", *EXTREMES, *{"pet"} & {*weather}]
        series = {k: weather.get(k, made[k]) for k in names}
        for each in series.values():
            by_place.setdefault(id(each), (each, np.ascontiguousarray(each.T, np.float32)))
        weight = source.weight * (1 if kind == OWN else POORER_WEIGHT / len(kinds))
        for place, id_ in enumerate(source.ids):
            if snowy[place] and {*weather} == {"precip", "pet"}:
                continue  # with no temperature there is no snow to learn from
            own = slice(first[place], stop[place])
            for target, (step, period, values) in source.observed.items():
                observed = Observed(step, period[own], values[:, place].astype(np.float32))
                if np.isfinite(observed.values[observed.period]).any():
                    yield Record(
                        source.name, id_, {k: float(v[place]) for k, v in source.known.items()},
                        kind, tuple(weather), source.dates[own],
                        {k: by_place[id(v)][1][place, own] for k, v in series.items()},
                        climates[:, place], target, observed, weight, source.stand_in,
                    )  # fmt: skip


def _poorer(own: Series, pets: Series) -> Iterator[tuple[str, Series]]:
    """Without radiation or the extremes, and with potential evaporation by the usual formulas.

    Oudin's is left out. Networks that saw it took any low demand for it, and dried up the Mosel.
    """
    rain, extremes = {"precip": own["precip"]}, {k: own[k] for k in EXTREMES if k in own}
    if "tmean" not in own and not extremes:
        return
    mean = {"tmean": own["tmean"] if "tmean" in own else (own["tmax"] + own["tmin"]) / 2}
    kinds = {"mean": mean}
    if extremes:
        pet = {"pet": own.get("pet", pets["Penman"])}
        kinds |= {"extremes": extremes, "PET": pet, "PET and mean": pet | mean}
        for name, each in {"extremes": extremes, "mean": mean}.items():
            kinds[f"Hargreaves and {name}"] = each | {"pet": pets["Hargreaves"]}
    for name, weather in kinds.items():
        if "pet" in weather or {*weather, "precip"} != {*own}:
            yield name, rain | weather


@jax.jit
def _completed(weather: Weather, days: Any, latitude: Any) -> tuple[Weather, Series]:
    """The weather with radiation and extremes, and potential evaporation by two formulas."""
    angle, date = latitude_angle(latitude), season(days[:, np.newaxis], REPORT, np.float32)
    day: Any = completed(weather, date, angle, REPORT)
    top_of_air, mean = (
        daylight(angle, date)[1] / CLEAR_SKY_SHARE / LATENT_HEAT,
        (day.tmax + day.tmin) / 2,
    )
    return day, {
        "Penman": grass_evaporation(day, date, angle, jnp.float32(TYPICAL_WIND)),
        # FAO-56, equation 52
        "Hargreaves": 0.0023 * top_of_air * (mean + 17.8).clip(0) * abs(day.tmax - day.tmin) ** 0.5,
    }


def _climates(
    weather: Mapping[str, np.ndarray],
    days: np.ndarray,
    latitude: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    """`(spans, places, CLIMATE)`, each of whole years."""
    random, found, rows = np.random.default_rng(0), [], np.arange(len(days))[:, np.newaxis]
    for number, years in enumerate(SPANS):
        length = np.round(365.25 * np.minimum(years, (stop - first) // 365)).astype(int)
        spare = np.maximum(stop - first - length, 0)
        start = first + bool(number) * random.integers(spare + 1)
        rain = np.where((rows >= start) & (rows < start + length), weather["precip"], np.nan)
        sums = add_days(Sums.empty(len(latitude)), {**weather, "precip": rain}, days, latitude)
        found.append(np.transpose([*climate_of(sums, latitude, weather).values()]))
    return np.array(found)
