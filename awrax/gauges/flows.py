"""Flow as a volume: its units, and the catchment areas that turn it into a depth."""

from collections.abc import Collection, Mapping
from functools import cached_property

from awrax.base.errors import AwraxError
from awrax.base.progress import files_text, log
from awrax.inputs.formats.locations import is_table
from awrax.inputs.formats.tables import read_table
from awrax.inputs.formats.tables.notes import flow_units_in
from awrax.inputs.normalise.sites import facts_by_row, read_register
from awrax.inputs.unit_words import everyday_unit
from awrax.inputs.units import conversion_from
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable

VOLUME = Variable("streamflow", "m3 d-1", "Streamflow")
DEPTH = Variable("streamflow", "mm d-1", "Streamflow")
AREAS_AGREE = 0.2


def flow_unit(config: Config, written: str) -> str:
    """As UDUNITS spells it. A file's own unit comes before the config's."""
    unit = written or config.settings.calibration.streamflow_unit
    unit = everyday_unit(unit) or unit
    return f"{unit} d-1" if unit in ("ML", "GL", "mm") else unit


def unit_in_notes(config: Config, label: str, notes: str) -> str:
    """The unit of flow that a file's notes state, or nothing where they leave it open."""
    units = flow_units_in(notes)
    if len(units) > 1 and DEPTH.unit not in units and not _unit_is_set(config):
        raise AwraxError(
            f"{label}: its notes give flow in both {units[0]} and {units[1]}; put the unit in the "
            "header's brackets, or set calibration.streamflow_unit"
        )
    if len(units) == 1:
        log.info("%s: flow is in %s, as its notes say", label, units[0])
    return units[0] if len(units) == 1 else ""


def warn_of_units(config: Config, stated: Collection[tuple[str, str]]) -> None:
    """Say where a unit is assumed, or the config's is overruled. `stated` has labels and units."""
    chosen = config.settings.calibration.streamflow_unit
    if not _unit_is_set(config):
        if silent := [label for label, unit in stated if not unit]:
            log.warning(
                "%s: states no unit of flow, so mm/d is assumed; set calibration.streamflow_unit "
                'to "mm/d", "m3/s", "ML/d" or "cfs"',
                files_text(silent),
            )
    elif other := [(label, unit) for label, unit in stated if not same_unit(config, unit, "")]:
        log.warning(
            "%s: states that flow is in %s, which overrules calibration.streamflow_unit = %r; if "
            "the file is wrong, correct it",
            files_text(label for label, _ in other),
            flow_unit(config, other[0][1]),
            chosen,
        )


def same_unit(config: Config, one: str, other: str) -> bool:
    """Whether two files' flows are in one unit, however it is spelled or left unsaid."""
    first, second = flow_unit(config, one), flow_unit(config, other)
    return first == second or any(
        (scale := _scale(first, declared)) and scale == _scale(second, declared)
        for declared in (VOLUME, DEPTH)
    )


def is_volume(unit: str) -> bool:
    return bool(unit and _scale(unit, VOLUME))


def _scale(unit: str, declared: Variable) -> float | None:
    try:
        return conversion_from(unit, declared).scale
    except AwraxError:
        return None


def _unit_is_set(config: Config) -> bool:
    return "streamflow_unit" in config.settings.calibration.model_fields_set


class Areas:
    """Looks up a gauge's area in km2, where a flow needs it."""

    def __init__(self, config: Config, modelled: Mapping[str, float]) -> None:
        """`modelled` holds the areas of the catchments' cells, or those that the weather states."""
        self._config, self._modelled = config, modelled
        self._register = read_register(config)

    def __call__(self, gauge: str, stated: float | None) -> float:
        listed = self._register.of(gauge).get("area")
        modelled = self._modelled.get(gauge)
        if not (area := listed or stated or modelled or self._from_attributes.get(gauge)):
            raise self._config.error(
                "inputs.sites",
                f"flow at gauge {gauge} is a volume, so its area in km2 is needed; give a table of "
                "id and area",
            )
        if modelled and abs(modelled / area - 1) > AREAS_AGREE:
            log.warning(
                "gauge %s: its flow is spread over %.4g km2, but its catchment has %.4g",
                gauge,
                area,
                modelled,
            )
        return area

    @cached_property
    def _from_attributes(self) -> dict[str, float | None]:
        source = self._config.settings.inputs.attributes
        if not (source and is_table(location := self._config.locate(source))):
            return {}
        table = read_table(self._config, location)
        ids = table.ids().tolist()
        return {id_: facts.get("area") for id_, facts in zip(ids, facts_by_row(table), strict=True)}
