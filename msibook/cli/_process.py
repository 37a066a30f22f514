"""Calling a function in a process of its own.

The command then outlives an analysis that is killed, to say so and to clear up, and can stop one
that is deep in compiled code. It imports no numerical library itself, so this costs little time.
"""

import gc
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Any

from .._core.errors import InputError, RunError
from ._terminal import on_stop, say

_HEARTBEAT = 0.5  # seconds
_NEW_OBJECTS = 100_000  # between collections of garbage; Python's 700 slow imports and figures


def call_apart(function: Callable[[], None], folder: Path) -> None:
    """Call it with this interpreter, in ``folder``. Any failure is an InputError or a RunError."""
    command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe) as process:
        try:
            replies = process.communicate(pickle.dumps(function))[0].strip().splitlines()
        finally:
            process.kill()
            process.wait()
    try:
        is_input, message = json.loads(replies[-1])
    except (IndexError, ValueError):
        raise RunError.of("analysis.killed") from None
    if message is not None:
        raise InputError(message) if is_input else RunError(message)


def serve() -> None:
    """The other process. Its last line of output says how the call ended."""
    gc.set_threshold(_NEW_OBJECTS)
    # What compiled code and worker processes print must not reach the reply or the terminal.
    reply = os.dup(1)
    text: dict[str, Any] = {"encoding": sys.stderr.encoding, "errors": sys.stderr.errors}
    with open(os.dup(2), "w", **text) as terminal, open(os.devnull, "w") as null:
        os.dup2(null.fileno(), 1)
        os.dup2(null.fileno(), 2)
        threading.Thread(target=_end_with_the_command, args=[reply], daemon=True).start()
        with on_stop(signal.SIG_DFL), redirect_stderr(terminal):
            error = _failure(pickle.load(sys.stdin.buffer))
    outcome = json.dumps([isinstance(error, InputError), error and str(error)])
    os.write(reply, f"\n{outcome}".encode())
    gc.freeze()  # or Python would search every library's objects for garbage as it ends


def _end_with_the_command(reply: int) -> None:
    """A command that is killed outright cannot say so, but writing to it then fails."""
    with suppress(OSError):
        while True:
            time.sleep(_HEARTBEAT)
            os.write(reply, b"\n")
    os._exit(1)


def _failure(function: Callable[[], None]) -> Exception | None:
    try:
        function()
    except (InputError, RunError) as error:
        return error
    except MemoryError:
        return RunError.of("analysis.memory")
    except Exception as error:
        if os.environ.get("MSIBOOK_DEBUG"):
            say(traceback.format_exc())
        return RunError.of("analysis.failed", name=type(error).__name__, text=str(error).strip())
    return None
