"""The terminal: writing to it, and hearing Ctrl-C."""

import re
import signal
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def printable(text: str, keep: str = "\n") -> str:
    """With control characters spelt out, since a terminal would obey those in a user's names."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f]", lambda c: c[0] if c[0] in keep else repr(c[0])[1:-1], text
    )


def say(text: str, indent: int = 0, terminal: TextIO | None = None) -> None:
    print(textwrap.indent(printable(text), " " * indent), file=terminal or sys.stderr, flush=True)


@contextmanager
def on_stop(handler: Any) -> Iterator[None]:
    """Handle Ctrl-C and its like, except those that were ignored already, as under nohup."""
    heard = [number for number in _STOPS if signal.getsignal(number) is not signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in heard}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
