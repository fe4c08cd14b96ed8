"""The edition of the model that stored work was begun in, so that resuming keeps its numbers."""

import json
from pathlib import Path

from awrax.base.errors import blaming
from awrax.base.formats import SEARCH_FORMAT
from awrax.settings.config import Config, is_url
from awrax.store import netcdf
from awrax.store.archive import DAMAGED, unpack
from awrax.store.checkpoint import EDITION_KEY
from awrax.store.folder import ResultFolder
from awrax.store.zarr_store import ZarrStore


def edition_of_run(config: Config) -> int | None:
    """None where `output.path` holds no run."""
    if not config.settings.output.path:
        return None
    location = config.locate(config.settings.output.path).rstrip("/")
    is_file = location.lower().endswith(".nc") and not is_url(location)
    with blaming(location, "cannot be inspected"):
        attrs = ZarrStore(f"{location}.partial").own_attrs() or (
            netcdf.own_attrs(Path(location)) if is_file else ZarrStore(location).own_attrs()
        )
        if not attrs or "status" not in attrs or "config" not in attrs:
            return None
        return int(json.loads(attrs["config"])["model"].get("edition", 1))


def edition_of_search(folder: ResultFolder) -> int | None:
    """None where no calibration is being resumed."""
    if not (content := folder.read_checkpoint()):
        return None
    with blaming(folder.path, DAMAGED):
        return int(unpack(content, folder.path, SEARCH_FORMAT)[0].get(EDITION_KEY, 1))
