"""Remedies, as lines for the config. One for a value is offered only if applying it works."""

import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.grids.packing import is_likely_marker
from awrax.inputs.units import Conversion, conversion_from
from awrax.settings.inputs.variables import NAMEABLE, Naming
from awrax_kernels._ranges import infeasible
from awrax_kernels.core.variables import Variable

# For each of the model's units: those that files mistake for it, the least of any value, and
# between what the largest of a sample lies.
_MISTAKEN = {
    "degC": (("K", "degC", "degF", "0.1 degC"), -75, (-45, 57)),
    "MJ m-2 d-1": (("W m-2", "J cm-2", "kJ m-2", "J m-2"), -50, (5, 52)),
    "mm d-1": (("mm",), -5, (0, 2000)),
    "Pa": (("Pa",), 0, (150, 8000)),
}


def likely_cause(declared: Variable, values: np.ndarray, conversion: Conversion) -> str:
    """Advice on some values with impossible ones among them, which `conversion` made."""
    values = values[~np.isnan(values)].astype(float)
    written, bad = (values - conversion.offset) / conversion.scale, infeasible(values, declared)
    first, name, distinct = written[bad][0], declared.name, len(np.unique(written[bad]))
    is_alone = distinct == 1 and not bad.all()
    if is_likely_marker(first) or (is_alone and bad.sum() > 1):
        return (
            f"the file's {first:g} looks like a mark for missing values, so declare it as the "
            f"_FillValue, or in [inputs.variables] as {name}.missing = {first:g}"
        )
    units, least, (low, high) = _MISTAKEN.get(declared.unit, ((), 0, (0, 0)))
    for unit in () if is_alone or name == "pet" else units:
        mended = conversion_from(unit, declared).apply(written)
        if least <= mended.min() and low <= mended.max() <= min(high, declared.high):
            return (
                f"the file's {first:g} looks like {'Kelvin' if unit == 'K' else unit}; if so, say "
                f'so in the file, or in [inputs.variables] as {name}.unit = "{unit}"'
            )
    return "correct it, or check the file's units and its _FillValue"


def likely_rate(name: str, written: np.ndarray) -> str:
    """Advice on steps that each hold more radiation than a day can."""
    if 150 < np.nanmax(written) < 1500:
        return f'it looks like W m-2; if so, say so in [inputs.variables] as {name}.unit = "W m-2"'
    return "state its true unit in its header"


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def mending(stated: Mapping[str, Naming], name: str, line: str) -> str:
    """A quantity's entry, with one more key."""
    given = stated.get(name, Naming()).model_dump(exclude_defaults=True)
    kept = [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in given.items() if k not in line]
    return f"\n[inputs.variables]\n{name} = {{ {', '.join([*kept, line])} }}"


def naming_lines(names: Iterable[str], guesses: Mapping[str, str | None] = {}) -> str:
    lines = (f"{name} = {quoted(guesses.get(name) or 'NAME')}" for name in names)
    return "\n".join(["", "[inputs.variables]", *lines])


def only(label: str, name: str, found: Sequence[str]) -> str | None:
    """The one of some columns or variables, if there is any."""
    if len(found) > 1:
        raise AwraxError(
            f"{label}: both {found[0]!r} and {found[1]!r} could be {name}; keep one"
            + f", or name it:{naming_lines([name], {name: found[0]})}" * (name in NAMEABLE)
        )
    return next(iter(found), None)
