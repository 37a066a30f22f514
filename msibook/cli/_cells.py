"""Running a notebook's cells as plain Python, and showing their progress in the terminal.

A Jupyter kernel would take longer to start and stop than a small analysis takes.
"""

import base64
import io
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import matplotlib.pyplot as plt

from ..workflow import recording
from ._notebook import tags
from ._terminal import printable, say

_LOG_INTERVAL = 10  # seconds between lines of progress when the output is not a terminal
_INDENT = 6
_STAGE = re.compile(r"## (?!Options$|References$)(.+)", re.MULTILINE)


def run_cells(cells: list[Any], worded: Callable[[str], str]) -> dict[str, Any]:
    """Fill in the cells' outputs, and return their variables.

    Each heading and sentence goes to the terminal too, as ``worded`` puts it.
    """
    variables: dict[str, Any] = {"__name__": "__main__"}
    stages = [stage for cell in cells if (stage := _stage(cell))]
    printed, count = _Printed(), 0
    for cell in cells:
        if stage := _stage(cell):
            say(f"[{stages.index(stage) + 1}/{len(stages)}] {stage}")
        if cell["cell_type"] != "code":
            continue
        cell["execution_count"] = count = count + 1
        try:
            with _collecting(cell["outputs"], printed):
                exec(compile(cell["source"], f"<cell {count}>", "exec"), variables)
        finally:  # a warning may explain the error that follows it
            for output in cell["outputs"]:
                kind = output.get("metadata", {}).get("msibook")
                if kind == "warning" or (kind == "text" and "methods" not in tags(cell)):
                    say(worded(output["data"]["text/plain"]), _INDENT)
    return variables


def _stage(cell: dict[str, Any]) -> str | None:
    heading = _STAGE.match(cell["source"])
    return heading[1] if heading and cell["cell_type"] == "markdown" else None


class _Printed(io.StringIO):
    """Passes what libraries print to the terminal, and keeps all of it but progress bars."""

    def __init__(self) -> None:
        super().__init__()
        self.terminal, self.next_bar = sys.stderr, 0.0

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self.terminal.encoding  # by which a progress bar chooses its characters

    def write(self, text: str) -> int:
        is_bar, line = "\r" in text, text.split("\r")[-1].strip()
        if self.terminal.isatty():
            print(printable(text, keep="\r\n"), end="", file=self.terminal, flush=True)
        elif line and not is_bar:
            say(line, _INDENT, self.terminal)
        elif line and time.monotonic() > self.next_bar:
            self.next_bar = time.monotonic() + _LOG_INTERVAL
            say(line, _INDENT, self.terminal)
        return len(text) if is_bar else super().write(text)


@contextmanager
def _collecting(outputs: list[Any], printed: _Printed) -> Iterator[None]:
    """Add to ``outputs`` what Jupyter would show beneath a cell."""

    def display(data: dict[str, str], metadata: dict[str, str]) -> None:
        outputs.append({"output_type": "display_data", "data": data, "metadata": metadata})

    def show_figures() -> None:
        for figure in map(plt.figure, plt.get_fignums()):
            display({"image/png": _png(figure), "text/plain": repr(figure)}, {})
        plt.close("all")

    start, usual = printed.tell(), plt.show
    plt.show = show_figures  # type: ignore[assignment]
    try:
        with recording(display), redirect_stdout(printed), redirect_stderr(printed):
            yield
            show_figures()
    finally:
        plt.show = usual
    if (text := printed.getvalue()[start:]).strip():
        outputs.append({"output_type": "stream", "name": "stderr", "text": text})


def _png(figure: Any) -> str:
    """The figure in base 64. ``savefig`` draws twice, so it is kept for one that overflows."""
    figure.canvas.print_png(picture := io.BytesIO())
    if not all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners()):
        figure.savefig(picture := io.BytesIO(), format="png", bbox_inches="tight")
    return base64.b64encode(picture.getvalue()).decode()
