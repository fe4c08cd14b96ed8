"""Weather from tables, as the forcing of lumped catchments."""

import re
from collections import defaultdict

import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.tables.naming import listed, naming_lines
from awrax.inputs.records.idle_keys import KeyUse, files_text
from awrax.inputs.records.site_days import ROWS, Record, site_frames
from awrax.inputs.records.sites import FACTS, Facts, Register, read_register
from awrax.inputs.weather.table_weather import Reading, read_records, unmatched_names
from awrax.settings.config import Config
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING

FILES = "files"
"""In a variable's encoding: for each site, the first day of each of its tables, and the label."""
COLUMNS = "columns"
"""In the dataset's encoding: the tables' headers. `[inputs.variables]` has been applied to them."""
_SUNNY = re.compile(r"^(?!.*(?:net|long|therm)).*(?:sol|rad|short|^sw(?!e))", re.IGNORECASE)


def point_weather(config: Config, locations: list[str]) -> tuple[str, xr.Dataset]:
    """A label, and `(time, catchment)` in the model's units, with what is known of each site."""
    register, use = read_register(config), KeyUse(config.settings.inputs)
    label, reading = files_text(locations), read_records(config, locations, register, use)
    records, titles = reading.records, reading.titles
    _require_weather(config, locations, reading)
    if not has_observations(config):  # or the keys may be meant for those
        use.warn()
        if config.settings.inputs.day_start and not use.stepped:
            log.warning("%s: is daily, so inputs.day_start has no effect on it", label)
    records = _named(config, records, register)
    facts: dict[str, Facts] = defaultdict(dict)
    for record in records:
        facts[record.site.id] |= record.site.facts | register.facts.get(
            record.site.id, register.facts.get("", {})
        )
    frames = site_frames(records, list(facts), label, "precip" in config.settings.inputs.fill)
    known = pd.DataFrame(list(facts.values()), columns=list(FACTS), dtype=float).dropna(
        axis=1, how="all"
    )
    weather = xr.Dataset(
        {
            k: (
                ("time", "catchment"),
                v.to_numpy(),
                {"units": FORCING[k].unit},
                {ROWS: v.attrs[ROWS]},
            )
            for k, v in frames.items()
        },
        {"time": next(iter(frames.values())).index.to_numpy(), "catchment": list(facts)},
        {"title": "; ".join(sorted(titles)[:3])},
    )
    weather.encoding[COLUMNS] = list(dict.fromkeys(reading.columns))
    for record in records:
        files = weather.variables[record.name].encoding.setdefault(FILES, defaultdict(list))
        first = record.values.index.min().to_datetime64().astype("datetime64[D]")
        files[record.site.id].append((int(first.astype(int)), record.label))
    return label, weather.assign_coords(
        {k: ("catchment", v.to_numpy(), {"units": FACTS[str(k)].unit}) for k, v in known.items()}
    )


def has_observations(config: Config) -> bool:
    """Whether the config names gauges or anything to assimilate."""
    settings = config.settings
    return bool(settings.calibration.streamflow) or "assimilation" in settings.model_fields_set


def _require_weather(config: Config, locations: list[str], reading: Reading) -> None:
    label, inputs = files_text(locations), config.settings.inputs
    found, spare = f"its columns are {listed(reading.columns)}", list(dict.fromkeys(reading.spare))
    unmatched = unmatched_names(config, reading.held)
    # Where there are grids too, an entry may be meant for them.
    if unmatched and {*expand(config, "inputs.forcing", inputs.forcing)} <= {*locations}:
        name, given = unmatched[0], inputs.variables[unmatched[0]].name
        raise config.error(
            f"inputs.variables.{name}",
            f"{label} has no column {repr(given) if given else f'of {name}'}; {found}. Remove the "
            f"entry, or name one of those:{naming_lines([name], spare)}",
        )
    if not {"solar", "pet"} & reading.held and (like := list(filter(_SUNNY.search, spare))):
        log.warning(
            "%s: %r may be the solar radiation, and is not used unless it is named:%s",
            label,
            like[0],
            naming_lines(["solar"], like[:1]),
        )
    if not reading.records:
        raise AwraxError(
            f"{label}: has no column of {', '.join(BASIC_WEATHER)}; {found}. Name those that it "
            f"has:{naming_lines(BASIC_WEATHER, spare)}"
        )


def _named(config: Config, records: list[Record], register: Register) -> list[Record]:
    """Where the config itself describes one site, every table is of that site."""
    if isinstance(config.settings.inputs.sites, str | None):
        return records
    id_ = next(iter(register.facts)) or records[0].site.id
    return [each._replace(site=each.site._replace(id=id_)) for each in records]
