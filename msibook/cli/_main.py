"""One run, from the command line to a folder of results."""

import functools
import json
import os
import signal
import sys
from pathlib import Path

from .._core.errors import InputError, RunError
from ._arguments import Request, parse
from ._folder import Destination
from ._notebook import load, set_options
from ._process import call_apart
from ._terminal import on_stop, say


def main(arguments: list[str] | None = None) -> int:
    """Run the command. It returns 0, 2 for bad input, 130 if interrupted, or 1 for a failure."""
    request = None
    try:
        with on_stop(_interrupt):
            request = parse(sys.argv[1:] if arguments is None else list(arguments))
            _run(request)
    except (InputError, RunError, OSError) as error:
        say(f"msibook: error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        resume = (
            " Repeat the command to resume." if request and "checkpoint" in request.values else ""
        )
        say(f"\nmsibook: interrupted; no result was written.{resume}")
        return 130
    return 0


def _interrupt(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the clearing up short
    raise KeyboardInterrupt


def _run(request: Request) -> None:
    method, values = request.method, request.values
    inputs = request.files + [values[k] for k in values if request.options[k].takes == "file"]
    for path in inputs:
        if not os.path.exists(path):
            raise InputError.of("command.no_file", path=path)
    inputs += values.get("mz", [])  # which may name a file
    with Destination(Path(request.out), method, inputs, request.overwrite) as destination:
        call_apart(functools.partial(_analyse, request, destination), destination.draft)
        written = [name for name in method.outputs if (destination.draft / name).exists()]
        destination.publish()
    say(f"Wrote {', '.join(written)}.\nOpen {destination.out / 'report.html'}")


def _analyse(request: Request, destination: Destination) -> None:
    """Run the notebook in the draft folder, and write it and its report there."""
    os.environ["MPLBACKEND"] = "agg"  # the user's own must not change a report, or open a window
    # Only the process that does the work imports the numerical libraries.
    from ..workflow import write_example
    from ._cells import run_cells
    from ._report import drop_whole_tables, render

    method, files = request.method, request.files
    if not files:
        files = [path.as_posix() for path in write_example(method.name, "example")]
        destination.earlier()
    notebook = load(method, example=not request.files)
    set_options(notebook, request.values | {"files": files, "out": "."})
    try:
        run_cells(notebook["cells"], request.worded)
    except (InputError, RunError) as error:
        raise type(error)(request.worded(error.finding)) from error
    # Run again by hand, the notebook saves nothing until it is given a folder.
    set_options(notebook, {"out": None})
    page = render(notebook["cells"], request.line, request.worded)
    Path("report.html").write_text(page, "utf-8", "backslashreplace")
    drop_whole_tables(notebook["cells"])
    Path(method.notebook).write_text(json.dumps(notebook, indent=1))
