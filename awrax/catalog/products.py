"""Load the catalog: the user's own entries, and then those that come with awrax."""

import os
from difflib import get_close_matches
from functools import cache
from pathlib import Path

import platformdirs

from awrax.base.errors import AwraxError
from awrax.base.text import read_toml
from awrax.catalog.entry import SHIPPED, Product

FOLDERS_VARIABLE = "AWRAX_CATALOG"


def user_folder() -> Path:
    return platformdirs.user_config_path("awrax") / "catalog"


def products() -> dict[str, Product]:
    """By their files' stems. A user's entry replaces a later one of the same name."""
    return _load(os.environ.get(FOLDERS_VARIABLE, ""))


def shipped_products() -> dict[str, Product]:
    """Ours alone, whatever the user has."""
    return {path.stem: _read(path) for path in sorted(_shipped_folder().glob("*.toml"))}


def product_named(name: str) -> Product:
    if name not in products():
        raise AwraxError(unknown("product", name, list(products())))
    return products()[name]


def unknown(kind: str, name: str, known: list[str]) -> str:
    """A message with the nearest names: all that hold this one, or else the most alike."""
    holding = [each for each in known if name and name.lower() in each.lower()]
    nearest = holding or get_close_matches(name.lower(), known, n=1)
    advice = f"did you mean {' or '.join(map(repr, nearest))}?"
    return f"unknown {kind} {name!r}; {advice if nearest else 'known: ' + ', '.join(known)}"


@cache
def _load(listed: str) -> dict[str, Product]:
    named = [Path(each).expanduser() for each in listed.split(os.pathsep) if each]
    for folder in (each for each in named if not each.is_dir()):
        raise AwraxError(f"{folder}: is in {FOLDERS_VARIABLE}, and is not a folder")
    entries: dict[str, Product] = {}
    for folder in *named, user_folder(), _shipped_folder():
        for path in sorted(folder.glob("[!.]*.toml")):
            if path.stem not in entries:
                entries[path.stem] = _read(path)
    return entries


def _read(path: Path) -> Product:
    if path.parent == _shipped_folder():
        return Product.model_validate(read_toml(path), context=SHIPPED)
    from awrax.settings.config import validated  # it loads JAX

    return validated(Product, read_toml(path), str(path))


def _shipped_folder() -> Path:
    # A wheel holds the catalog inside the package, and a checkout beside it.
    package = Path(__file__).parents[1]
    inside = package / "data_catalog"
    return inside if inside.is_dir() else package.parent / "data_catalog"
