"""The `jaxmon` command."""

from jaxmon.cli._main import main

__all__ = ["main"]
