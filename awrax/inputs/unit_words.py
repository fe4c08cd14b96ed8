"""Units as people write them, respelled for UDUNITS."""

import re
from collections.abc import Mapping
from functools import lru_cache


def by_word(words: Mapping[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, listed in words.items() for word in listed.split()}


# In lower case. To a hydrologist, ml is never a millilitre.
_WORDS = by_word({
    "mm": "mm millimeter millimetre", "cm": "cm centimeter centimetre", "m": "m meter metre",
    "km": "km kilometer kilometre", "inch": "in inch inche", "ft": "ft foot feet",
    "mile": "mi mile", "hectare": "ha hectare", "acre_foot": "af acft", "L": "l liter litre",
    "ML": "ml megaliter megalitre", "GL": "gl gigaliter gigalitre", "kg": "kg", "J": "j",
    "kJ": "kj", "MJ": "mj", "W": "w", "kW": "kw", "W h": "wh", "kW h": "kwh",
    "s": "s sec second seg", "min": "min minute", "h": "h hr hour",
    "d": "d dy day jour dia día tag",
})  # fmt: skip
# Whole units, without their spaces.
_PHRASES = by_word({
    "m3 s-1": "m3s m3sec cumec cumecs cms cubicmeterpersecond cubicmetrepersecond",
    "ft3 s-1": "cfs cusec cusecs", "L s-1": "ls lps", "ML d-1": "mld", "mm d-1": "mmd mmday mm/j",
    "m": "mahd masl mnap", "hm3": "hm3 mcm mm3", "km2": "sqkm", "mile2": "sqmi",
    "MJ m-2": "mj/mm mjm2", "km h-1": "kmh kph", "mile h-1": "mph mp/h", "knot": "kn knot knots",
    "Pa": "pa", "hPa": "hpa mb mbar", "kPa": "kpa", "percent": "% percent pct perc",
    "degC": "c celsius celcius centigrade gradc ℃", "degF": "f fahrenheit",
    "K": "k kelvin kelvins", "degree": "° deg degree degrees", "m km-1": "‰ permille permil",
    "1000 ft3 s-1": "kcfs", "1e6 gallon d-1": "mgd", "1000 acre_foot": "taf", "km3": "bcm",
})  # fmt: skip
_PLAIN = str.maketrans("²³¹\N{MINUS SIGN}\N{SUPERSCRIPT MINUS}_·\u00a0()[]", "231--       ", "^*")
_REWRITES = (
    (r"^in (?=[^/]*[^/ ]$|\S*\w/)| ?(?:/|per) ?(?:time ?)?step$| of water.*| w\.?e\.?$", ""),
    (r"^(?:deg(?:ree)?s?\.?|[°ºo˚]) ?(?=[cfk]$|cel|cent|fahr|kelv)", ""),
    (r" (?:per|a) ", "/"),
    (r"\bac(?:re)?[- ]?f(?:ee|oo)?t", "af"),
    (r"\b(?:cubic ?|cu[. ] ?)([a-z]+)", r"\g<1>3"),
    (r"\b(?:square |sq\.? )([a-z]+)", r"\g<1>2"),
    (r"\b(k?w)[ -]?hr?\b(?!-1)", r"\1h"),
    (r"(?<![\d-])\b(\d+) (?=h|min)", r"\1"),
    (r"\b(mm|ml|m|km|kg|[mk]?j|w)(?=(?:m|s|h|d|day)-\d)|(?<=\d)\.?(?=[a-z]+-\d)", r"\1 "),
)
_TOKEN = re.compile(r"(\d*)([^\d-]+)(-?\d)?")
_FACTORS = {"tenth": 0.1, "hundredth": 0.01, "thousand": 1e3, "million": 1e6, "mio": 1e6}
# Rain and temperature that are kept as whole numbers. UDUNITS would take mm*10 for centimetres.
_IN_PARTS = re.compile(r"1/(100?) ?(\D.*)|(mm|(?:deg\w*\.?|[°º])? ?[cfk]) ?[*x\u00d7/] ?(100?)")
_FACTOR = re.compile(
    rf"[(\[ x\u00d7]*(?:in )?"
    rf"(?:({'|'.join(_FACTORS)})s?|10(?:\^|\*\*)(-?\d)|(\d*\.\d+|10+|1e-?\d+))"
    r"(?: of(?: an?)?)?[ _*]*(?=[^\d.])"
)
_PER_PERIOD = re.compile(
    r"(.+?)(?: ?/ ?| per | (?=\w+-1$))(?:(mo|mon|mth|month)|a|y|yr|year|annum)(?:-1)?"
)
_TOO_COMMON = {"s", "min", "h", "d", "L", "J", "W"}  # alone, these are words or initials


@lru_cache(maxsize=4096)
def everyday_unit(written: str) -> str | None:
    """As UDUNITS spells it, if it is one that hydrologists' files often have."""
    text, factor = written.lower()[:100], ""
    if found := _IN_PARTS.fullmatch(text):
        text, factor = found[2] or found[3], f"{1 / int(found[1] or found[4])} "
    elif found := _FACTOR.match(text):
        value = _FACTORS.get(found[1]) or float(found[3] or f"1e{found[2]}")
        text, factor = text[found.end() :], f"{value:g} "
    text = " ".join(text.translate(_PLAIN).split())
    if found := _PER_PERIOD.fullmatch(text):
        amount = everyday_unit(found[1])
        return amount and f"{factor}{amount} {'month' if found[2] else 'year'}-1"
    for pattern, replacement in () if text in _PHRASES else _REWRITES:
        text = re.sub(pattern, replacement, text)
    unit = _PHRASES.get(text.replace(" ", "")) or _product(text)
    return factor + unit if unit and unit not in _TOO_COMMON else None


def _product(text: str) -> str:
    """Of words that each may have a power, and divide after a slash."""
    terms = []
    for below, part in enumerate(text.split("/")):
        for found in map(_TOKEN.fullmatch, part.split() or [""]):
            word = found and (_WORDS.get(found[2]) or _WORDS.get(found[2].removesuffix("s")))
            if not (found and word) or (found[1] and not below):
                return ""
            power = -abs(int(found[3] or 1)) if below else int(found[3] or 1)
            terms.append((f"({found[1]} {word})" if found[1] else word) + f"{power}" * (power != 1))
    return " ".join(terms)
