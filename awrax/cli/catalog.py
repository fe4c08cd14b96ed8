"""`awrax catalog`: list, describe and download data products."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, TextIO

import typer

from awrax.base.errors import AwraxError
from awrax.cli.options import Quiet, listed, option, set_verbosity

catalog = typer.Typer(invoke_without_command=True, rich_markup_mode=None)
Name = Annotated[str, typer.Argument(help="A product, as `awrax catalog` lists it.")]


@catalog.callback()
def list_products(context: typer.Context) -> None:
    """List, describe and download data products."""
    if context.invoked_subcommand:
        return
    from awrax.catalog.describe import downloads, kind_of
    from awrax.catalog.products import products

    rows = [
        (name, kind_of(each), "yes" if downloads(each) else "no", each.title)
        for name, each in sorted(products().items())
    ]
    _print_table([("name", "files", "download", "product"), *rows])
    print("\nNext: awrax catalog show NAME")


@catalog.command()
def show(name: Name) -> None:
    """Describe a product: its names, units, dates, terms and source."""
    from awrax.catalog.describe import facts, variable_rows
    from awrax.catalog.products import product_named

    product = product_named(name)
    print(f"{name}: {product.title}\n")
    _print_facts(facts(name, product), sys.stdout)
    if rows := variable_rows(product):
        print()
        _print_table([("in its files", "read as", "unit"), *rows])


@catalog.command()
def download(
    name: Name,
    start: Annotated[str | None, option("DATE", "YYYY, YYYY-MM or YYYY-MM-DD.")] = None,
    end: Annotated[str | None, option("DATE", "By default the latest there is.")] = None,
    variable: Annotated[list[str] | None, option("NAME", "May be repeated.")] = None,
    station: Annotated[list[str] | None, option("ID", "May be repeated.")] = None,
    point: Annotated[list[str] | None, option("LAT,LON", "May be repeated.")] = None,
    email: Annotated[str | None, option("ADDRESS", "Yours, for a server that asks for it.")] = None,
    output: Annotated[Path | None, option("FOLDER", "By default the product's name.")] = None,
    mirror: Annotated[
        str | None, option("URL", "Takes the place of each address's scheme and host.")
    ] = None,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Ask for newer versions of cached files.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that are not as awrax left them.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the addresses only.")] = False,
    quiet: Quiet = False,
) -> None:
    """Download a public product. The same command continues one that was interrupted."""
    from awrax.catalog.describe import terms
    from awrax.catalog.products import product_named
    from awrax.catalog.wanted import Selection, wanted_files

    set_verbosity(quiet)
    product = product_named(name)
    if not ((how := product.download) and how.files):
        advice = [how.advice if how else "", product.source and f"Source: {product.source}"]
        raise AwraxError(" ".join([f"{name}: awrax does not download it.", *filter(None, advice)]))
    chosen = Selection(start, end, listed(variable), listed(station), point or (), email, mirror)
    files = wanted_files(name, how, chosen)
    if dry_run:
        print(*(url for file in files for url in (file.lookup_url, file.url) if url), sep="\n")
        return

    from awrax.catalog.cache import Cache
    from awrax.catalog.download import config_lines, download_files

    if not quiet:
        _print_facts([*terms(product), ("Advice", how.advice)], sys.stderr)
    folder = (output or Path(name)).expanduser()
    paths = download_files(files, Cache(folder, refresh, overwrite, shown=not quiet))
    if not quiet and (lines := config_lines(how.config, folder, paths)):
        print("# Next, in your config:", *lines, sep="\n")


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _print_facts(facts: Iterable[tuple[str, str]], stream: TextIO) -> None:
    width = max(40, min(100, shutil.get_terminal_size((100, 0)).columns) - 12)
    for heading, text in (each for each in facts if each[1]):
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        whole = text.startswith("awrax ")  # a command is copied as one line
        print(f"{heading + ':':11}", text if whole else ("\n" + " " * 12).join(lines), file=stream)
