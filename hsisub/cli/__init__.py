"""The command line: its commands, their flags, and the same settings in a file."""

from hsisub.cli.commands import app, main

__all__ = ["app", "main"]
