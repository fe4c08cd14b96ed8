"""Which quantity a column or a variable is, by its name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.catalog.entry import Grids, Quantity
from awrax.catalog.products import products
from awrax.inputs.unit_words import everyday_unit
from awrax.inputs.vocabulary import DATE_PARTS, MONTH_NUMBER, NAMES, SYNONYMS, Names
from awrax.settings.inputs.variables import Naming
from awrax.settings.layers import LAYERS
from awrax_kernels.weather.variables import FORCING

# How surely a name tells a quantity. A lower rank is surer.
STATED, DECLARED, OURS, RAW, DESCRIBED, PRODUCT, USUAL, LOOSE, LAST = range(9)
SURE = DESCRIBED
Ranks = dict[str, int]
SUBSTITUTES = ("pet", "tmean", "wind10", "dewpoint", "humidity")
"""Products' names for these count only for want of something better."""
_BRACKETS = re.compile(r"[(\[\uff08]((?:[^()\[\]\uff08\uff09]|[(\[][^()\[\]]*[)\]])*)[)\]\uff09]")
_BEFORE_UNIT = re.compile(
    r",? (?:in|en|em) |[_ ,.]+(?!\d(?!\.|000))|(?=[%‰])|(?<=^q)(?=(?:mm|ls|m3s)$)"
    r"|(?-i:(?<=[a-z]{3})(?=[A-Z]))",
    re.IGNORECASE,
)


class Held(NamedTuple):
    """The columns or variables of one file that could be a quantity."""

    rank: int
    keys: list[str]


def plain(text: object) -> str:
    """A name without its letter case or punctuation."""
    return re.sub(r"[\W_]+", "_", str(text).lower()).strip("_")


def ranks_of(name: str, products_too: bool = True) -> Ranks:
    """The quantities that a name without a unit may stand for."""
    index, words = _index(id(products())), _words(name)
    keys = "+".join(words), "+".join(word for word in words if word != "mean")
    loose = next(filter(None, (index.get(f"+{key}") for key in keys)), {})
    if words == ["et"] and "evap" in name.lower() and "transp" not in name.lower():
        return {"pet": LAST}  # as in a pan's record, and the files of rainfall-runoff models
    if "unused" in (theirs := index.get(f"-{plain(name)}", {})):
        return {}
    return loose | (theirs if products_too else {}) | index.get(plain(name), {})


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str]:
    """The name and unit of `stage (ft)`, or of `flow_cfs` and `slope %` where the name is known."""
    for found in reversed(list(_BRACKETS.finditer(header[:500]))):
        name = f"{header[: found.start()]} {header[found.end() :]}".strip()
        if found.end() == len(header) or (everyday_unit(found[1]) and ranks_of(name)):
            return name, found[1].strip()
    for gap in _BEFORE_UNIT.finditer(header[:100]):
        name, unit = header[: gap.start()], header[gap.end() :]
        if everyday_unit(unit) and (ranks_of(name) or month_number(name)):
            return name, unit
    return header, ""


def held_by(
    keys: Collection[str], stated: Mapping[str, Naming], ranks: Callable[[str], Ranks]
) -> dict[str, Held]:
    """Each quantity's surest keys. One that the config names is nothing else, and has no rival."""
    given = {name: named(each.name, keys) for name, each in stated.items() if each.name}
    held = {name: Held(STATED, found) for name, found in given.items() if found}
    claimed = {key for found in given.values() for key in found}
    for key in (each for each in keys if each not in claimed):
        for name, rank in ranks(key).items():
            if name not in given and (name not in held or rank < held[name].rank):
                held[name] = Held(rank, [key])
            elif name not in given and rank == held[name].rank != DECLARED:
                held[name].keys.append(key)
    return held


def named(name: str, keys: Collection[str]) -> list[str]:
    """Those that are `name`: to the letter, or else apart from case, punctuation and a unit."""
    wanted = plain(name)
    whole = [name] if name in keys else [each for each in keys if plain(each) == wanted]
    return whole or [each for each in keys if plain(split_unit(each)[0]) == wanted]


def resembles(name: str, text: str) -> bool:
    """Whether some text is a near miss of a quantity's name."""
    hint, bare = NAMES.get(name, Names()).hint, plain(split_unit(text)[0])
    alike = get_close_matches(plain(name), [bare, *bare.split("_")], 1, 0.8)
    return bool(hint and re.search(hint, text.lower())) or bool(alike and "(?!" not in hint)


def month_number(name: str) -> int:
    """From 1, or 0 for what names no month."""
    return MONTH_NUMBER.get(plain(_unaccented(name)), 0)


def date_part(header: str) -> str:
    """Which part of a date or time a header names, if any."""
    return DATE_PARTS.get(plain(_unaccented(split_unit(header)[0])), "")


def spellings(name: str) -> list[str]:
    """Our name for a variable, and then the names that products use."""
    sure = (grids for grids in gridded_products() if not grids.last_resort)
    theirs = (k for grids in sure for k, each in grids.variables.items() if each.means == name)
    return [name] if name in SUBSTITUTES else list(dict.fromkeys([name, *theirs]))


def unit_spelling(unit: str) -> str:
    """A product's private spelling of a unit, as UDUNITS writes it."""
    return next(filter(None, (each.unit_spellings.get(unit) for each in gridded_products())), unit)


def gridded_products() -> list[Grids]:
    return [product.grids for product in products().values() if product.grids]


def entries_for(key: object) -> list[tuple[Grids, Quantity]]:
    """What each product that uses a variable's name means by it."""
    every = ((grids, *each) for grids in gridded_products() for each in grids.variables.items())
    return [(grids, each) for grids, name, each in every if name.lower() == str(key).lower()]


def recognise(
    dataset: xr.Dataset, wanted: Collection[str], label: str, least: int = RAW
) -> dict[str, xr.DataArray]:
    """The wanted variables that a dataset holds, by names of rank `least` or surer."""
    own = {name.lower(): {name: OURS} for name in wanted}
    held = held_by([*map(str, dataset)], {}, lambda key: ranks_of(key) | own.get(key.lower(), {}))
    found = {name: held[name].keys for name in wanted if name in held and held[name].rank <= least}
    for name, keys in found.items():
        if len(keys) > 1:
            raise AwraxError(f"{label}: {' and '.join(keys)} are both {name}; keep only one")
    return {name: labelled(dataset[key]) for name, (key,) in found.items()}


def labelled(array: xr.DataArray) -> xr.DataArray:
    """With a unit from an attribute that is not CF's, and what its product leaves unsaid."""
    others = (str(v) for k, v in array.attrs.items() if str(k).lower() in ("unit", "units"))
    unsaid: dict[str, object] = (
        {"units": unit} if (unit := next(filter(everyday_unit, others), "")) else {}
    )
    for grids, quantity in entries_for(array.name):
        if not grids.labelled:
            unsaid = ({"units": quantity.unit} if quantity.unit else {}) | unsaid
            unsaid |= {"missing_value": np.array(quantity.missing)} if quantity.missing else {}
    return array.assign_attrs(unsaid | array.attrs) if unsaid else array


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def _words(name: str) -> list[str]:
    return sorted(filter(None, (SYNONYMS.get(k, k) for k in plain(_unaccented(name)).split("_"))))


@cache
def _index(catalog: int) -> dict[str, Ranks]:
    """By plain name, after a - for `PRODUCT`, and by sorted words after a +. One a catalog."""
    index: dict[str, Ranks] = defaultdict(dict)
    for name, known in NAMES.items():
        for each in (name, *known.usual.split(), *known.loose.split()):
            index["+".join(["", *_words(each)])][name] = LOOSE
    for grids in gridded_products():
        for key, quantity in grids.variables.items():
            is_weak = grids.last_resort or quantity.means in SUBSTITUTES
            rank = PRODUCT if is_weak else RAW if grids.gives_way else OURS
            own = index["-" * is_weak + plain(key)]
            own[quantity.means] = min(rank, own.get(quantity.means, rank))
    for name in (*NAMES, *FORCING, *LAYERS):
        for each in NAMES.get(name, Names()).usual.split():
            index[each].setdefault(name, USUAL)
        index[plain(name)][name] = OURS
    return dict(index)
