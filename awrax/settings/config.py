"""Load a config from a TOML file or a mapping, with overrides."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.base.text import read_toml
from awrax.settings import Settings
from awrax.settings.base import replaced
from awrax.settings.objects import OWN_MODEL, without_objects
from awrax.settings.water_balance import EDITION
from awrax_kernels.awral.physics import OPTIONS, PHYSICS, Physics, physics_named
from awrax_kernels.awral.processes import BUILDS_ON
from awrax_kernels.awral.variables import OUTPUTS
from awrax_kernels.core.model import LandModel
from awrax_kernels.core.variables import unknown_name
from awrax_kernels.models import MODELS
from awrax_kernels.routing.variables import RIVER_OUTPUTS

ConfigSource = str | PathLike[str] | Mapping[str, Any] | None
_ONE_PARAMETER = "model.parameters."
Schema = TypeVar("Schema", bound=BaseModel)


@dataclass(frozen=True)
class Config:
    """Checked settings, and where they came from."""

    settings: Settings
    folder: Path
    label: str
    calibrating: bool = False
    """Whether `calibration.model` applies."""
    reads_set_fields: bool = True
    """Whether a fit with several sets is read as per-cell fields."""
    fitted_edition: int = EDITION
    """The earliest edition among the stored fits that are run."""
    pretrained: str = ""
    """The name of the set that the parameters come from, or were tuned from."""
    pretrained_set: Any = field(default=None, compare=False, repr=False)
    objects: Mapping[str, Any] = field(default_factory=dict)
    """What a config from Python holds that no file can, by key: a model, modules, a mapping."""
    weights: Mapping[str, Any] = field(default_factory=dict)
    """A stored fit's, for each network by its process."""

    @property
    def edition(self) -> int:
        """How the inputs are read: as the earliest of the parameters need."""
        return min(self.settings.model.edition, self.fitted_edition)

    @property
    def model(self) -> str:
        """The name of the model that is run. In a fit, `calibration.model` may choose it."""
        other = self.settings.calibration.model
        return other if self.calibrating and other != "awral" else self.settings.model.physics

    @cached_property
    def land_model(self) -> LandModel:
        """With its options, and its networks."""
        return self._with_networks(self._with_options(self._named(self.model)))

    @property
    def stated_model(self) -> LandModel:
        """That of `model.physics`, which `inputs.state` and `output.variables` are for."""
        stated = self.settings.model.physics
        return self.land_model if stated == self.model else self._with_options(self._named(stated))

    def _named(self, name: str) -> LandModel:
        own = self.objects.get(OWN_MODEL)
        if not (model := own if own and own.name == name else MODELS.get(name)):
            raise self.error(
                "model.parameters",
                f"were fitted for {name}, which is not one of awrax's models; from Python, give "
                f"that model as {OWN_MODEL}",
            )
        return model

    def _with_options(self, model: LandModel) -> LandModel:
        return replace(model, options=tuple(k for k in self.physics.options if k in model.OPTIONS))

    def _with_networks(self, model: LandModel) -> LandModel:
        for name, network in self.settings.model.networks.items():
            key, keys = f"model.networks.{name}", network.model_dump()
            if not model.PROCESSES:
                raise self.error(key, f"{model.name} has no process that a network can revise")
            if name == "melt" and self.is_awral and "snow" not in model.options:
                raise self.error(key, f"needs {OPTIONS['snow']} = true")
            if network.kind == "module" and key not in self.objects:
                raise self.error(key, "is a module of your own; from Python, give it as that key")
            keys |= {"module": self.objects.get(key), "weights": self.weights.get(name)}
            try:
                model = model.with_networks({name: keys}, self.settings.calibration.seed)
            except ValueError as error:
                raise self.error(key, str(error)) from None
        return model

    @property
    def is_awral(self) -> bool:
        """Whether the landscape's recipes and the pretrained sets are of any use."""
        return self.model in PHYSICS

    @property
    def physics(self) -> Physics:
        """AWRA-L's switches, with the options that are on."""
        model, groundwater = self.settings.model, self.settings.groundwater
        routing = self.settings.routing
        switches = {
            "snow": model.snow,
            "lag": model.lag,
            "confined": groundwater.confined,
            "lateral": groundwater.lateral,
            "exchanges": groundwater.fields or groundwater.points or routing.recharges,
            "routing": routing.is_on,
            "river_losses": routing.is_on and routing.losses != "none",
            "natural_log": self.edition == 1 and self.model == "report",
        }
        chosen = *model.observed, *model.processes, *filter(switches.get, switches)
        for name, base in ((k, v) for k, v in BUILDS_ON.items() if k in chosen and v not in chosen):
            needed = OPTIONS[base] + " = true" * (base in switches)
            raise self.error("model.processes", f"{name} needs {needed}")
        physics = physics_named(model.physics if model.physics in PHYSICS else "v5", chosen)
        inputs = [name for network in model.networks.values() for name in network.inputs]
        inputs += () if self.is_awral else self._named(self.model).FORCING
        if {"tmean", "temperature"} & {*inputs}:
            return replace(physics, needs_temperature=True)
        return physics

    @property
    def outputs(self) -> list[str]:
        """`output.variables`, whose default is the model's own."""
        output = self.settings.output
        is_stated = "variables" in output.model_fields_set
        return output.variables if is_stated else list(self.stated_model.MAIN_OUTPUTS)

    def for_calibration(self) -> Self:
        return replace(self, calibrating=True)

    def without_set_fields(self) -> Self:
        return replace(self, reads_set_fields=False)

    def with_values(self, section: str, **values: Any) -> Self:
        """A copy with some keys of one section changed."""
        changed = getattr(self.settings, section).model_copy(update=values)
        return replace(self, settings=self.settings.model_copy(update={section: changed}))

    def with_land_outputs(self) -> Self:
        """Without the river's in `output.variables`. Those need a network."""
        asked = self.outputs
        if not (of_river := [name for name in asked if name in RIVER_OUTPUTS]):
            is_same = asked == self.settings.output.variables
            return self if is_same else self.with_values("output", variables=asked)
        if not self.settings.routing.is_on:
            raise self.error("output.variables", f"{of_river[0]} needs {OPTIONS['routing']}")
        of_land = [name for name in asked if name not in of_river]
        return self.with_values("output", variables=of_land or ["qtot"])

    def resuming(self, edition: int | None) -> Self:
        """Continue in the edition that stored work was begun in, unless the config names one."""
        model = self.settings.model
        if edition in (None, model.edition) or "edition" in model.model_fields_set:
            return self
        if edition != self.edition:
            log.warning(
                "%s: this was begun in edition %d of the model, and continues in it to keep its "
                "numbers; for the corrected model, start again with --overwrite",
                self.label,
                edition,
            )
        return self.with_values("model", edition=edition)

    def with_model_of(self, other: "Config") -> Self:
        """These inputs, under another config's model."""
        settings = self.settings.model_copy(update={"model": other.settings.model})
        borrowed = replace(
            self,
            settings=settings,
            calibrating=other.calibrating,
            fitted_edition=other.fitted_edition,
            pretrained=other.pretrained,
            pretrained_set=other.pretrained_set,
            objects=other.objects,
            weights=other.weights,
        )
        borrowed = borrowed.with_values("groundwater", confined=other.settings.groundwater.confined)
        return borrowed.with_values("calibration", model=other.settings.calibration.model)

    def locate(self, path: str) -> str:
        """A path from the config as an absolute path. A remote URL stays as it is."""
        if re.search(r"[\0\x08\t\n\f\r]", path):  # as TOML reads "data\rain.nc"
            raise self.error(repr(path), "is not a path; write paths with /, or in single quotes")
        path = path.removeprefix("file://")
        return path if is_url(path) else str(self.folder / Path(path).expanduser())

    def error(self, key: str, problem: str) -> AwraxError:
        """An error that names this config and one of its keys."""
        return AwraxError(f"{self.label}: {key}: {problem}")


def is_url(location: str) -> bool:
    """Whether a location is for fsspec, not the local file system."""
    return "://" in location


def load_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and check a config. `overrides` maps `section.key` to a value."""
    if source is None or isinstance(source, Mapping):
        tables, folder, label = dict(source or {}), Path.cwd(), "config"
    else:
        path = Path(source)
        tables, folder, label = read_toml(path), path.absolute().parent, str(path)
    # Single parameters go last, since they may be meant for a file that another override names.
    for key, value in sorted((overrides or {}).items(), key=lambda each: _ONE_PARAMETER in each[0]):
        model = tables.get("model")
        if isinstance(model, Mapping) and not isinstance(model.get("parameters") or {}, Mapping):
            key = key.replace(_ONE_PARAMETER, "model.overrides.")
        tables = replaced(tables, key.split("."), value)
    tables, objects = without_objects(tables)
    config = Config(validated(Settings, tables, label), folder, label, objects=objects)
    models = [*MODELS.values(), *filter(None, [own := objects.get(OWN_MODEL)])]
    known = OUTPUTS | RIVER_OUTPUTS | {k: v for each in models for k, v in each.outputs.items()}
    for name in config.settings.output.variables:
        if name not in known and "_memory_" not in name:
            raise config.error("output.variables", unknown_name("output", name, known))
    if own and MODELS.get(own.name, own) != own:
        raise config.error(OWN_MODEL, f"{own.name} is one of awrax's models; rename your class")
    for problem in own.faults() if own else ():
        raise config.error(OWN_MODEL, problem)
    return config.with_values("model", physics=own.name) if own else config


def validated(schema: type[Schema], tables: Mapping[str, Any], label: str) -> Schema:
    """Check a file's tables of keys, and name every fault."""
    try:
        return schema.model_validate(tables)
    except ValidationError as error:
        problems = dict.fromkeys(f"{label}: {_describe(schema, each)}" for each in error.errors())
        raise AwraxError("\n".join(problems)) from None


def parse_override(text: str) -> tuple[str, Any]:
    """`section.key=value`, where the value is TOML, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or "." not in key:
        raise AwraxError(f"--set {text}: expected section.key=value")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if value.startswith("[") and value.endswith("]"):  # the shell has eaten the quotes
            return key, [item.strip() for item in value[1:-1].split(",")]
        return key, value


def _describe(schema: type[BaseModel], error: Any) -> str:
    section: type[BaseModel] | None = schema
    keys: list[str] = []
    named = False  # whether the next part is a name that the user chose
    for part in error["loc"]:
        if section and not named and part in section.model_fields:
            keys.append(part)
            annotation = section.model_fields[part].annotation
            section, named = section_in(annotation), get_origin(annotation) is dict
        elif named and section:
            keys, named = [*keys, str(part)], False
    if error["type"] == "extra_forbidden" and section:
        wrong = str(error["loc"][-1])
        known = [".".join([*keys, name]) for name in section.model_fields]
        elsewhere = [key for key in _all_keys() if schema is Settings and key.endswith(f".{wrong}")]
        return unknown_name("key", ".".join([*keys, wrong]), elsewhere or known)
    message = error["msg"].removeprefix("Value error, ")
    found = "" if error["type"] in ("value_error", "missing") else f" (found {error['input']!r})"
    return f"{'.'.join(keys)}: {message}{found}"


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The table of keys that a type holds, if any."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _all_keys() -> list[str]:
    return [f"{name}.{key}" for name, section in Settings() for key in type(section).model_fields]
