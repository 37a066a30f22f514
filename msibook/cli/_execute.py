"""Executing a notebook with this interpreter, and showing its progress in the terminal."""

import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from .._core.errors import InputError, RunError
from ._terminal import printable, say

_LONGEST_SOCKET = 90
_LOG_INTERVAL = 10  # seconds between lines of progress when the output is not a terminal

# A failure gets one message, which is ours.
logging.getLogger("papermill").addHandler(logging.NullHandler())


class _OwnKernel(AsyncKernelManager):
    """Ignores the installed kernels, which may belong to another environment."""

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        self._profile = tempfile.TemporaryDirectory(prefix="msibook-", ignore_cleanup_errors=True)
        # A socket in a private folder keeps results from others on a shared computer.
        if os.name == "posix" and len(os.fsencode(self._profile.name)) < _LONGEST_SOCKET:
            self.transport, self.ip = "ipc", os.path.join(self._profile.name, "k")
            self.cache_ports = False
        # The user's IPython start-up files and matplotlib backend must not change a report.
        own = {
            "IPYTHONDIR": self._profile.name,
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "MSIBOOK_REPORT": "1",  # workflow.show_all then passes on every row
        }
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        await super().start_kernel(**options | quiet | {"env": os.environ | own})

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        await super().cleanup_resources(restart)
        if hasattr(self, "_profile"):
            self._profile.cleanup()


class _Progress:
    """Prints each heading as it is reached, progress bars, and the notebook's sentences."""

    def __init__(self, notebook: Any, reword: Callable[[str], str]) -> None:
        self.reword = reword
        self.headings = [heading for cell in notebook.cells if (heading := _heading(cell))]
        self.logged = -float("inf")

    def cell_started(self, cell: Any, **_: Any) -> None:
        if heading := _heading(cell):
            say(f"[{self.headings.index(heading) + 1}/{len(self.headings)}] {heading}")

    def cell_finished(self, cell: Any, **_: Any) -> None:
        for output in cell.outputs:
            kind = output.get("metadata", {}).get("msibook")
            if kind == "warning":
                say(self.reword(output.data["text/plain"]), indent=6)
            elif kind == "text" and "methods" not in cell.metadata.tags:
                say(output.data["text/plain"], indent=6)

    def write(self, text: str) -> None:
        if sys.stderr.isatty():
            sys.stderr.write(printable(text, keep="\r\n"))
        elif "\r" not in text:
            say(text.rstrip(), indent=6)
        elif (bar := text.split("\r")[-1].strip()) and time.monotonic() > self.logged:
            self.logged = time.monotonic() + _LOG_INTERVAL
            say(bar, indent=6)

    def flush(self) -> None:
        sys.stderr.flush()


def _heading(cell: Any) -> str | None:
    found = cell.cell_type == "markdown" and re.match(r"## (.+)", cell.source)
    return found[1] if found and found[1] not in ("Options", "References") else None


def execute(source: dict[str, Any], folder: Path, reword: Callable[[str], str]) -> Any:
    """The executed notebook. It runs in ``folder``, and may write there.

    ``reword`` is applied to its errors and warnings before they reach the terminal.
    """
    notebook = nbformat.from_dict(source)
    progress = _Progress(notebook, reword)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            nbformat.write(notebook, path := Path(scratch, "input.ipynb"))
            notebook = papermill.execute_notebook(
                path,
                None,
                cwd=folder,
                kernel_manager_class=_OwnKernel,
                progress_bar=False,
                start_timeout=300,
                record_timing=False,
                stderr_file=progress,
                on_cell_start=progress.cell_started,
                on_cell_executed=progress.cell_finished,
            )
    except papermill.PapermillExecutionError as error:
        if error.ename == "InputError":
            raise InputError(reword(error.evalue)) from None
        if error.ename == "RunError":
            raise RunError(reword(error.evalue)) from None
        if error.ename.endswith("MemoryError"):
            raise RunError("The computer ran out of memory. Use fewer features.") from None
        if os.environ.get("MSIBOOK_DEBUG"):
            say(re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback)))
        raise RunError(
            f"The analysis failed ({error.ename}: {error.evalue.strip()[:500]}). "
            "Set MSIBOOK_DEBUG=1 to see where."
        ) from None
    except DeadKernelError:
        raise RunError(
            "The analysis was killed, most often for lack of memory. Use fewer features or workers."
        ) from None
    _tidy(notebook)
    return notebook


def _tidy(notebook: Any) -> None:
    """Remove the progress bars, and papermill's record of temporary paths."""
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        if cell.cell_type == "code":
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("name") != "stderr" or "\r" not in output.text
            ]
