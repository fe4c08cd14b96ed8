"""Write the reference pages from the declarations: `python docs/generate.py`."""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

from pydantic import BaseModel

from awrax.catalog.describe import downloads, facts, kind_of, variable_rows
from awrax.catalog.entry import Product
from awrax.catalog.products import shipped_products
from awrax.inputs.grids.ranges import range_text
from awrax.inputs.names import spellings
from awrax.settings import Settings
from awrax.settings.config import section_in
from awrax_kernels import LandModel
from awrax_kernels.awral.parameters import PARAMETERS, defaults_in_use
from awrax_kernels.awral.physics import OPTIONS, PHYSICS, physics_named
from awrax_kernels.awral.variables import LANDSCAPE, OPTIONAL_LANDSCAPE, OUTPUTS, STATES
from awrax_kernels.core.variables import Variable
from awrax_kernels.models import MODELS
from awrax_kernels.routing.variables import RIVER_OUTPUTS
from awrax_kernels.weather.variables import FORCING

NOTE = "<!-- Written by docs/generate.py. Edit the declarations, not this page. -->\n"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def meaning(variable: Variable) -> str:
    needs = " or ".join(OPTIONS[each] for each in variable.needs)
    return variable.description + (f". Needs {needs}." if needs else "")


def inputs(variables: dict[str, Variable]) -> str:
    return table(
        ["name", "unit", "meaning", "feasible range", "also read as"],
        (
            [f"`{name}`", v.unit, meaning(v), range_text(v), ", ".join(spellings(name)[1:])]
            for name, v in variables.items()
        ),
    )


def reference() -> str:
    v5, v6 = (defaults_in_use(physics_named(name, OPTIONS)) for name in ("v5", "v6"))
    parameters = table(
        ["name", "unit", "meaning", "feasible range", "v5", "v6"],
        (
            [f"`{k}`", v.unit, meaning(v), range_text(v), f"{v5[k]:.4g}", f"{v6[k]:.4g}"]
            for k, v in PARAMETERS.items()
        ),
    )
    outputs = table(
        ["name", "unit", "meaning", "over a month or year"],
        ([f"`{name}`", v.unit, meaning(v), v.over_time] for name, v in OUTPUTS.items()),
    )
    of_rivers = table(
        ["name", "unit", "meaning"],
        ([f"`{name}`", v.unit, meaning(v)] for name, v in RIVER_OUTPUTS.items()),
    )
    return (
        f"{NOTE}# Variables\n\nLook here for the name, unit and meaning of everything that the "
        "model writes or reads. A value outside its feasible range is refused.\n\n## Outputs\n\n"
        "List those that you want in `output.variables`. Each is a mean, weighted by area, over a "
        "cell's two hydrological response units (HRUs), unless its name ends in `_sr` for the "
        "shallow-rooted one or `_dr` for the deep-rooted. A day's record holds its fluxes, and the "
        "stores at its end."
        f"\n\n{outputs}\nA [routed run](../tasks/routing.md#outputs) has these too. They are means "
        "over a month or year."
        f"\n\n{of_rivers}\n## Forcing\n\n{inputs(FORCING)}\n## Landscape\n\n{inputs(LANDSCAPE)}\n"
        f"These are read only by the options that use them.\n\n{inputs(OPTIONAL_LANDSCAPE)}\n"
        f"## States\n\n{inputs(STATES)}\n## Parameters\n\n"
        f"The values of those that need an option are our own round figures.\n\n{parameters}"
        f"\n## Processes that a network can revise\n\n{processes()}"
        + "".join(other_model(model) for name, model in MODELS.items() if name not in PHYSICS)
    )


def processes() -> str:
    rows = (
        [model.title, f"`{name}`", each.description, ", ".join(f"`{k}`" for k in each.inputs)]
        for model in {model.title: model for model in MODELS.values()}.values()
        for name, each in model.PROCESSES.items()
    )
    return table(["model", "process", "flux", "its own inputs"], rows)


def other_model(model: LandModel) -> str:
    bounds = model.search_space()[0]
    parameters = table(
        ["parameter", "unit", "meaning", "feasible range", "default", "bounds of a fit"],
        (
            [
                f"`{k}`",
                v.unit,
                meaning(v),
                range_text(v),
                f"{v.default:g}",
                "{:g} to {:g}".format(*bounds[k]),
            ]
            for k, v in model.parameters.items()
        ),
    )
    shown = (v for k, v in model.outputs.items() if not re.search(r"_([2-9]|\d\d)$", k))
    outputs = table(
        ["output", "unit", "meaning"], ([f"`{v.name}`", v.unit, meaning(v)] for v in shown)
    )
    return f"\n## {model.title}\n\n{parameters}\n{outputs}"


def config() -> str:
    page = (
        f"{NOTE}# Config keys\n\nA config is the TOML file that describes a job, as in "
        "[A first run](../tutorials/first-run.md). Each heading here is one of its sections, and "
        "most jobs need only a few keys.\n\n"
        "Paths are relative to the config file. `--set section.key=value` "
        "overrides a key, with a value in TOML or plain text. An unknown key is an error.\n"
    )
    return page + "".join(section(name, type(values)) for name, values in Settings())


def products() -> str:
    entries = shipped_products()
    rows = (
        [f"[`{name}`](#{name})", each.title, kind_of(each), "yes" if downloads(each) else "no"]
        for name, each in entries.items()
    )
    return (
        f"{NOTE}# Data products\n\nawrax recognises the files of these products as they come. "
        "[Getting data](../tasks/catalog.md) says how to download one, and how to "
        f"add your own.\n\n{table(['name', 'product', 'files', 'download'], rows)}"
    ) + "".join(product(*pair) for pair in entries.items())


def product(name: str, entry: Product) -> str:
    about = "".join(
        f"- **{heading}:** {f'`{text}`' if text.startswith('awrax ') else plain(text)}\n"
        for heading, text in facts(name, entry)
    )
    rows = ([f"`{theirs}`", f"`{ours}`", unit] for theirs, ours, unit in variable_rows(entry))
    names = table(["in its files", "read as", "unit"], rows)
    return f"\n## {name}\n\n{entry.title}\n\n{about}\n{names}"


def plain(text: str) -> str:
    """Markdown would take `<name>` for a tag, outside code."""
    return re.sub(r"`[^`]*`|<", lambda found: "&lt;" if found[0] == "<" else found[0], text)


def entry_keys() -> str:
    return (
        f"{NOTE}# Keys of a catalog entry\n\nAn entry is a TOML file that teaches awrax to read "
        "and download a data product. [Getting data](../tasks/catalog.md#adding-a-product) has an "
        "example. An unknown key is an error. `[[tables]]` and `[[download.files]]` may be "
        "repeated. Patterns are Python regular expressions. A variable may be given as its `means` "
        "alone, and a fact as its `pattern` alone.\n"
    ) + section("", Product)


@cache
def docstrings(kind: type[BaseModel]) -> dict[str, str]:
    """Those of its keys. pydantic could find them, but would do so at every start-up."""
    found = {}
    for each in reversed(kind.__mro__[: kind.__mro__.index(BaseModel)]):
        try:
            (definition,) = ast.parse(inspect.getsource(each)).body
        except OSError:  # it was made by `create_model`
            continue
        for key, after in pairwise(definition.body):
            if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[key.target.id] = after.value.value
    return found


def section(name: str, kind: type[BaseModel]) -> str:
    """A table of keys, then one for each table that has keys of its own."""
    rows, inner = [], ""
    for key, field in kind.model_fields.items():
        nested = section_in(field.annotation)
        if nested and nested.__doc__:
            inner += section(f"{name}.{key}".lstrip("."), nested)
        unset = nested or field.is_required() or field.default in (None, [], {})
        default = "" if unset else f"`{json.dumps(field.default, default=str)}`"
        said = field.description or docstrings(kind).get(key, "")
        rows.append([f"`{key}`", default, " ".join(said.split())])
    about = " ".join((kind.__doc__ or "").split())
    heading = f"[{name}]" if name else "At the top"
    return f"\n## {heading}\n\n{about}\n\n{table(['key', 'default', 'meaning'], rows)}{inner}"


PAGES = {
    "reference/variables.md": reference,
    "reference/config.md": config,
    "reference/products.md": products,
    "reference/entries.md": entry_keys,
}

if __name__ == "__main__":
    for name, write in PAGES.items():
        (Path(__file__).parent / name).write_text(write(), "utf-8")
