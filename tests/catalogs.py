"""A user's own catalog folder, and the `awrax catalog` command, run in this process."""

import logging
import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from typer.testing import CliRunner

from awrax.catalog import products, transfer
from awrax.cli import app
from tests.server import Server


class Catalog:
    def __init__(self, folder):
        self.entries = folder / "entries"
        self.entries.mkdir()

    def add(self, name, text):
        (self.entries / f"{name}.toml").write_text(text)
        products._load.cache_clear()

    def __call__(self, line=""):
        result = CliRunner().invoke(app, ["catalog", *line.split()], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result


@pytest.fixture
def catalog(tmp_path, monkeypatch):
    """Works in an empty folder. A slip cannot reach any host but this one."""
    look_up = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"a test tried to reach {host}")
        return look_up(host, *arguments, **options)

    made = Catalog(tmp_path)
    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.setattr(transfer, "PAUSE_SECONDS", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("AWRAX_CATALOG", str(made.entries))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.chdir(tmp_path)
    level = logging.getLogger("awrax").level
    yield made
    logging.getLogger("awrax").setLevel(level)
    products._load.cache_clear()


@pytest.fixture
def server():
    started = Server()
    yield started
    started.close()


def visible(folder="mine"):
    return sorted(path.name for path in Path(folder).glob("[!.]*"))


def mirrored(catalog, server, line):
    """A shipped entry's command on the loopback server, and the paths that it asks for."""
    line = f"download {line} --mirror {server.url} --output got"
    urls = catalog(f"{line} --dry-run").stdout.split()
    assert {urlsplit(url).hostname for url in urls} == {"127.0.0.1"}
    return line, [url.removeprefix(server.url).replace("{found}", "42") for url in urls]
