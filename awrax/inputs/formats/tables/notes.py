"""Units that a table's notes state."""

import re
from collections.abc import Iterator

from awrax.inputs.unit_words import everyday_unit

_LONGEST_UNIT = 6  # words
_FLOW = re.compile(r"flow|discharge|runoff|\bq\b")
_OTHER = re.compile(r"rain|precip|evap|\bp?et\b|stage|level|height|storage|capacity|pump")
_OF_FLOW = re.compile(r"(?:m3|ft3|[MG]?L|acre_foot|mm|inch) (?:s|h|d)-1|ML|GL|mm")
# What comes before a unit that is not that of the values: an amount, or their history.
_ASIDE = re.compile(
    r"(?:(?<![\d/.-])\d+(?:[.,]\d+)?|\bnot(?: in)?)[ (\[]*$"
    r"|(?:\b(?:converted|derived|computed|calculated) from|\boriginal\w*)(?:(?!\b(?:in)?to\b).)*$"
)
_DEFINED = re.compile(r"^[#\d\s-]*(\w+) *[=:](.*)", re.MULTILINE)


def flow_units_in(notes: str) -> list[str]:
    """The units that some notes say flow is in."""
    units = []
    for line in notes.lower().splitlines():
        start = 0
        for unit, first, stop in _units_in(line):
            before, start = line[start:first][-200:], stop
            subject = before if _FLOW.search(before) or _OTHER.search(before) else line[:stop]
            if _ASIDE.search(before) or _is_of_another(subject[-200:]):
                continue
            # A bare mm or ML is too common a word to stand alone.
            is_rate = unit.endswith("-1")
            if _OF_FLOW.fullmatch(unit) and (is_rate or _FLOW.search(before) or "unit" in before):
                units.append(unit if is_rate else f"{unit} d-1")
    return list(dict.fromkeys(units))


def defined_units(notes: str) -> dict[str, str]:
    """By column, from notes such as `TX = Maximum temperature (in 0.1 degC)`."""
    defined = (
        (name, re.findall(r"(?:\bin |\()([^();]+)", text)) for name, text in _DEFINED.findall(notes)
    )
    return {
        name: each.strip() for name, said in defined for each in said[:1] if everyday_unit(each)
    }


def _units_in(line: str) -> Iterator[tuple[str, int, int]]:
    """The longest runs of words that are units, with where each starts and stops."""
    words, end = [each.span() for each in re.finditer(r"[^\s(),;:=\[\]]+", line)], 0
    for at, (first, _) in enumerate(words):
        if first < end or line[first].isdigit() or line.startswith("in ", first):
            continue
        for _, stop in reversed(words[at : at + _LONGEST_UNIT]):
            text = line[first:stop].rstrip(".")
            if not re.search(r"[(\[]| (?:in|m)$", text) and (unit := everyday_unit(text)):
                yield unit, first, (end := stop)
                break


def _is_of_another(text: str) -> bool:
    """Whether the last quantity that some text names is not flow."""
    flow, other = (max((m.end() for m in k.finditer(text)), default=0) for k in (_FLOW, _OTHER))
    return other > flow
