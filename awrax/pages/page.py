"""One HTML page, with its figures embedded and all text escaped."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from awrax.base.atomic import replacing
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.weather.derivation import DERIVED_KEY

WIDTH = 11  # inches
_SIGNATURE = b'<meta name="generator" content="awrax">'
_NO_GLYPH, _NO_SCRIPT = r"Glyph (\d+) .* missing from", "Matplotlib currently does not support"


class Section(NamedTuple):
    heading: str
    text: str
    figure: Figure | None = None
    table: Sequence[Sequence[str]] = ()
    """Rows of text, the first of which is the header."""
    warnings: Sequence[str] = ()


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only once pyplot has been used."""
        with _noting_missing_letters():
            return _image(self, dpi=100)


def new_figure(
    rows: int, columns: int, height: float, width: float = WIDTH, **options: Any
) -> tuple[Figure, Any]:
    """A figure as wide as the page, that leaves pyplot's global state alone."""
    figure = _ShownFigure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def require_free(path: Path, overwrite: bool) -> None:
    """Refuse to replace a page unless asked, and then only one of ours."""
    if not path.exists():
        return
    if not path.is_file() or _SIGNATURE not in path.read_bytes()[:500]:
        raise AwraxError(f"{path}: exists and is not an awrax report, so it is left alone; move it")
    if not overwrite:
        raise AwraxError(f"{path}: already exists; replace it with --overwrite")


def literal(text: object) -> str:
    """Users' text for a figure, where matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def inputs_notice(titled: Any) -> str:
    """The inputs' own titles, from a result or its attributes. They say what is synthetic.

    Any weather that was derived is named after them.
    """
    attrs = getattr(titled, "attrs", titled)
    keys = {"landscape_title": "Landscape", "forcing_title": "Forcing", DERIVED_KEY: "Derived"}
    return " ".join(f"{label}: {attrs[key]}." for key, label in keys.items() if key in attrs)


def render_page(title: str, sections: Sequence[Section], notice: str = "") -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["png"] = _png
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    with _noting_missing_letters():
        return template.render(
            title=title, sections=sections, notice=notice, version=version("awrax")
        )


def write_page(path: Path, title: str, sections: Sequence[Section], notice: str = "") -> None:
    page = render_page(title, sections, notice)
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8")


def _png(figure: Figure) -> str:
    return base64.b64encode(_image(figure, dpi=120)).decode()


def _image(figure: Figure, dpi: int) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi)
    return image.getvalue()


@contextmanager
def _noting_missing_letters() -> Iterator[None]:
    """matplotlib warns of each letter, each time that it is measured or drawn."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH)
        yield
    letters: dict[str, None] = {}
    for each in caught:
        if found := re.match(_NO_GLYPH, str(each.message)):
            letters[chr(int(found[1]))] = None
        elif not re.match(_NO_SCRIPT, str(each.message)):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if letters:
        log.warning(
            "the figures' font lacks some letters, such as %s, and shows boxes for them; tables "
            "have the names in full",
            "".join(each for each in list(letters)[:10] if each.isprintable()),
        )
