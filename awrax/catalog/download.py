"""Download a product's files, and say how to use them."""

import glob
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.catalog.cache import Cache
from awrax.catalog.transfer import UnreachableError
from awrax.catalog.wanted import Wanted

MOST_FAULTS = 10  # in a row: the next file would fare no better
MOST_LISTED = 5


def download_files(files: Sequence[Wanted], cache: Cache) -> list[Path]:
    """One missing file does not stop the others, but is an error at the end."""
    for file in files:
        cache.require_room_for(file)
    paths: list[Path] = []
    faults: list[str] = []
    whole = in_a_row = 0
    for number, file in enumerate(files, 1):
        try:
            fetched, made = cache.obtain(file)
        except AwraxError as error:
            faults.append(str(error))
            in_a_row += 1
            if isinstance(error, UnreachableError) or in_a_row == MOST_FAULTS:
                break
        else:
            paths, whole, in_a_row = paths + made, whole + 1, 0
            how = "Downloaded" if fetched else "Already have"
            log.info("%s %s (%d of %d)", how, made[0], number, len(files))
    if faults:
        tally = [f"{whole} of {len(files)} files are in {cache.folder}"] * (len(files) > 1)
        raise AwraxError("\n".join(faults + tally))
    return paths


def config_lines(keys: Mapping[str, list[str]], folder: Path, paths: Sequence[Path]) -> list[str]:
    """TOML that names what was downloaded. A glob stands for many files, if for no others."""
    sections: dict[str, list[str]] = {}
    for key, globs in keys.items():
        places = [place for each in globs for place in _places(each, folder.absolute(), paths)]
        if places:
            section, name = key.split(".")
            value = json.dumps(places if len(places) > 1 else places[0], ensure_ascii=False)
            sections.setdefault(section, []).append(f"{name} = {value}")
    return [line for section, lines in sections.items() for line in (f"[{section}]", *lines)]


def _places(pattern: str, folder: Path, paths: Sequence[Path]) -> list[str]:
    if pattern == ".":
        return [folder.as_posix()]
    ours = [path.absolute() for path in paths if path.match(pattern)]
    if len(ours) > MOST_LISTED and set(ours) == set(folder.glob(pattern)):
        return [f"{glob.escape(folder.as_posix())}/{pattern}"]
    return [path.as_posix() for path in ours]
