"""One run, from the command line to a folder of results."""

import argparse
import functools
import logging
import os
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

from .._core.errors import InputError, RunError
from . import _notebook
from ._arguments import in_flags, parse
from ._folder import Destination, on_stop
from ._methods import Method
from ._terminal import say


def main(arguments: list[str] | None = None) -> int:
    """Run the command. It returns 0, 2 for bad input, 130 if interrupted, or 1 for a failure."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    values: dict[str, Any] = {}
    try:
        with on_stop(_interrupt):
            method, command, values = parse(arguments)
            _run(method, command, values, shlex.join(["msibook", *arguments]))
    except (InputError, RunError, OSError) as error:
        say(f"msibook: error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        resume = " Repeat the command to resume." if values.get("checkpoint") else ""
        say(f"\nmsibook: interrupted; no result was written.{resume}")
        return 130
    return 0


def _interrupt(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the clearing up short
    logging.disable()  # the abandoned tasks of the notebook's client would each complain
    raise KeyboardInterrupt


def _run(method: Method, command: argparse.Namespace, values: dict[str, Any], line: str) -> None:
    named = [name for name in method.paths if name in values and name != "checkpoint"]
    inputs = [*command.files, *(values[name] for name in named)]
    for path in inputs:
        if not os.path.exists(path):
            raise InputError(f"There is no file {path}. Check its name and folder.")
    inputs = [Path(path) for path in (*inputs, *values.get("mz", []))]
    with Destination(Path(command.out), method, inputs, command.overwrite) as destination:
        # Imported late, so that --help and a mistyped command answer at once.
        import nbformat

        from ._execute import execute
        from ._report import drop_whole_tables, render

        draft, files = destination.draft, command.files
        if command.example:
            from ..workflow import write_example

            files = [f"example/{p.name}" for p in write_example(method.name, draft / "example")]
            destination.earlier()
        notebook = _notebook.load(method, command.example)
        _notebook.set_options(notebook, values | {"files": files, "out": "."})
        reword = functools.partial(in_flags, method=method)
        executed = execute(notebook, draft, reword)
        # Run again by hand, the notebook saves nothing until it is given a folder.
        _notebook.set_options(executed, {"out": None})
        page = render(executed, line, reword)
        (draft / "report.html").write_text(page, "utf-8", "backslashreplace")
        drop_whole_tables(executed)
        nbformat.write(executed, draft / method.notebook)
        written = [name for name in method.outputs if (draft / name).exists()]
        destination.publish()
    say(f"Wrote {', '.join(written)}.\nOpen {destination.out / 'report.html'}")
