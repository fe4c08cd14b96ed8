"""The whole command line."""

from awrax.cli.app import main

__all__ = ["main"]
