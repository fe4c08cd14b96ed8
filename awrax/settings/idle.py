"""Say which of the keys that a user set have no effect on a command."""

from collections.abc import Collection, Iterator
from typing import Any, get_origin

from awrax.base.keys import Section
from awrax.base.progress import log, warn_of
from awrax.settings import Settings
from awrax.settings.config import section_in
from awrax.settings.effects import FOR_OTHERS, Asked, Need, Readers

KeyPath = tuple[str, ...]
_SET_BY_A_STORED_FIT = "calibration.model"


def _declared(schema: Any, above: KeyPath) -> Iterator[tuple[KeyPath, Readers]]:
    """A `*` is any name that the user chooses."""
    for name, field in schema.model_fields.items():
        path, inner = (*above, name), section_in(field.annotation)
        own = next((mark for mark in field.metadata if isinstance(mark, dict)), None)
        more = tuple(mark for mark in field.metadata if isinstance(mark, Need))
        within = (*path, *["*"] * (get_origin(field.annotation) is dict))
        if own is None and not more and inner and (nested := list(_declared(inner, within))):
            yield from nested
        elif readers := own or schema.READERS:
            yield path, {command: (*needs, *more) for command, needs in readers.items()}


READERS = dict(_declared(Settings, ()))


def warn_of_idle_keys(
    settings: Settings, label: str, command: str, given: Collection[str] = ()
) -> list[str]:
    """Log a warning for each reason that keys are idle, and return the warnings.

    What is there for other commands gets one line of information in all. `given` names the keys
    that arguments from Python stand in for.
    """
    own = {path[0] for path, readers in READERS.items() if command in readers}
    expected = set(FOR_OTHERS.get(command, ()))
    idle: dict[str, list[str]] = {}
    for_others: list[str] = []
    for path, table in _keys_set(settings, ()):
        key, section, readers = ".".join(path), path[0], readers_of(path)
        if key in (*given, _SET_BY_A_STORED_FIT):
            continue
        asked = Asked(settings, given, path, table)
        if command in readers:
            unmet = (
                need.otherwise.format(settings)
                for need in readers[command]
                if not need.holds(asked)
            )
            reason = next(unmet, "")
        else:
            reason = f"in {command}, being read only by {', '.join(readers)}"
        if not reason:
            continue
        if section not in own:
            for_others.append(f"[{section}]")
        elif {section, key} & expected or (
            command == "evaluate" and list(readers) == ["calibrate"]
        ):
            for_others.append(key)
        else:
            idle.setdefault(reason, []).append(key)
    if for_others:
        log.info("%s: left for other commands: %s", label, ", ".join(dict.fromkeys(for_others)))
    warnings = [
        f"{label}: {', '.join(keys)} {'have' if keys[1:] else 'has'} no effect {reason}"
        for reason, keys in idle.items()
    ]
    warn_of(warnings)
    return warnings


def readers_of(path: KeyPath) -> Readers:
    """Those of the first row that matches a key, or none."""
    for pattern, readers in READERS.items():
        if len(pattern) == len(path) and all(
            wanted in ("*", part) for wanted, part in zip(pattern, path, strict=True)
        ):
            return readers
    return {}


def _keys_set(table: Section, above: KeyPath) -> Iterator[tuple[KeyPath, Section]]:
    """Each with the table that holds it. A key that is off or empty asks for nothing."""
    for name, value in table:
        path = (*above, name)
        if name not in table.model_fields_set or _is_off(value):
            continue
        if readers_of(path):
            yield path, table
        elif isinstance(value, Section):
            yield from _keys_set(value, path)
        elif isinstance(value, dict):
            for chosen, inner in value.items():
                yield from _keys_set(inner, (*path, chosen)) if isinstance(inner, Section) else ()


def _is_off(value: Any) -> bool:
    return value is None or value is False or value in ([], {})
