"""The `awrax` command. Each subcommand imports what it needs, so that `--help` is quick."""

import gc
import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import awrax
from awrax.base.errors import AwraxError
from awrax.cli.catalog import catalog
from awrax.cli.convert import convert
from awrax.cli.messages import one_line_messages, quieten_xla
from awrax.cli.options import (
    ConfigFile,
    Overrides,
    Overwrite,
    Quiet,
    SchedulerAddress,
    set_verbosity,
)
from awrax.cli.oversized import refuse_oversized
from awrax.cli.report import report

app = typer.Typer(
    help="AWRA-L, Australia's landscape water model, in JAX.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"awrax {awrax.__version__}")
        raise typer.Exit


@app.callback()
def options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Options for every command."""
    if context.invoked_subcommand != "doctor":  # there, XLA's log may say why a card is not found
        quieten_xla()


@app.command()
def run(
    config: ConfigFile,
    overrides: Overrides = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue an unfinished output, or add new days to it.")
    ] = False,
    overwrite: Overwrite = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the inputs, show the run's size, and stop.")
    ] = False,
    scheduler: SchedulerAddress = None,
    quiet: Quiet = False,
) -> None:
    """Run the water balance, and write it to zarr or netCDF."""
    options = {"resume": resume, "overwrite": overwrite, "dry_run": dry_run, "scheduler": scheduler}
    result = _do_job("run", config, overrides, quiet, options)
    if dry_run:
        _print_size(result)


def _add_resumable_job(name: str, summary: str, resuming: str) -> None:
    def job(
        config: ConfigFile,
        overrides: Overrides = None,
        resume: Annotated[bool, typer.Option("--resume", help=resuming)] = False,
        overwrite: Overwrite = False,
        scheduler: SchedulerAddress = None,
        quiet: Quiet = False,
    ) -> None:
        options = {"resume": resume, "overwrite": overwrite, "scheduler": scheduler}
        _do_job(name, config, overrides, quiet, options)

    app.command(name, help=summary)(job)


def _add_cluster_job(name: str, summary: str) -> None:
    def job(
        config: ConfigFile,
        overrides: Overrides = None,
        overwrite: Overwrite = False,
        scheduler: SchedulerAddress = None,
        quiet: Quiet = False,
    ) -> None:
        _do_job(name, config, overrides, quiet, {"overwrite": overwrite, "scheduler": scheduler})

    app.command(name, help=summary)(job)


def _add_job(name: str, summary: str) -> None:
    def job(
        config: ConfigFile,
        overrides: Overrides = None,
        overwrite: Overwrite = False,
        quiet: Quiet = False,
    ) -> None:
        _do_job(name, config, overrides, quiet, {"overwrite": overwrite})

    app.command(name, help=summary)(job)


_CONTINUE = "Continue from the checkpoint."
_add_resumable_job("calibrate", "Fit parameters to gauged catchments, by gradients.", _CONTINUE)
_add_resumable_job(
    "assimilate",
    "Correct a run with observations, and forecast from it.",
    "Continue an unfinished analysis, or add new days.",
)
_add_resumable_job("pretrain", "Train a set of parameters that serves ungauged places.", _CONTINUE)
_add_cluster_job("evaluate", "Score one or more parameter sets against observations.")
_add_job("landscape", "Build a landscape file from rasters, tables and constants.")
_add_job("floodplain", "Model soil moisture and the water table beside a river.")
_add_job("hillslope", "Find the stable states of a vegetated hillslope.")
_add_job("watertable", "Find the distribution of a water table under random rain.")
_add_job("subgrid", "Fit lumped laws to a point model of infiltration or uptake.")
app.command()(report)
app.command()(convert)
app.add_typer(catalog, name="catalog")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="By default, the example's name.")] = None,
) -> None:
    """Write a ready config.toml, with its synthetic inputs."""
    from awrax.examples import EXAMPLES

    if name is None:
        for known, each in EXAMPLES.items():
            print(f"{known:20} {each.summary}")
        return
    config = awrax.example(name, folder)
    print(f"Wrote {config}. Next: awrax {EXAMPLES[name].command} {config}")


@app.command()
def demo(overwrite: Overwrite = False) -> None:
    """Run a synthetic region, and write demo.zarr and report.html here."""
    from awrax.examples.demo import run_demo

    _prepare(None, quiet=False)
    print(f"Wrote {' and '.join(map(str, run_demo(Path(), overwrite)))}")


@app.command()
def doctor() -> None:
    """Show the devices, check their numbers on a reference case, and time the kernel."""
    from awrax.jobs.doctor.job import examine

    _prepare(None, quiet=False)
    for line in examine():
        print(line, flush=True)


def _do_job(
    name: str, config: Path, overrides: list[str] | None, quiet: bool, options: dict[str, Any]
) -> Any:
    if not overrides:  # or they may name other files
        refuse_oversized(name, config)
    from awrax.engine.kernel.accelerator import explaining_a_full_device
    from awrax.settings.config import load_config

    changes = _prepare(overrides, quiet)
    loaded = load_config(config, changes)
    if not (path := loaded.settings.output.path):
        raise loaded.error("output.path", "is required")
    with explaining_a_full_device():
        result = getattr(awrax, name)(config, overrides=changes, progress=not quiet, **options)
    if not options.get("dry_run"):
        logging.getLogger("awrax").info("Wrote %s", loaded.locate(path))
    return result


def _prepare(overrides: list[str] | None, quiet: bool) -> dict[str, Any]:
    """Set up this process for a job, and parse its overrides."""
    from awrax.base.compiled import keep_programs
    from awrax.engine.kernel.accelerator import allocate_on_demand
    from awrax.settings.config import parse_override

    set_verbosity(quiet)
    allocate_on_demand()
    keep_programs()
    return dict(map(parse_override, overrides or []))


def _print_size(size: Any) -> None:
    start, end = (str(size[name].values)[:10] for name in ("start", "end"))
    print(f"Cells:   {int(size.cells):,} in {int(size.tiles):,} tiles")
    print(f"Members: {int(size.members):,}")
    print(f"Days:    {int(size.days):,}, from {start} to {end}")
    print(f"Spin-up: at most {int(size.spinup_days):,} days")
    print(f"Memory:  about {int(size.memory_bytes) / 2**30:,.2f} GiB in each process")
    print(f"Output:  {int(size.output_bytes) / 2**20:,.1f} MiB before compression")


def main() -> None:
    """Run the command, and turn expected failures into one line and an exit status."""
    # Importing and tracing make many lasting objects, which the default sweeps again and again.
    gc.set_threshold(1_000_000)  # the first sweep waits until the imports are over
    gc.callbacks.append(lambda *_: gc.set_threshold(200_000))
    try:
        with one_line_messages():
            app(prog_name="awrax")
    except AwraxError as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit("error: out of memory; set compute.memory lower, and continue with --resume")
    finally:
        gc.freeze()  # nor need they be swept on the way out
