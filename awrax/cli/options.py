"""Arguments and options that several commands share."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

ConfigFile = Annotated[Path, typer.Argument(help="A TOML file. Its paths are relative to it.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key. May be repeated."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show only warnings and errors.")]
SchedulerAddress = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on a dask.distributed cluster.")
]


def set_verbosity(quiet: bool) -> None:
    logging.getLogger("awrax").setLevel(logging.WARNING if quiet else logging.INFO)


def option(metavar: str, about: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=about)


def listed(values: list[str] | None) -> list[str]:
    """Of an option that may be repeated, or hold commas."""
    return [part.strip() for value in values or () for part in value.split(",")]
