"""Turn what a user asks of a product into addresses and file names. Nothing is fetched here."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from string import Formatter
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from awrax.base.dates import month_end, typed_day
from awrax.base.errors import AwraxError, blaming
from awrax.catalog.download_keys import PLAIN_NAME, Download, Files
from awrax.catalog.products import unknown

FOUND = "{found}"
_PERIOD = {"year", "month", "start", "end"}
_POINT = {"latitude", "longitude"}
_OPTIONS = {"--start": _PERIOD, "--station": {"station"}, "--point": _POINT, "--email": {"email"}}


@dataclass(frozen=True)
class Selection:
    """The options of `awrax catalog download`, as they were typed."""

    start: str | None = None
    end: str | None = None
    variables: Sequence[str] = ()
    stations: Sequence[str] = ()
    points: Sequence[str] = ()
    email: str | None = None
    mirror: str | None = None


@dataclass(frozen=True)
class Wanted:
    """One file."""

    name: str
    url: str
    """It still holds `FOUND` if there is a lookup."""
    lookup_url: str | None
    identity: str
    """What it is, whichever mirror serves it and whoever asks."""
    checksum: str | None
    last_day: date | None
    """The last day that is asked of it."""
    family: Files


def options_of(family: Files) -> list[str]:
    """The options that a family of files needs."""
    return [option for option, fields in _OPTIONS.items() if fields & family.fields]


def wanted_files(label: str, download: Download, selection: Selection) -> list[Wanted]:
    """Every file of a selection. A fault in the selection is an error."""
    mirror = selection.mirror
    if mirror is not None and not re.fullmatch(r"https?://[^/?#\s]+(/[^?#\s]*)?", mirror):
        raise AwraxError(f"--mirror {mirror}: should be like https://host or https://host/folder")
    if selection.email and not re.fullmatch(r"[^@\s]+@[^@\s]+", selection.email):
        raise AwraxError(f"--email {selection.email}: is not an email address")
    variables = _variables(label, download, selection.variables)
    files: dict[str, Wanted] = {}
    for family in _families(label, download, selection, variables):
        for values, last_day in _fillings(label, family, selection, variables):
            with blaming(label, "the entry's address or name cannot be filled in"):
                file = _wanted(family, values, last_day, download.checksums, mirror)
            if not re.fullmatch(PLAIN_NAME, file.name):
                raise AwraxError(f"{label}: {file.name!r} is not a plain file name")
            if files.setdefault(file.name.lower(), file).identity != file.identity:
                raise AwraxError(
                    f"{label}: two files are both named {file.name}; "
                    "give the entry's files a name that tells them apart"
                )
    return list(files.values())


def _variables(label: str, download: Download, asked: Sequence[str]) -> set[str]:
    if asked and not download.choices:
        raise AwraxError(f"{label}: takes no --variable")
    ours = {v.lower(): k for each in download.files for k, v in each.variables.items()}
    ours |= {name.lower(): name for name in download.choices}
    for name in (each for each in asked if each.lower() not in ours):
        raise AwraxError(f"{label}: {unknown('variable', name, download.choices)}")
    return {ours[name.lower()] for name in asked} or set(download.variables or download.choices)


def _families(
    label: str, download: Download, selection: Selection, variables: set[str]
) -> list[Files]:
    """Those for the chosen variables, and for the kinds of place that are given."""
    values = selection.start, selection.stations, selection.points, selection.email
    given = {option for option, value in zip(_OPTIONS, values, strict=True) if value}
    chosen = [
        each for each in download.files if not each.variables or variables & {*each.variables}
    ]
    taken = {option for each in chosen for option in options_of(each)}
    if "--start" not in taken and (selection.start or selection.end):
        raise AwraxError(f"{label}: comes as a whole record; leave out --start and --end")
    if idle := given - taken:
        raise AwraxError(f"{label}: takes no {min(idle)}")
    places = taken & {"--station", "--point"}
    if places and not places & given:
        raise AwraxError(f"{label}: needs {' or '.join(sorted(places, reverse=True))}")
    chosen = [each for each in chosen if places.intersection(options_of(each)) <= given]
    if lacking := {option for each in chosen for option in options_of(each)} - given:
        raise AwraxError(f"{label}: needs {' and '.join(sorted(lacking, reverse=True))}")
    return chosen


def _fillings(
    label: str, family: Files, selection: Selection, variables: set[str]
) -> Iterator[tuple[dict[str, Any], date | None]]:
    needs = options_of(family)
    axes: list[list[dict[str, Any]]] = [
        [{"station": _station(each)} for each in selection.stations if "--station" in needs],
        list(map(_point, selection.points)) if "--point" in needs else [],
        list(_spans(label, family, selection)) if "--start" in needs else [],
        [{"variable": v} for k, v in family.variables.items() if k in variables],
    ]
    for parts in product(*filter(None, axes)):
        values = {key: value for part in parts for key, value in part.items()}
        yield values | {"email": selection.email}, values.get("end")


def _spans(label: str, family: Files, selection: Selection) -> Iterator[dict[str, Any]]:
    """The period, cut into years or months where the files are."""
    today = date.today()
    earliest = date(family.first or 1, 1, 1)
    latest = date(family.last, 12, 31) if family.last else today
    start = typed_day("--start", selection.start or "", last=False)
    end = typed_day("--end", selection.end, last=True) if selection.end else max(start, latest)
    if end < start:
        raise AwraxError(f"--end {end} is before --start {start}")
    if not family.last and start <= today and end.year == today.year:
        end = min(end, today)
    if start < earliest or end > latest:
        what = f"{' and '.join(family.variables)} " if 0 < len(family.variables) < 3 else ""
        span = f"from {earliest} " * bool(family.first) + f"to {latest}"
        raise AwraxError(f"{label}: has {what}{span}, and not {start if start < earliest else end}")
    if "year" not in family.fields:
        yield {"start": start, "end": end}
        return
    months = [(m, m) for m in range(1, 13)] if "month" in family.fields else [(1, 12)]
    for year, (first, last) in product(range(start.year, end.year + 1), months):
        opens, closes = max(start, date(year, first, 1)), min(end, month_end(year, last))
        if opens <= closes:
            yield {"year": year, "month": first, "start": opens, "end": closes}


def _station(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", text):
        raise AwraxError(f"--station {text}: an id holds only letters, digits, '.', '_' and '-'")
    return text


def _point(text: str) -> dict[str, Any]:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        latitude = longitude = float("nan")
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise AwraxError(f"--point {text}: should be LATITUDE,LONGITUDE, such as -35.3,149.1")
    return {"latitude": latitude, "longitude": longitude}


def _wanted(
    family: Files,
    values: dict[str, Any],
    last_day: date | None,
    checksums: Mapping[str, str],
    mirror: str | None,
) -> Wanted:
    templates = [family.url, *([family.lookup.url] if family.lookup else [])]
    url, *lookup = (_mirrored(_address(each, values), mirror) for each in templates)
    identity = " ".join(_address(each, values | {"email": ""}) for each in templates)
    name = (
        family.name.format_map(values)
        if family.name
        else unquote(urlsplit(url).path.rpartition("/")[2])
    ).replace(" ", "_")
    checksum = checksums.get(name, "").lower() or None
    return Wanted(name, url, next(iter(lookup), None), identity, checksum, last_day, family)


def _address(template: str, values: Mapping[str, Any]) -> str:
    address = ""
    for literal, field, spec, _ in Formatter().parse(template):
        address += literal
        if field == "found":
            address += FOUND
        elif field:
            # A date's format may spell out folders, as in {start:%Y/%m}.
            safe = "/:" if isinstance(values[field], date) else "@"
            address += quote(format(values[field], spec or ""), safe=safe)
    return address


def _mirrored(url: str, mirror: str | None) -> str:
    return f"{mirror.rstrip('/')}/{url.split('/', 3)[3]}" if mirror else url
