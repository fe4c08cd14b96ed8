"""The folder of results that a command other than `run` writes."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from awrax.base.atomic import replace_folder, replacing
from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import FORMAT_KEY, SUMMARY_FORMAT
from awrax.base.text import read_json
from awrax.settings.config import Config, is_url
from awrax.settings.idle import warn_of_idle_keys
from awrax.store.conventions import with_crs
from awrax.store.lock import sole_writer

SUMMARY = "summary.json"
_CHECKPOINTS = {
    "calibrate": "checkpoint.npz",
    "assimilate": "cycle.npz",
    "pretrain": "checkpoint.npz",
}
_FORMULA = re.compile(r"^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?= *[=+\-@])")


class ResultFolder:
    """`summary.json` is written last, so a folder without one is unfinished.

    With no path, nothing is stored.
    """

    def __init__(
        self, settings: Mapping[str, Any], command: str, path: Path | None, resume: bool
    ) -> None:
        self._settings, self._command, self.path, self._resume = settings, command, path, resume
        self.warnings: list[str] = []
        """Of the config's keys that have no effect. They are added to the summary's."""

    @property
    def checkpoint(self) -> Path | None:
        """Where a command that can resume keeps its place."""
        name = _CHECKPOINTS.get(self._command)
        return self.path / name if self.path and name else None

    def read_checkpoint(self) -> bytes | None:
        path = self.checkpoint
        return path.read_bytes() if path and self._resume and path.exists() else None

    def write_checkpoint(self, content: bytes) -> None:
        if self.checkpoint:
            with replacing(self.checkpoint) as temporary:
                temporary.write_bytes(content)

    def write(self, files: Mapping[str, Any], summary: Mapping[str, Any]) -> None:
        """Store pages, tables, datasets and JSON. None is put in place until all are written.

        A `Path` is a finished store, which is moved in. A function makes its content when called.
        """
        if not self.path:
            return
        about: dict[str, Any] = {
            FORMAT_KEY: SUMMARY_FORMAT,
            "awrax_version": version("awrax"),
            "command": self._command,
        }
        about |= {**summary, "files": list(files), "config": self._settings}
        if self.warnings:
            about["warnings"] = list(dict.fromkeys([*self.warnings, *summary.get("warnings", ())]))
        with ExitStack() as stack:
            for name, content in {SUMMARY: about, **files}.items():
                if not isinstance(content, Path):
                    temporary = stack.enter_context(replacing(self.path / name))
                    _write(temporary, content() if callable(content) else content)
            if (self.path / SUMMARY).exists():
                outdated = set(read_json(self.path / SUMMARY).get("files", ())) - set(files)
                for path in (
                    each for each in self.path.iterdir() if each.name in {SUMMARY, *outdated}
                ):
                    path.unlink()
            if self.checkpoint and (waiting := hidden(self.checkpoint)).exists():
                waiting.replace(self.checkpoint)
            for name, store in files.items():
                if isinstance(store, Path):
                    replace_folder(store, self.path / name)


def hidden(path: Path) -> Path:
    """Where a result or a checkpoint waits until all are whole."""
    return path.with_name(f".{path.name}")


def require_one_of(resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise AwraxError("choose one of --resume and --overwrite")


@contextmanager
def result_folder(
    config: Config, command: str, resume: bool, overwrite: bool, given: Collection[str] = ()
) -> Iterator[ResultFolder]:
    """Claim `output.path`, if it is set, and warn of keys that have no effect.

    `given` names the keys that arguments from Python stand in for.
    """
    require_one_of(resume, overwrite)
    settings = config.settings.recorded_by(command)
    with ExitStack() as stack:
        if not config.settings.output.path:
            folder = ResultFolder(settings, command, None, resume)
        elif is_url(location := config.locate(config.settings.output.path)):
            raise config.error("output.path", f"must be a local folder for {command}")
        else:
            folder = stack.enter_context(
                claim_folder(Path(location), command, settings, resume, overwrite, "output.path")
            )
        folder.warnings = warn_of_idle_keys(config.settings, config.label, command, given)
        yield folder


@contextmanager
def claim_folder(
    path: Path, command: str, settings: Mapping[str, Any], resume: bool, overwrite: bool, key: str
) -> Iterator[ResultFolder]:
    """The folder, which `key` names, must be new or empty, or hold this command's own results."""
    with sole_writer(str(path)):
        with blaming(path, "cannot be used as a folder"):
            names = (
                {each.name for each in path.iterdir() if each.name[0] != "."}
                if path.exists()
                else set()
            )
        begun = _CHECKPOINTS.get(command) in names
        summary = read_json(path / SUMMARY) if SUMMARY in names else {"command": command * begun}
        if names and (not isinstance(summary, dict) or summary.get("command") != command):
            raise AwraxError(
                f"{path}: holds files that {command} did not write; choose another {key}"
            )
        if names and not overwrite and not (resume and begun):
            how = "continue it with --resume, or " if SUMMARY not in names else ""
            raise AwraxError(f"{path}: already holds results; {how}replace it with --overwrite")
        yield ResultFolder(settings, command, path, resume)


def _write(path: Path, content: Any) -> None:
    if isinstance(content, xr.Dataset):
        with_crs(content).to_netcdf(
            path, engine="netcdf4", encoding={name: {"zlib": True} for name in content}
        )
    elif isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, pd.DataFrame):
        _write_table(path, content)
    else:
        text = content if isinstance(content, str) else json.dumps(content, indent=2, default=str)
        path.write_text(text + "\n", "utf-8")


def _write_table(path: Path, table: pd.DataFrame) -> None:
    table = table.rename(columns=_as_plain_text).apply(
        lambda column: column if column.dtype.kind in "biuf" else column.map(_as_plain_text)
    )
    table.to_csv(path, index=False, float_format="%.6g")


def _as_plain_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula.

    It may also start a cell at a semicolon, a tab or a line break, whatever the quotes.
    """
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
