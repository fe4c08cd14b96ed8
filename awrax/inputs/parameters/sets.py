"""Read parameter sets: ours, the Bureau's, and per-cell fields."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import FORMAT_KEY, PARAMETERS_FORMAT, require_readable
from awrax.base.progress import log
from awrax.base.text import read_json
from awrax.inputs.formats.locations import is_zarr
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import GRID, Domain, read_cells
from awrax.inputs.grids.ranges import require_feasible
from awrax.inputs.landscape.maps import Landscape
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.parameters.learned import Learned
from awrax.inputs.parameters.networks import NETWORKS_KEY, with_stored_networks
from awrax.inputs.parameters.predictors import read_predictors
from awrax.inputs.parameters.pretrained.climate import PERIOD_KEY
from awrax.inputs.parameters.pretrained.finding import FIT_FILE, is_whole_set, set_in
from awrax.inputs.parameters.pretrained.options import with_pretrained
from awrax.inputs.parameters.pretrained.shipped import OWN_PREFIX, SET_FILE, shipped
from awrax.inputs.weather.derivation import DERIVED_KEY
from awrax.settings.config import Config
from awrax.settings.objects import OWN_MAPPING
from awrax.settings.water_balance import EDITION, PRETRAINED, Model
from awrax_calibration.knots import Knots
from awrax_calibration.space import Bounded, shifted
from awrax_kernels.awral.parameters import PARAMETERS
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.awral.variables import MAIN_OUTPUTS, needs_option
from awrax_kernels.core.model import LandModel
from awrax_kernels.core.variables import Variable, unknown_name

# The Bureau's files still list these, for a soil heat flux that the model has dropped.
_UNUSED = {f"{name}_hru{hru}" for name in ("fvegref_g", "gfrac_max") for hru in ("dr", "sr")}
_SCALED = {"precip_scale": "precipitation", "pet_scale": "potential evaporation"}
MODEL_OPTIONS = ("physics", "observed", "snow", "lag", "processes")
PRETRAINED_KEY = "pretrained"
FIELDS_FILE, FIELDS_TITLE = "parameters.nc", "Calibrated parameters"

GivenParameters = Mapping[str, Any] | xr.Dataset | xr.DataArray | str
Parameters = dict[str, np.ndarray]
"""Each is `(members, cells)`, with length 1 along an axis where it does not vary."""


class _Rows(NamedTuple):
    """A parameter that is already `(members, cells)`."""

    values: np.ndarray


def read_parameters(
    config: Config, given: GivenParameters | None, land: Landscape, base: Parameters | None = None
) -> tuple[Parameters, int | None]:
    """All parameters, and the number of sets if they make an ensemble.

    Those that are not given take any `base`, which is a pretrained set's, or else the published.
    """
    source = config.settings.model.parameters if given is None else given
    if not isinstance(source, list):
        one = _read_set(
            config, source, land, base or {}, "parameters" if given is not None else None
        )
        members = max(map(len, one.values()))
        return one, members if members > 1 else None
    sets = [_read_set(config, each, land, base or {}, None) for each in source]
    if not sets or any(len(values) > 1 for one in sets for values in one.values()):
        raise config.error("model.parameters", "a list must hold one parameter set in each entry")
    stacked = {name: np.vstack(np.broadcast_arrays(*(s[name] for s in sets))) for name in sets[0]}
    return {k: v[:1] if (v == v[0]).all() else v for k, v in stacked.items()}, len(sets)


def _read_set(
    config: Config, source: Any, land: Landscape, base: Parameters, label: str | None
) -> Parameters:
    model = config.land_model
    label = label or f"{config.label}: model.parameters"
    entries: Iterable[tuple[Any, Any]] = ()
    if is_whole_set(config, source):
        source = None
    elif isinstance(source, str):
        label = config.locate(source)
        entries = _entries_in_file(label, config, land, base)
    elif isinstance(source, xr.DataArray):
        if source.dims != ("parameter",):
            raise AwraxError(f"{label}: select one set, with `parameter` as its only dimension")
        entries = source.to_series().items()
    elif source is not None:
        entries = source.items()

    found = _named(config, entries, land.domain, label)
    if len({len(values) for values in found.values()} - {1}) > 1:
        raise AwraxError(f"{label}: the parameters have different numbers of members")
    if isinstance(source, str) and not found:
        raise AwraxError(f"{label}: holds no parameters")
    if isinstance(source, str) and not base and (left_out := len(model.parameters) - len(found)):
        log.info("%s: %d parameters are not given, and take the published values", label, left_out)
    values = {name: np.array([[value]]) for name, value in model.defaults.items()}
    values |= {name: each for name, each in base.items() if name in values} | found
    key = f"{config.label}: model.overrides"
    changed = _named(config, config.settings.model.overrides.items(), land.domain, key)
    for name, value in changed.items():
        origin = label if name in found else config.pretrained if name in base else "the default"
        _tell_of_override(key, model.parameters[name], value.item(), values[name], origin)
    values |= changed
    if "slope_coeff" in values and _edition_of(config, source) > config.edition:
        log.warning(
            "%s: runs beside a fit of edition 1, so it shares that fit's equation 1 and stand-ins",
            label,
        )
        values["slope_coeff"] = values["slope_coeff"] * land.slope_unit / config.physics.slope_unit
    return values


def _tell_of_override(
    key: str, declared: Variable, value: float, old: np.ndarray, origin: str
) -> None:
    """A scale on the weather is easily taken for a change to it, which it is only from 1."""
    low, high = np.nanmin(old), np.nanmax(old)
    if low == high == value:
        return
    unit = f" {declared.unit}".removesuffix(" 1")
    was = f"{low:.4g}" + f" to {high:.4g}" * (f"{low:.4g}" != f"{high:.4g}")
    text = f"{key}: {declared.name} = {value:g}{unit} replaces {was} ({origin})"
    if declared.name in _SCALED and low > 0 and not low == high == 1:
        change = value / np.nanmedian(old) - 1
        log.warning(
            "%s, and does not multiply it: %s changes by %+.0f%%",
            text, _SCALED[declared.name], 100 * change,
        )  # fmt: skip
    else:
        log.info("%s", text)


def _named(
    config: Config, entries: Iterable[tuple[Any, Any]], domain: Domain, label: str
) -> Parameters:
    """Under the model's own spelling, and checked."""
    model = config.land_model
    by_lower_case = {name.lower(): name for name in model.parameters}
    idle = {k.lower(): v for k, v in PARAMETERS.items() if v.needs and k not in model.parameters}
    found: Parameters = {}
    for written, value in entries:
        key = str(written).strip().lower()
        if key in _UNUSED:
            continue
        if key in idle:
            log.warning("%s: %s, and is not used", label, needs_option(idle[key]))
            continue
        if key not in by_lower_case:
            raise AwraxError(
                f"{label}: {unknown_name('parameter', str(written), model.parameters)}"
            )
        name = by_lower_case[key]
        if name in found:
            raise AwraxError(f"{label}: {name} is given twice")
        found[name] = _values(name, value, domain, label)
        require_feasible(found[name], model.parameters[name], domain, label)
    return found


def _values(name: str, value: Any, domain: Domain, label: str) -> np.ndarray:
    if isinstance(value, _Rows):
        return value.values
    if isinstance(value, xr.DataArray) and value.dtype.kind in "fiu":
        array = with_standard_axes(value.to_dataset(name=name))[name]
        array = array.isel(time=0, drop=True, missing_dims="ignore")  # for a cold start
        return read_cells(domain, array, label, ["member"]).astype(float)
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise AwraxError(f"{label}: {name} must be a number, not {value!r:.40}")
    return np.array([[float(value)]])


def varies_in_time(value: Any) -> bool:
    is_array = isinstance(value, xr.DataArray)
    return is_array and with_standard_axes(value.to_dataset(name="_")).sizes.get("time", 0) > 1


def stored_fit(config: Config) -> dict[str, Any]:
    """The content of `model.parameters` where `calibrate` wrote it, or else nothing."""
    source = config.settings.model.parameters
    if not isinstance(source, str) or is_whole_set(config, source):
        return {}
    location = config.locate(source)
    return {} if is_gridded(location) else _as_fit(read_json(_json_path(location)), location)


def fitted_climate(config: Config, given: GivenParameters | None) -> str:
    """The reference period under which the parameters were fine-tuned, if they were."""
    source = config.settings.model.parameters if given is None else given
    return str(_about(config, source).get(PERIOD_KEY, ""))


def with_any_pretrained(config: Config, given: GivenParameters | None) -> Config:
    """Under the pretrained set that the parameters are, or were tuned from.

    Values that are `given` beside a pretrained set replace only their own parameters.
    """

    def listed(source: Any) -> list[Any]:
        return source if isinstance(source, list) else [source]

    def names_in(source: Any) -> set[str]:
        return {
            next(iter(set_in(config, each)))
            if is_whole_set(config, each)
            else str(_about(config, each).get(PRETRAINED_KEY, ""))
            for each in listed(source)
        }

    stated = config.settings.model.parameters
    names = names_in(given) - {""} or names_in(stated)
    if len(names) > 1:
        raise config.error("model.parameters", "a list cannot mix pretrained sets with others")
    if (name := next(iter(names), "")) and config.settings.model.physics not in PHYSICS:
        raise config.error(
            "model.physics", f"{name} is for AWRA-L, and not for {config.model}; leave it out"
        )
    if not name or not config.is_awral:
        return config
    if name in PRETRAINED.values():
        return with_pretrained(config, name, shipped(name))
    for source in *listed(given), *listed(stated), config.settings.calibration.start_from:
        if mapping := set_in(config, source).get(name):
            return with_pretrained(config, name, mapping)
    needs = f"its {SET_FILE} beside the fit" if name.startswith(OWN_PREFIX) else "a later awrax"
    raise config.error("model.parameters", f"were tuned from {name!r}, which needs {needs}")


def with_fitted_edition(config: Config, given: GivenParameters | None = None) -> Config:
    """Read the inputs as they were read when the parameters were fitted."""
    source = config.settings.model.parameters if given is None else given
    sets = source if isinstance(source, list) else [source]
    earliest = min((_edition_of(config, each) for each in sets), default=EDITION)
    return _with_networks(replace(config, fitted_edition=earliest), given)


def _with_networks(config: Config, given: GivenParameters | None) -> Config:
    """Those that were trained with the given parameters, or else with the config's."""
    for source in given, config.settings.model.parameters:
        sets = source if isinstance(source, list) else [source]
        found = [_about(config, each).get(NETWORKS_KEY) for each in sets]
        if any(each != found[0] for each in found):
            raise config.error("model.parameters", "the sets of a list must have the same networks")
        if any(found):
            label = config.locate(source) if isinstance(source, str) else "parameters"
            return with_stored_networks(config, found[0], label)
    return config


def fitted_weather(config: Config, given: GivenParameters | None) -> dict[str, str]:
    """For each set that awrax fitted, by its label, what was derived of the weather then."""
    source, found = config.settings.model.parameters if given is None else given, {}
    for each in source if isinstance(source, list) else [source]:
        about = _about(config, each)
        if _is_fit(about) or (isinstance(each, xr.DataArray) and "edition" in about):
            label = config.locate(each) if isinstance(each, str) else "parameters"
            found[label] = str(about.get(DERIVED_KEY, ""))
    return found


def _about(config: Config, source: Any) -> Mapping[Any, Any]:
    if not isinstance(source, str):
        return getattr(source, "attrs", {})
    if is_whole_set(config, source):
        return {}
    if is_gridded(location := config.locate(source)):
        with open_gridded(location) as dataset:
            return dataset.attrs
    return _as_fit(read_json(_json_path(location)), location)


def _is_fit(about: Mapping[Any, Any]) -> bool:
    return FORMAT_KEY in about and about.get("title", FIELDS_TITLE) == FIELDS_TITLE


def _edition_of(config: Config, source: Any) -> int:
    """Its own where awrax fitted it, or else the one that the config names."""
    about = _about(config, source)
    # Formats 1 and 2 are older than the key.
    edition = about.get("edition", 1 if _is_fit(about) else config.settings.model.edition)
    if edition not in range(1, EDITION + 1):
        raise AwraxError(f"{source}: is for edition {edition} of the model; upgrade awrax")
    return int(edition)


def with_fitted_options(config: Config, given: GivenParameters | None = None) -> Config:
    """Take the model's options from a stored fit, where the config does not set them."""
    config = with_fitted_edition(config, given)
    stored, chosen = stored_fit(config), config.settings.model.model_fields_set
    options = {key: stored[key] for key in MODEL_OPTIONS if key in stored.keys() - chosen}
    is_other = stored.get("physics", "v5") not in PHYSICS
    is_usual = config.settings.output.variables == [*MAIN_OUTPUTS]
    of_awral = {*config.physics.options} - {*LandModel.OPTIONS} or config.settings.inputs.state
    if is_other and config.calibrating and (of_awral or not is_usual):
        options.pop("physics", None)  # it is scored beside AWRA-L, whose keys these are
    if "physics" in stored and "model" not in config.settings.calibration.model_fields_set:
        config = config.with_values("calibration", model=stored["physics"] if is_other else "awral")
    with blaming(config.settings.model.parameters, "has model options that are not valid"):
        Model(**options | {"physics": "v5"} if is_other else options)
    if stored.get("confined") and "confined" not in config.settings.groundwater.model_fields_set:
        config = config.with_values("groundwater", confined=True)
    return with_any_pretrained(config.with_values("model", **options), given)


def is_gridded(location: str) -> bool:
    return location.lower().endswith(".nc") or is_zarr(location)


def _json_path(location: str) -> Path:
    return Path(location) / FIT_FILE if Path(location).is_dir() else Path(location)


def _as_fit(content: Any, location: str) -> dict[str, Any]:
    if not isinstance(content, dict) or FORMAT_KEY not in content:
        return {}
    require_readable(location, content[FORMAT_KEY], PARAMETERS_FORMAT)
    if not isinstance(content.get("parameters"), dict):
        raise AwraxError(f"{location}: has no table of parameters")
    return content


def _bumps(knots: Mapping[str, Any], domain: Domain, location: str) -> np.ndarray:
    if "longitude" not in domain.coords:
        raise AwraxError(f"{location}: varies from place to place; give each site a longitude")
    latitude, longitude = (np.array(knots[axis], float) for axis in GRID)
    return Knots(latitude, longitude, float(knots["km"])).bumps(*map(domain.per_cell, GRID))


def _entries_in_file(
    location: str, config: Config, land: Landscape, base: Parameters
) -> Iterable[tuple[Any, Any]]:
    if is_gridded(location):
        with open_gridded(location) as dataset:
            require_readable(location, dataset.attrs.get(FORMAT_KEY, 1), PARAMETERS_FORMAT)
            return [(k, v if varies_in_time(v) else v.load()) for k, v in dataset.items()]
    content = read_json(path := _json_path(location))
    if fit := _as_fit(content, location):
        if (fitted := fit.get("physics", config.model)) != config.model:
            raise AwraxError(
                f"{location}: was fitted for {fitted}, and cannot serve {config.model}"
            )
        fields = (
            _entries_in_file(str(path.with_name(FIELDS_FILE)), config, land, base)
            if fit.get("has_fields")
            else ()
        )
        one_set: Any = (
            {} if config.reads_set_fields else next(iter(fit.get("sets", {}).values()), {})
        )
        entries = fit["parameters"] | dict(fields) | one_set
        if "mapping" in fit:
            learned = Learned.from_json(fit["mapping"], location, config.objects.get(OWN_MAPPING))
            mapped = learned.fields(read_predictors(config, land), location)
            entries |= {name: _Rows(values[np.newaxis]) for name, values in mapped.items()}
        with blaming(location, "its shifts are damaged"):
            bumps = _bumps(fit["knots"], land.domain, location) if "knots" in fit else None
            for name, each in fit.get("shifts", {}).items():
                shift = np.array(float(each["shift"]))
                if bumps is not None:  # single precision hides bits that vary with the cells
                    shift = shift + (bumps @ np.array(each["local"], float)).astype(np.float32)
                bounded = Bounded(name, *map(float, each["bounds"]))
                start = np.array([[float(each["start"])]]) if "start" in each else base[name]
                entries[name] = _Rows(shifted(bounded, start, shift))
        with blaming(location, "its members are damaged"):
            members = fit.get("members", {}).items()
            entries |= {k: _Rows(np.array(v, float).reshape(len(v), 1)) for k, v in members}
        return entries.items()
    if isinstance(content, dict):
        return content.items()
    if isinstance(content, list):
        if all(isinstance(row, dict) and {"MemberName", "Value"} <= set(row) for row in content):
            return [(row["MemberName"], row["Value"]) for row in content]
        raise AwraxError(f"{location}: each entry of the list needs a MemberName and a Value")
    raise AwraxError(f"{location}: must map names to values, or be one of the Bureau's lists")
