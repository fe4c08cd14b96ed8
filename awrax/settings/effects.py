"""Which commands read each config key, and what else must be set for it to count.

A key is listed as read wherever its command refuses it, or says itself that it is unused.
`convert` reads only the `[inputs]` of a config, and is not listed.
"""

from collections.abc import Callable, Collection
from functools import reduce
from typing import Any, NamedTuple

from awrax.settings import Settings
from awrax.settings.landscape import Source
from awrax.settings.water_balance import PRETRAINED
from awrax.settings.watertable import Site


class Asked(NamedTuple):
    """What a condition sees, for one key."""

    settings: Settings
    given: Collection[str]
    """Keys that arguments from Python stand in for."""
    path: tuple[str, ...]
    table: Any
    """The one that holds the key."""

    def __call__(self, key: str) -> Any:
        return key in self.given or reduce(getattr, key.split("."), self.settings)


class Need(NamedTuple):
    holds: Callable[[Asked], Any]
    otherwise: str
    """Completes "has no effect ...", and so shows what would make the key count."""


Readers = dict[str, tuple[Need, ...]]
"""The commands that read a key, each with its conditions."""


def _by(commands: str, *needs: Need) -> Readers:
    return dict.fromkeys(commands.split(), needs)


def _set(*keys: str) -> Need:
    return Need(lambda s: any(s(key) for key in keys), f"without {' or '.join(keys)}")


def _unset(key: str) -> Need:
    return Need(lambda s: not s(key), f"while {key} is set")


def _is(key: str, value: str) -> Need:
    return Need(lambda s: s(key) == value, f'without {key} = "{value}"')


def _is_not(key: str, value: str) -> Need:
    return Need(lambda s: s(key) != value, f'while {key} is "{value}"')


def _controlled(*controls: str) -> Need:
    return Need(
        lambda s: set(controls) & set(s("assimilation.controls")),
        f"without {' or '.join(controls)} among assimilation.controls",
    )


def _not_replaced_in(key: str) -> Need:
    return Need(
        lambda s: not s(key) or any(getattr(e, s.path[-1]) is None for e in s(key).values()),
        f"while each of {key} gives its own",
    )


def _may_read_tables(s: Asked) -> bool:
    """Also for the other commands that the config serves."""
    inputs = s.settings.inputs
    files = *inputs.forcing, inputs.attributes or ".nc"
    others = "groundwater.points", "calibration.streamflow", "assimilation.observations"
    return (
        any(s(key) for key in others)
        or s.settings.routing.is_on
        or isinstance(inputs.landscape, dict)  # its latitudes may be in inputs.sites
        or (inputs.sites is not None and inputs.landscape is None)
        or not all(each.endswith((".nc", ".zarr")) for each in files)
    )


def _soil_is_used(s: Asked) -> bool:
    transects = s("floodplain.transects").values()
    return any(s.path[2] in site.soil for each in transects for site in each.sites.values())


_FITS, _STEPPED = "calibrate evaluate", "run sensitivity open_model bmi"
_BALANCE = f"run {_FITS} assimilate sensitivity open_model bmi"
_GRIDS = f"{_BALANCE} landscape watertable subgrid"
_ALL = f"{_GRIDS} floodplain hillslope"

_LATERAL = _set("groundwater.lateral")
_ROUTED = f"run {_FITS} assimilate"
_NETWORK = _set("routing.flow_directions", "routing.dem", "routing.reaches")
_PLACES = _set("routing.gauges", "routing.lakes", "routing.reservoirs", "routing.withdrawals")
_ASSUMED = Need(
    lambda s: not isinstance(s.settings.inputs.landscape, str) and not s("routing.runoff"),
    "while a file gives the cells",
)
_TABLES = Need(_may_read_tables, "while no input is a table")
_LEARNED = Need(
    lambda s: s("model.parameters") or s("calibration.streamflow"),  # a fit takes areas from it
    "without a learned mapping in model.parameters",
)
_NO_MAPPING = Need(
    lambda s: s("calibration.mapping") == "none",
    "with a calibration.mapping, whose training takes calibration.mapping_steps",
)
_SEARCHED = Need(
    lambda s: (
        s("calibration.model") == "gr4j"
        or not (s("calibration.start_from") or str(s("model.parameters")) in PRETRAINED)
    ),
    "in fine-tuning, which starts from the pretrained set alone",
)
_SPUN_UP = Need(
    lambda s: (
        _set("spinup.years", "spinup.equilibrium", "calibration.start_from").holds(s)
        or str(s("model.parameters")) in PRETRAINED
    ),
    "without spinup.years or spinup.equilibrium",
)
_POLYGONS = Need(
    lambda s: (s("calibration.catchments") or ".csv")[-4:].lower() not in (".csv", ".txt"),
    "without polygons in calibration.catchments",
)
_GRIDDED = Need(
    lambda s: not s.table.files or not all(each.endswith(".csv") for each in s.table.files),
    "while the set's files are tables",
)
_ASSIMILATED = Need(lambda s: not s.table.withheld, "while the set is withheld")
_LEARNS = Need(
    lambda s: (
        s("assimilation.leads")
        or s("assimilation.outlook")
        or any(each.kind == "streamflow" for each in s("assimilation.observations").values())
    ),
    "without streamflow or assimilation.leads",
)
_STORE_ERRORS = _controlled("state", "model_error")
_WEATHER = Need(
    lambda s: (
        not any(s(f"landscape.{key}") for key in ("cell_size", "grid", "catchments"))
        or not s("landscape.layers.meanPET")
    ),
    "while [landscape] gives both the cells and meanPET",
)
_RASTERS = Need(
    lambda s: s("landscape.mask") or any(each and each.file for _, each in s("landscape.layers")),
    "without a raster in landscape.layers",
)
_COLUMNS = _is_not("floodplain.columns", "none")
_FEEDBACK = Need(
    lambda s: s("hillslope.feedback") or s("hillslope.diagram.parameter") == "feedback",
    "without hillslope.feedback",
)
_MAPS = _set("inputs.landscape", "inputs.forcing", "watertable.maps")
_ONE_SITE = Need(lambda s: not _MAPS.holds(s), "in maps, being for one site")
_RAIN, _WELL = _set("watertable.rain", "inputs.forcing"), _set("watertable.observed")
_STORMS = _is_not("subgrid.experiment", "evaporation")
_CELLS = _is("subgrid.experiment", "grid")
_RAIN_MAPS = _is("subgrid.wet_day_rain", "forcing")
_PREF = Need(
    lambda s: (pref := s("landscape.layers.pref")) and pref.value == "subgrid",
    'without landscape.layers.pref = "subgrid"',
)
_SOURCE = " ".join(Source.model_fields)

# By table, and then by keys with spaces between. A `*` is any name that the user chooses or that
# the kernels declare. After `|`, a command's conditions replace any that it had before.
_TABLE: dict[str, dict[str, Readers]] = {
    "model": {
        "physics": _by(_GRIDS),
        "parameters": _by(f"{_BALANCE} landscape") | _by("evaluate", _unset("evaluation.runs")),
        "overrides precision observed snow lag processes edition": _by(f"{_BALANCE} landscape"),
        "climate spread": _by(_BALANCE),
    },
    "groundwater": {
        "confined lateral fields points": _by(_BALANCE),
        "transmissivity edges fixed_head max_stages": _by(_STEPPED, _LATERAL),
        "transmissivity_confined": _by(_STEPPED, _LATERAL, _set("groundwater.confined")),
        "points_unit": _by(_BALANCE, _set("groundwater.points")),
    },
    "routing": {
        "flow_directions dem reaches": _by(_ROUTED),
        "gauges steps_per_day celerity diffusivity losses": _by(_ROUTED, _NETWORK),
        "lakes reservoirs withdrawals inflows": _by(_ROUTED, _NETWORK),
        "convention": _by(_ROUTED, _set("routing.flow_directions")),
        "cell_size": _by(_ROUTED, _NETWORK, _ASSUMED),
        "snap_distance": _by(_ROUTED, _NETWORK, _PLACES),
        "roughness": _by(_ROUTED, _NETWORK, _unset("routing.celerity")),
        "reference_runoff": _by(_ROUTED, _NETWORK),
        "recharge_delay": _by("run", _is("routing.losses", "recharge")),
        "runoff": _by(_ROUTED),
    },
    "inputs": {
        "landscape": _by(f"{_BALANCE} watertable") | _by("subgrid", _CELLS),
        "mask": _by(f"{_BALANCE} landscape") | _by("watertable", _set("inputs.landscape")),
        "forcing": _by(f"{_GRIDS} floodplain")
        | _by("landscape", _WEATHER)
        | _by("subgrid", _RAIN_MAPS),
        "sites": _by(_GRIDS) | _by(_STEPPED, _TABLES),
        "attributes": _by(f"{_BALANCE} landscape") | _by(_STEPPED, _LEARNED),
        "state": _by(_BALANCE) | _by("calibrate", _is_not("calibration.model", "gr4j")),
        "fill": _by(_GRIDS) | _by("watertable", _RAIN) | _by("subgrid", _RAIN_MAPS),
        "climatology": _by(f"{_BALANCE} landscape", _set("inputs.fill")),
        "allow_revisions": _by("run assimilate calibrate"),
        "invalid_cells": _by(_GRIDS) | _by("watertable", _MAPS) | _by("subgrid", _CELLS),
        "encoding sheet date_order decimal_mark": _by(_ALL) | _by(_STEPPED, _TABLES),
        "exclude_codes utc_offset": _by(_ALL),
        "variables day_start": _by(_ALL),
        "stamped_at": _by(_GRIDS, _set("inputs.forcing")),
        "crs cell_position": _by(_GRIDS),
        "catchments lapse_rate": _by(f"{_BALANCE} landscape"),
        "id_field": _by(f"{_BALANCE} landscape", _set("inputs.catchments")),
        "forcing_elevation": _by(f"{_BALANCE} landscape", _set("inputs.lapse_rate")),
    },
    "period": {
        "start end": _by(_ALL)
        | _by("landscape", _set("inputs.forcing"), _WEATHER)
        | _by("watertable", _set("watertable.rain", "watertable.observed", "inputs.forcing"))
        | _by("subgrid", _RAIN_MAPS),
    },
    "spinup": {
        "years equilibrium": _by(_BALANCE),
        "cycle_years": _by(_BALANCE, _SPUN_UP),
        "tolerance max_years": _by("run assimilate open_model bmi", _set("spinup.equilibrium")),
    },
    "region": {"box points polygon catchments": _by(_GRIDS) | _by("subgrid", _CELLS)},
    "output": {
        "path": _by(f"run {_FITS} assimilate landscape floodplain hillslope watertable subgrid"),
        "variables state": _by("run assimilate bmi"),
        "frequency": _by("run assimilate"),
    },
    "compute": {
        "threads": _by(_GRIDS)
        | _by(f"run {_FITS} assimilate sensitivity open_model", _unset("compute.scheduler")),
        "scheduler": _by(f"run {_FITS} assimilate sensitivity open_model landscape"),
        "device_memory": _by(f"run {_FITS} assimilate sensitivity open_model"),
        "memory tile days": _by(f"{_BALANCE} landscape"),
    },
    "calibration": {
        "streamflow gauges score_from validate_from et soil_moisture model": _by(_FITS),
        "streamflow_unit catchments": _by(f"{_FITS} assimilate"),
        "id_field": _by(_FITS, _POLYGONS) | _by("assimilate"),
        "soil_depth": _by(_FITS, _set("calibration.soil_moisture")),
        "targets score free bounds sets seed samples mapping": _by("calibrate"),
        "regions": _by("calibrate", _is("calibration.sets", "region")) | _by("evaluate"),
        "start_from": _by("calibrate", _is_not("calibration.model", "gr4j")),
        "pull local_km": _by(
            "calibrate",
            _set("calibration.start_from", "model.parameters"),
            _is_not("calibration.model", "gr4j"),
        ),
        "starts": _by("calibrate", _NO_MAPPING, _SEARCHED),
        "steps": _by("calibrate", _NO_MAPPING),
        "predictors folds penalties mapping_steps": _by(
            "calibrate", _is_not("calibration.mapping", "none")
        ),
    },
    "evaluation": {
        "runs validation series et soil_moisture": _by("evaluate"),
        "sites": _by("evaluate", _set("evaluation.et", "evaluation.soil_moisture")),
        "soil_depth": _by("evaluate", _set("evaluation.soil_moisture")),
    },
    "assimilation": {
        "method controls correlation_length members seed": _by("assimilate"),
        "leads outlook": _by("assimilate"),
        "learn_years": _by("assimilate", _LEARNS),
        "model_error": _by("assimilate", _controlled("model_error")),
        "rain_error rain_bias": _by("assimilate", _controlled("rain")),
        "localisation inflation": _by("assimilate", _is("assimilation.method", "enkf")),
        "window iterations": _by("assimilate", _is("assimilation.method", "4dvar")),
    },
    "assimilation.background": {
        "s0 ss sd lai sg layer_correlation": _by("assimilate", _STORE_ERRORS),
        "swe": _by("assimilate", _STORE_ERRORS, _set("model.snow")),
    },
    "assimilation.observations.*": {
        "kind files sites error relative_error average rescale valid withheld": _by("assimilate"),
        "variable": _by("assimilate", _GRIDDED),
        "guard": _by(
            "assimilate",
            _ASSIMILATED,
            Need(lambda s: s.table.rescale in ("mean-variance", "cdf"), "with that rescale"),
        ),
        "background_check": _by("assimilate", _ASSIMILATED),
    },
    "landscape": {
        "title cell_size grid catchments": _by("landscape"),
        "id_field": _by("landscape", _unset("landscape.cell_size")),
        "min_cover": _by("landscape", _RASTERS),
        "percentiles": _by(
            "landscape", _set("landscape.layers.dem"), _unset("landscape.layers.height")
        ),
    },
    "landscape.mask": {_SOURCE: _by("landscape")},
    "landscape.layers.*": {_SOURCE: _by("landscape")},
    "floodplain": {
        "columns longest_gap spinup_days nodes steps_per_day": _by("floodplain"),
        "conductivity specific_yield drainage": _by(
            "floodplain", _not_replaced_in("floodplain.transects")
        ),
        "max_ponding root_depth column_depth bottom rain et_factor intervals cells": _by(
            "floodplain", _COLUMNS
        ),
        "et": _by("floodplain", _COLUMNS, _unset("floodplain.station")),
        "spinup": _by("floodplain", _set("floodplain.spinup_days")),
    },
    "floodplain.soils.*": {
        "residual porosity alpha n conductivity": _by(
            "floodplain", _COLUMNS, Need(_soil_is_used, "while no site has this soil")
        ),
    },
    "floodplain.station": {
        "latitude elevation albedo leaf_area_index leaf_conductance shelter displacement "
        "roughness wind_height": _by("floodplain", _COLUMNS),
    },
    "floodplain.transects.*": {
        "base stage gauge_zero stage_factor stage_gain width": _by("floodplain"),
        "conductivity specific_yield drainage": _by("floodplain"),
        "mean_stage": _by(
            "floodplain",
            Need(
                lambda s: s.table.stage_gain != 1 or s("floodplain.calibration"),
                "without stage_gain",
            ),
        ),
    },
    "floodplain.transects.*.sites.*": {
        "distance surface observed": _by("floodplain"),
        "soil boundaries": _by("floodplain", _COLUMNS),
    },
    "floodplain.calibration": {"method free sites start end max_runs": _by("floodplain")},
    "hillslope": {
        "outlet feedback spacing positions starts weather": _by("hillslope"),
        "max_years tolerance steps_per_month": _by("hillslope"),
    },
    "hillslope.parameters": {
        "half_lai_depth lai_depth_exponent": _by("hillslope", _FEEDBACK),
        "*": _by("hillslope"),
    },
    "hillslope.climate": {"rain pet lai": _by("hillslope")},
    "hillslope.diagram": {
        "parameter range confirm_folds": _by("hillslope"),
        "without_feedback": _by(
            "hillslope",
            _set("hillslope.feedback"),
            _is_not("hillslope.diagram.parameter", "feedback"),
        ),
        "margin": _by("hillslope", _set("hillslope.diagram.confirm_folds")),
    },
    "watertable": {
        " ".join(Site.model_fields): _by("watertable", _not_replaced_in("watertable.cases")),
        "maps rain observed free": _by("watertable"),
        "rain_column": _by("watertable", _set("watertable.rain")),
        "rain_estimator": _by("watertable", _RAIN),
        "observed_column ground_level observation_error": _by("watertable", _WELL),
        "storms richards sweep": _by("watertable", _ONE_SITE),
        "seed": _by("watertable", _ONE_SITE, _set("watertable.storms", "watertable.observed")),
    },
    "watertable.cases.*": {
        "texture sand clay porosity air_entry pore_index conductivity residual storm_rate "
        "storm_depth interception transpiration root_depth external_depth lateral_conductance "
        "reach moisture": _by("watertable"),
    },
    "subgrid": {
        "experiment conductivity": _by("subgrid"),
        "texture porosity air_entry pore_index": _by("subgrid") | _by("landscape", _PREF),
        "maps": _by("subgrid", _CELLS) | _by("landscape", _PREF),
        "conductivity_cv decay mean_depth wet_day_rain storm_hours": _by("subgrid", _STORMS)
        | _by("landscape", _PREF),
        "storms": _by("subgrid", _STORMS),
        "held_out seed": _by("subgrid", _is_not("subgrid.experiment", "grid")),
    },
    "subgrid.index": {
        "spread skew table dem": _by("subgrid", _STORMS) | _by("landscape", _PREF),
        "variable crs": _by("subgrid", _STORMS, _set("subgrid.index.dem"))
        | _by("landscape", _PREF),
    },
    "subgrid.sweep": {
        "mean_depth decay conductivity_factor": _by(
            "subgrid", _is("subgrid.experiment", "infiltration")
        ),
    },
    "subgrid.evaporation": {
        "sets relief horizon_depth aquifer_thickness taper root_depth root_length root_radius "
        "compensation leaf_area potential": _by(
            "subgrid", _is("subgrid.experiment", "evaporation")
        ),
    },
}

READERS = {
    (*table.split("."), key): readers
    for table, rows in _TABLE.items()
    for keys, readers in rows.items()
    for key in keys.split()
}

# What a command commonly finds in a config for another's sake, in sections that it partly reads.
FOR_OTHERS = {
    "assimilate": ("calibration",),
    "landscape": ("subgrid", "inputs.landscape"),
    "watertable": ("model",),
    "subgrid": ("model",),
    "bmi": ("output.path",),
}
