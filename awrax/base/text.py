"""Every text file is decoded here."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log

LARGEST_SETTINGS_FILE = 16 * 2**20  # bytes
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WORKBOOK_OPENINGS = {
    b"PK\x03\x04": "is a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook; save the sheet as CSV",
}
ONLY_AS_FORCING = "is GRIB, which serves only as forcing or runoff; convert it to netCDF"
_NOT_TEXT = WORKBOOK_OPENINGS | {
    b"GRIB": ONLY_AS_FORCING,
    b"\x1f\x8b": "is compressed with gzip; unpack it",
    b"PAR1": "is Parquet; save it as CSV",
    b"\x89HDF": "is netCDF or HDF5, where text is expected",
}
_USUAL_CODE_PAGE = "cp1252"
_TOML_HINTS = {
    "[\u2018\u2019\u201c\u201d]": "use straight quotes",
    r'"[^"]*\\': "write paths with /, or in single quotes",
    r"=\s*-?\d+,\d": "write numbers with a decimal point, and no commas",
    r"=\s*\d+[/.-]\d+[/.-]\d": "write dates as YYYY-MM-DD",
}


def read_text(
    path: Path, largest: int = LARGEST_SETTINGS_FILE, code_page: str | None = None
) -> str:
    """Unicode where it is that, or else a code page, with any line ending."""
    with blaming(path, "cannot be read"), path.open("rb") as file:
        raw = b"" if (is_over := path.stat().st_size > largest) else file.read(largest + 1)
    if is_over or len(raw) > largest:  # a pipe or a device has no size
        raise too_large(path, largest)
    for opening in filter(raw.startswith, _NOT_TEXT):
        raise AwraxError(f"{path}: {_NOT_TEXT[opening]}")
    text = _decoded(path, raw, code_page).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise AwraxError(f"{path}: is not text, or is damaged: line {line} holds a zero byte")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def too_large(path: Path, largest: int) -> AwraxError:
    return AwraxError(f"{path}: is over {largest // 2**20} MiB, too large for a file of its kind")


def _decoded(path: Path, raw: bytes, code_page: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    marked = marked or _unmarked_utf16(raw[:400])
    try:
        return raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    if marked or (not code_page and re.search(rb"[\xc2-\xdf][\x80-\xbf]", raw[: 2**20])):
        raise AwraxError(
            f"{path}: line {line} is not {(marked or 'utf-8').upper().removesuffix('-SIG')} text, "
            "though other parts seem to be; save it as UTF-8 or, for a table, set inputs.encoding"
        )
    with blaming(path, f"line {line} is neither UTF-8 nor {code_page or _USUAL_CODE_PAGE} text"):
        text = raw.decode(code_page or _USUAL_CODE_PAGE)
    if not code_page:
        log.warning(
            "%s: line %d is not UTF-8, so the file is read as Windows-1252; if names look wrong, "
            "save it as UTF-8 or, for a table, set inputs.encoding",
            path,
            line,
        )
    return text


def _unmarked_utf16(opening: bytes) -> str | None:
    """In mostly Latin text, every second byte is zero."""
    even, odd = opening[::2].count(0), opening[1::2].count(0)
    if max(even, odd) <= len(opening) / 4 or min(even, odd) > len(opening) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    with blaming(path, "is not valid TOML"):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            line = text.split("\n")[int(place[1]) - 1].strip()[:100] if place else ""
            hints = (hint for sign, hint in _TOML_HINTS.items() if re.search(sign, line))
            about = "".join(
                f"; {each}" for each in (line and f"found {line!r}", next(hints, "")) if each
            )
            raise AwraxError(f"{path}: is not valid TOML ({error}){about}") from None


def read_json(path: Path) -> Any:
    """JSON in which no key is repeated."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result:
                raise AwraxError(f"{path}: {key!r} is given twice")
            result[key] = value
        return result

    text = read_text(path)
    with blaming(path, "is not valid JSON"):
        return json.loads(text, object_pairs_hook=unique)
