"""Match `[inputs.variables]` to what files hold, and say how it would mend a refusal."""

import json
from collections.abc import Iterable, Sequence

from awrax.base import progress
from awrax.inputs.formats.tables.headers import plain, split_unit

_MOST_LISTED = 40


def named(name: str, held: Iterable[str]) -> list[str]:
    """Those that are `name`: to the letter, or else apart from case, punctuation and a unit."""
    held = list(held)
    if name in held:
        return [name]
    wanted = plain(name)
    whole = [each for each in held if plain(each) == wanted]
    return whole or [each for each in held if plain(split_unit(each)[0]) == wanted]


def listed(held: Iterable[str]) -> str:
    return progress.listed(list(dict.fromkeys(held)), _MOST_LISTED)


def mending(entries: dict[str, str]) -> str:
    """Lines for the config, from each key's value in TOML."""
    return "\n".join(["", "[inputs.variables]", *(f"{k} = {v}" for k, v in entries.items())])


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def naming_lines(names: Sequence[str], spare: Sequence[str]) -> str:
    """With the column filled in only where there is no other choice."""
    column = spare[0] if len(spare) == len(names) == 1 else "COLUMN"
    return mending(dict.fromkeys(names, quoted(column)))
