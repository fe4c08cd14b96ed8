"""`awrax convert`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import awrax
from awrax.cli.options import Overwrite, Quiet, set_verbosity


def convert(
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="Files, globs, folders or zarr stores.")
    ],
    output: Annotated[str, typer.Option(metavar="OUT.zarr", help="The store to write.")],
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="YYYY, YYYY-MM or YYYY-MM-DD.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="By default the last that the files share.")
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="May be repeated. By default all the daily weather."),
    ] = None,
    precision: Annotated[
        str, typer.Option(metavar="TYPE", help="float32 or float64, as model.precision will be.")
    ] = "float32",
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Convert weather files to zarr, chunked for the model."""
    set_verbosity(quiet)
    names = [name.strip() for each in variable or () for name in each.split(",")]
    store = awrax.convert(
        sources, output, start=start, end=end, variables=names,
        precision=precision, overwrite=overwrite, progress=not quiet,
    )  # fmt: skip
    if not quiet:
        sizes = ", ".join(f"{dim} {size:,}" for dim, size in store.sizes.items())
        path = json.dumps(Path(output).expanduser().absolute().as_posix(), ensure_ascii=False)
        print(f"# Wrote {', '.join(map(str, store.data_vars))} ({sizes}). Next, in your config:")
        print(f"[inputs]\nforcing = {path}")
