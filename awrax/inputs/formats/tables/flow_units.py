"""Units of flow, as they are written in words and in notes."""

import re

_CUBIC = r"cu(?:bic|\.)? ?"
_AMOUNTS = {
    "m3": rf"m3|{_CUBIC}(?:met(?:re|er)s?|m)",
    "ft3": rf"ft3|{_CUBIC}(?:feet|foot|ft)",
    "ML": r"ml|megalit(?:re|er)s?",
    "GL": r"gl|gigalit(?:re|er)s?",
    "L": r"l|lit(?:re|er)s?",
    "acre_foot": r"ac(?:re)?[- ]?(?:feet|foot|ft)",
    "mm": r"mm|millimet(?:re|er)s?",
    "inch": r"inch(?:es)?|in(?= ?/)",
}
_TIMES = {"s": r"s|secs?|seconds?", "h": r"h|hr|hour", "d": r"d|day"}
_WORDS = {"m3 s-1": r"cumecs?|m3s", "ft3 s-1": r"cfs|cusecs?"}
_DAILY_TOTALS = ("ML", "GL", "mm")


def _any_of(patterns: dict[str, str]) -> str:
    return "|".join(patterns.values())


_UNIT = re.compile(
    rf"(?<![a-z\d/])(?:(?P<word>{_any_of(_WORDS)})|(?P<amount>{_any_of(_AMOUNTS)})"
    rf"(?:(?: ?/ ?| per | a )(?P<per>{_any_of(_TIMES)})|[ .·]?(?P<inverse>{_any_of(_TIMES)})-1)?)"
    r"(?![a-z\d]| ?/| per | km-2)"
)
_TYPOGRAPHY = str.maketrans(
    "²³¹\N{MINUS SIGN}\N{SUPERSCRIPT MINUS}_\N{NO-BREAK SPACE}", "231--  ", "^*"
)
_FLOW = re.compile(r"flow|discharge|runoff|\bq\b")
_OTHER = re.compile(r"rain|precip|evap|\bp?et\b|stage|level|height|storage|capacity|pump")
# What comes before a unit that is not that of the values: an amount, or their history.
_ASIDE = re.compile(
    r"(?:(?<![\d/.-])\d+(?:[.,]\d+)?|(?:thousand|million)s?(?: of)?|\bnot(?: in)?)[ (\[]*$"
    r"|(?:\b(?:converted|derived|computed|calculated) from|\boriginal\w*)(?:(?!\b(?:in)?to\b).)*$"
)


def flow_unit_named(written: str) -> str | None:
    """As UDUNITS spells it, for text such as `cubic feet per second` that is only a unit."""
    found = _UNIT.fullmatch(_tidy(written).strip())
    return _spelled(found) if found else None


def flow_units_in(notes: str) -> list[str]:
    """The units that some notes say flow is in."""
    units = []
    for line in _tidy(notes).splitlines():
        start = 0
        for found in _UNIT.finditer(line):
            before, start = line[start : found.start()][-200:], found.end()
            subject = before if _FLOW.search(before) or _OTHER.search(before) else line[:start]
            if _ASIDE.search(before) or _is_of_another(subject[-200:]):
                continue
            # A bare mm or ML is too common a word to stand alone.
            rate = found["word"] or found["per"] or found["inverse"]
            if (rate or _FLOW.search(before) or "unit" in before) and (unit := _spelled(found)):
                units.append(unit)
    return list(dict.fromkeys(units))


def _is_of_another(text: str) -> bool:
    """Whether the last quantity that some text names is not flow."""
    flow, other = (max((m.end() for m in k.finditer(text)), default=0) for k in (_FLOW, _OTHER))
    return other > flow


def _tidy(text: str) -> str:
    return re.sub(r"[ \t]+", " ", text.lower().translate(_TYPOGRAPHY))


def _spelled(found: re.Match[str]) -> str | None:
    def key(patterns: dict[str, str], text: str) -> str:
        return next((k for k, each in patterns.items() if re.fullmatch(each, text)), "inch")

    if found["word"]:
        return key(_WORDS, found["word"])
    amount, time = key(_AMOUNTS, found["amount"]), found["per"] or found["inverse"]
    if time:
        return f"{amount} {key(_TIMES, time)}-1"
    return f"{amount} d-1" if amount in _DAILY_TOTALS else None
