"""Which pretrained set, if any, a source of parameters is or holds."""

from pathlib import Path
from typing import Any

from awrax.inputs.parameters.pretrained.shipped import SET_FILE, name_of, read_pretrained, shipped
from awrax.settings.config import Config
from awrax.settings.water_balance import PRETRAINED
from awrax_calibration.pretrained import Pretrained

FIT_FILE = "parameters.json"


def is_whole_set(config: Config, source: Any) -> bool:
    """Not a fit that was tuned from one. Parameters of a user's own hide a shipped name."""
    if not isinstance(source, str):
        return False
    if (path := Path(config.locate(source))).suffix == ".npz":
        return True
    is_fit = path.is_file() or (path / FIT_FILE).is_file()
    return not is_fit and (source in PRETRAINED or (path / SET_FILE).is_file())


def set_in(config: Config, source: Any) -> dict[str, Pretrained]:
    """By its name: a whole set, or the copy that lies beside a fit."""
    if not isinstance(source, str):
        return {}
    if (path := Path(config.locate(source))).suffix != ".npz":
        path = (path.parent if path.is_file() else path) / SET_FILE
        if not path.is_file():
            return {name: shipped(name)} if (name := PRETRAINED.get(source)) else {}
    return {name_of(mapping := read_pretrained(path)): mapping}
