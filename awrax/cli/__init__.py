"""The whole command line."""

from awrax.cli.commands import app, main

__all__ = ["app", "main"]
