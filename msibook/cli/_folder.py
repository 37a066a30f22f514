"""The folder of results, which receives a finished run or nothing."""

import os
import shutil
import signal
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._core.numbers import listing
from ._methods import METHODS, Method

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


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


class Destination:
    """A run writes to ``draft``, a hidden folder on the same disk, and then calls `publish`."""

    def __init__(self, out: Path, method: Method, inputs: list[Path], overwrite: bool) -> None:
        self.out, self._overwrite, self._keep = out, overwrite, False
        self._inputs = {os.path.realpath(path) for path in inputs}
        # Another method's tables would pass for this run's. Its notebook may hold edits, and stays.
        extras = [name for other in METHODS.values() for name in other.extras]
        self._names = list(dict.fromkeys([*extras, *method.outputs]))
        home = next(folder for folder in (out, *out.parents) if os.path.lexists(folder))
        if not home.is_dir():
            raise InputError(f"{home} is not a folder. Name a folder in --out.")
        self.draft = home / f".msibook-unfinished-{uuid.uuid4().hex[:8]}"

    def __enter__(self) -> "Destination":
        self.earlier()
        try:
            self.draft.mkdir()
        except OSError as error:
            raise InputError(f"Cannot write to {self.draft.parent}: {error.strerror}.") from error
        return self

    def __exit__(self, *_: object) -> None:
        if not self._keep:
            shutil.rmtree(self.draft, ignore_errors=True)

    def _drafted(self) -> list[str]:
        return [
            str(p.relative_to(self.draft)) for p in sorted(self.draft.rglob("*")) if p.is_file()
        ]

    def earlier(self) -> list[Path]:
        """The files that publishing would replace, if it may."""
        names = dict.fromkeys([*self._drafted(), *self._names])
        found = [name for name in reversed(names) if os.path.lexists(self.out / name)]
        for path in (self.out / name for name in found):
            if os.path.realpath(path) in self._inputs or path.is_dir():
                what = "a folder" if path.is_dir() else "an input"
                raise InputError(
                    f"{path} is {what}, and has a result's name. Choose another --out."
                )
        if found and not self._overwrite:
            raise InputError(
                f"{self.out} already holds {listing(found, 3)}. Choose another --out, or give "
                "--overwrite to replace the earlier result."
            )
        return [self.out / name for name in found]

    def publish(self) -> None:
        """Move the finished files into place, the report last."""
        with on_stop(signal.SIG_IGN):
            try:
                if not self.out.exists():
                    self.out.parent.mkdir(parents=True, exist_ok=True)
                    self.draft.rename(self.out)
                    return
                for path in self.earlier():
                    path.unlink()
                for name in sorted(self._drafted(), key=lambda name: name == "report.html"):
                    (self.out / name).parent.mkdir(exist_ok=True)
                    (self.draft / name).replace(self.out / name)
            except (InputError, OSError) as error:
                self._keep = True  # the work may have taken hours
                raise InputError(
                    f"The run finished, but could not be moved out of {self.draft}. {error}"
                ) from error
