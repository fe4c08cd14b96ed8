"""`awrax convert`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import awrax
from awrax.cli.options import Overwrite, Quiet, listed, option, set_verbosity


def convert(
    output: Annotated[str, option("OUT.zarr", "The store to write.")],
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="SOURCE...", help="Files, globs, folders or zarr stores."),
    ] = None,
    start: Annotated[str | None, option("DATE", "YYYY, YYYY-MM or YYYY-MM-DD.")] = None,
    end: Annotated[str | None, option("DATE", "By default the last that the files share.")] = None,
    variable: Annotated[
        list[str] | None,
        option("NAME", "May be repeated. By default all the daily weather."),
    ] = None,
    precision: Annotated[
        str, option("TYPE", "float32 or float64, as model.precision will be.")
    ] = "float32",
    onto: Annotated[
        str | None, option("FILE", "Regrid to this landscape, or to these catchment polygons.")
    ] = None,
    crs: Annotated[
        str | None, option("CODE", "The projection of files that name none, as EPSG:3035.")
    ] = None,
    config: Annotated[
        str | None, option("FILE", "Read the files as this config's inputs section says.")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Convert weather files to zarr, chunked for the model."""
    set_verbosity(quiet)
    store = awrax.convert(
        sources or [], output, start=start, end=end, variables=listed(variable),
        precision=precision, onto=onto, crs=crs, config=config,
        overwrite=overwrite, progress=not quiet,
    )  # fmt: skip
    if not quiet:
        sizes = ", ".join(f"{dim} {size:,}" for dim, size in store.sizes.items())
        path = json.dumps(Path(output).expanduser().absolute().as_posix(), ensure_ascii=False)
        print(f"# Wrote {', '.join(map(str, store.data_vars))} ({sizes}). Next, in your config:")
        print(f"[inputs]\nforcing = {path}")
        if config:
            print("# The store has awrax's names, units and days: remove the keys that set those.")
