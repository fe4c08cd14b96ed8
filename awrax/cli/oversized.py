"""Refuse a job's main tables for their size, before the seconds that JAX takes to load."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from awrax.base.progress import quietly
from awrax.base.text import read_toml

_WEATHER, _FLOW = ("inputs", "forcing"), ("calibration", "streamflow")
_SURELY_READ = {"run": [_WEATHER], "assimilate": [_WEATHER], "calibrate": [_WEATHER, _FLOW]}
_TABLES = ".csv", ".tsv", ".txt", ".xlsx"
_QUICKLY_SCANNED = 2**18  # bytes of a workbook


def refuse_oversized(command: str, config: Path) -> None:
    """Of files that are named in full. Their reader has the same limits, for these and the rest."""
    from awrax.inputs.formats.limits import require_within_limits
    from awrax.inputs.formats.xlsx import percent_cells

    with quietly():
        tables = read_toml(config)
    if _entry(tables, "routing", "runoff"):  # it takes the weather's place
        return
    for section, key in _SURELY_READ.get(command, ()):
        names = _entry(tables, section, key)
        for name in names if isinstance(names, list) else [names]:
            path = config.absolute().parent / str(name)
            with suppress(OSError):
                if path.suffix.lower() in _TABLES and path.is_file():
                    require_within_limits(path)
                    is_small = path.stat().st_size < _QUICKLY_SCANNED
                    if is_small and not _entry(tables, "inputs", "sheet"):
                        percent_cells(path)  # for a stray cell


def _entry(tables: dict[str, Any], section: str, key: str) -> Any:
    """The config has yet to be checked."""
    return keys.get(key) if isinstance(keys := tables.get(section), dict) else None
