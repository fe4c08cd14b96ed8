"""The processes that the report lacks, each with its parameters, stores and outputs.

The defaults are round figures of our own. Checkpoints keep the stores in this order.
"""

from typing import Any

from awrax_kernels.core import intervals
from awrax_kernels.core.variables import Parameter, Store, flux, only_with

FIXED: Any = {"water": False, "role": "fixed"}

_DECLARED: dict[str, tuple[Any, ...]] = {
    "corrections": (
        "Scales on precipitation and potential evaporation",
        Parameter("precip_scale", "1", "Scale on precipitation",
                  0, 10, default=1.0, bounds=(0.7, 1.5)),
        Parameter("pet_scale", "1", "Scale on potential evaporation",
                  0, 10, default=1.0, bounds=(0.6, 1.4)),
        flux("precip_correction", "Water added to the given precipitation", 1),
    ),
    "wet_area": (
        "Runoff from the share of the soil that is full",
        Parameter("wet_area_max", "1", "Share of rain that runs off full soil",
                  0, 1, default=0.7, bounds=(0, 1)),
        Parameter("wet_area_power", "1", "How sharply that share rises with wetness",
                  1, 100, default=3.0, bounds=(1, 10)),
        Parameter("wet_area_deep", "1", "Weight of the deep soil in that wetness",
                  0, 1, default=0.2, bounds=(0, 1)),
    ),
    "flow_paths": (
        "A slow store beside the stream's, which empties faster in floods",
        Parameter("slow_share", "1", "Share of light runoff that takes the slow path",
                  0, 1, default=0.7, bounds=(0, 1)),
        Parameter("slow_intake", "mm d-1", "The most that the slow path takes in",
                  0.001, 1e6, default=7.0, bounds=(1, 100)),
        Parameter("slow_rate", "d-1", "Rate at which the slow store empties",
                  0, 1e3, default=0.07, bounds=(0.01, 0.5)),
        Parameter("flood_depth", "mm", "Stream store at which its rate has doubled",
                  0.001, 1e9, default=30.0, bounds=(1, 2000)),
        Store("sl", "mm", "Slow store on the way to the stream", role="slow"),
    ),
    "losses": (
        "Groundwater that leaves unseen, and flow that stream beds take",
        Parameter("deep_loss_share", "1", "Share of baseflow that passes unseen",
                  0, 1, default=0.05, bounds=(0, 0.8)),
        Parameter("channel_loss_max", "mm d-1", "The most that stream beds take",
                  0, 1e3, default=0.01, bounds=(0.001, 0.5)),
        flux("deep_loss", "Groundwater that leaves without reaching the stream", -1),
        flux("channel_loss", "Streamflow that the bed and banks take", -1),
    ),
    "snow_bands": (
        "Snow in three bands of elevation",
        Parameter("band_cooling", "K", "How much colder each band is than the one below",
                  0, 30, default=2.0, bounds=(0, 8)),
        Store("swe_low", "mm", "The part of swe that lies in the lowest band", 0, 1e9, **FIXED),
        Store("swe_high", "mm", "The part of swe that lies in the highest band", 0, 1e9, **FIXED),
    ),
    "seasons": (
        "Dormant plants and frozen ground after cold weeks",
        Parameter("warmth_days", "d", "Time scale of the running-mean temperature",
                  1, 1e4, default=20.0, bounds=(4, 60)),
        Parameter("growth_temp", "degC",
                  "Running-mean temperature at which half of the plants wake",
                  -30, 40, default=9.0, bounds=(0, 18)),
        Parameter("dormant_share", "1", "Share of the canopy that sleeps in the cold",
                  0, 1, default=0.7, bounds=(0, 1)),
        Parameter("frost_temp", "degC",
                  "Running-mean temperature at which half of the frost has set in",
                  -40, 20, default=-1.0, bounds=(-12, 3)),
        Parameter("frost_share", "1", "Share of the ground that frost can seal",
                  0, 1, default=0.3, bounds=(0, 0.8)),
        Store("warmth", "degC", "Running mean of air temperature", -95, 70, **FIXED),
    ),
    "no_overdraft": ("Evaporation takes only the groundwater that is there, as in the report",),
    "wetting": (
        "Ground that sheds more rain as earlier days and the storm itself wet it",
        Parameter("intake_decline", "1", "How fast the reference precipitation falls with wetness",
                  0, 20, default=0.5, bounds=(0, 5)),
        Parameter("wet_area_storm", "1", "Weight of the day's own water in the wet area",
                  0, 20, default=0.3, bounds=(0, 2)),
        Parameter("wet_area_top", "1", "Weight of the top soil in the wet area",
                  0, 20, default=0.1, bounds=(0, 0.8)),
    ),
    "snow_energy": (
        "Melt by warm rain, and less evaporation over snow",
        Parameter("melt_rain", "K-1", "Melt for each mm of precipitation and each degree",
                  0, 10, default=0.0125, bounds=(0, 0.1)),
        Parameter("snow_shield", "1", "Share of potential evaporation that deep snow stops",
                  0, 1, default=0.3, bounds=(0, 1)),
    ),
    "pools": (
        "Pools in the stream bed, which must fill before a river flows again",
        Parameter("pool_depth", "mm", "What the pools hold, over the whole cell",
                  0, 1e4, default=1.0, bounds=(0.05, 30)),
        Parameter("pool_area", "1", "Share of the cell that evaporates their water",
                  0, 1, default=0.003, bounds=(0.0003, 0.1)),
        Store("pools", "mm", "Water in the stream bed's pools", role="fixed"),
        flux("ep", "Evaporation from pools and their banks, which is part of etot"),
    ),
    "cold_start": (
        "The slowest stores start at given depths, so that a spin-up need not drain them",
        Parameter("start_sd_sr", "mm", "Deep soil water under grass at a cold start",
                  0, 1e6, default=50.0, bounds=(0.1, 2000)),
        Parameter("start_sd_dr", "mm", "Deep soil water under trees at a cold start",
                  0, 1e6, default=20.0, bounds=(0.1, 2000)),
        Parameter("start_sg", "mm", "Groundwater at a cold start",
                  0, 1e6, default=10.0, bounds=(0.1, 2000)),
    ),
    "interval": (
        "Limits that should hold a gauge's flow on 90% of days",
        *intervals.PARAMETERS,
        flux("qtot_low", "Lower limit of streamflow, which 5% of days fall below"),
        flux("qtot_high", "Upper limit of streamflow, which 5% of days exceed"),
    ),
}  # fmt: skip

PROCESSES = {name: each[0] for name, each in _DECLARED.items()}
UNFITTED = ("cold_start", "interval")
"""A fit would draw water from the first, and cannot see the other."""
BUILDS_ON = {"snow_bands": "snow", "snow_energy": "snow", "wetting": "wet_area"}


def of_processes(kind: type) -> list[Any]:
    """The declarations of one kind, each marked with the process that it needs."""
    marked = (only_with(name, *each[1:]) for name, each in _DECLARED.items())
    return [variable for each in marked for variable in each if type(variable) is kind]
