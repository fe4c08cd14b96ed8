"""Leave out values by their codes, and say where keys of `[inputs]` find nothing to act on."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from awrax.base.progress import files_text, log
from awrax.inputs.formats.raw import CODES, EXCLUDED, File
from awrax.inputs.formats.tables.codes import as_codes
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.grids.lazy import loaded
from awrax.settings.inputs.section import Inputs
from awrax.settings.inputs.variables import Naming

COLUMN_KEYS = ("date", "quality", "id")
_IDLE = {
    "day_start": "is daily, so inputs.day_start has no effect on it",
    "stamped_at": "is daily, so inputs.stamped_at has no effect on it",
    "utc_offset": "inputs.utc_offset has no effect on it, since it moves only hourly grids, and a "
    "table's times that have a zone, as 2005-01-31 23:00Z does. Midnight UTC is a date",
}


@dataclass
class KeyUse:
    """What the files of one kind of input offer those keys."""

    inputs: Inputs
    effects: set[str] = field(default_factory=set)
    """The keys, and those of `COLUMN_KEYS`, that have acted."""
    coded: dict[str, bool] = field(default_factory=dict)
    """Whether each file that is read has codes."""
    codes: set[str] = field(default_factory=set)

    def note(self, table: Table) -> Table:
        given = (key for key in COLUMN_KEYS if table.names.get(key, Naming()).name)
        self.effects |= {
            key for key in given if key in table.held or (table.date_columns and key in table.read)
        }
        return table

    def without_codes(self, file: File, array: xr.DataArray) -> xr.DataArray:
        """With gaps for the codes of the config, or else for those of the product."""
        asked, key = self.inputs.exclude_codes, array.attrs.get(CODES)
        codes = [
            each.upper() for each in (array.attrs.get(EXCLUDED, ()) if asked is None else asked)
        ]
        self.coded[file.label] = bool(key)
        if codes and not key and asked is None:
            log.warning("%s: has no quality codes, so filled days cannot be left out", file.label)
        if not (codes and key):
            return array
        array, file.read[key] = loaded(array), ""
        written = as_codes(file.dataset[key].variable.set_dims(array.sizes).values)
        self.codes |= set(np.unique(written).tolist())
        if (excluded := np.isin(written, codes) & ~np.isnan(array.values)).any():
            found = " or ".join(np.unique(written[excluded]))
            log.warning(
                "%s: left out %d days of quality code %s", file.label, excluded.sum(), found
            )
        return array.copy(data=np.where(excluded, np.nan, array.values))

    @property
    def unmatched(self) -> list[str]:
        named = (k for k, each in self.inputs.variables.items() if each.name)
        return [key for key in named if key in COLUMN_KEYS and key not in self.effects]

    def warn(self, keys: Collection[str] = ("utc_offset",)) -> None:
        """Once for each key, however many files there are."""
        if not self.coded:
            return
        label, asked = files_text(self.coded), {k.upper() for k in self.inputs.exclude_codes or ()}
        for key in self.unmatched:
            name = self.inputs.variables[key].name
            log.warning(
                "%s: has no column %r, so inputs.variables.%s has no effect on it", label, name, key
            )
        if asked and not all(self.coded.values()):
            log.warning(
                "%s: has no quality codes, so inputs.exclude_codes leaves nothing out of it; they "
                "go in a column or variable named 'quality', or 'NAME_quality' for one series",
                files_text(k for k, has in self.coded.items() if not has),
            )
        if asked and self.codes and not asked & self.codes:
            log.warning(
                "%s: has none of the codes in inputs.exclude_codes; its codes are %s",
                files_text(k for k, has in self.coded.items() if has),
                ", ".join(sorted(self.codes - {""})[:12]) or "all blank",
            )
        self.warn_of(keys)

    def warn_of(self, keys: Collection[str]) -> None:
        for key in (each for each in keys if each not in self.effects and self.coded):
            if getattr(self.inputs, key) != Inputs.model_fields[key].default:
                log.warning("%s: %s", files_text(self.coded), _IDLE[key])
