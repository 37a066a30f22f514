"""The ``msibook`` command, which runs a your-data notebook on the user's files."""

from ._main import main

__all__ = ["main"]
