"""The folder of results, which receives a finished run or nothing."""

import os
import shutil
import signal
import uuid
from pathlib import Path

from .._core.errors import InputError
from ._methods import METHODS, Method
from ._terminal import on_stop


class Destination:
    """A run writes to ``draft``, a hidden folder on the same disk, and then calls `publish`."""

    def __init__(self, out: Path, method: Method, inputs: list[str], overwrite: bool) -> None:
        self.out, self._overwrite, self._keep = out, overwrite, False
        self._inputs = {os.path.realpath(path) for path in inputs}
        # Another method's tables would pass for this run's. Its notebook may hold edits, and stays.
        extras = [name for other in METHODS.values() for name in other.extras]
        self._names = list(dict.fromkeys([*extras, *method.outputs]))
        home = next(folder for folder in (out, *out.parents) if os.path.lexists(folder))
        if not home.is_dir():
            raise InputError.of("out.not_folder", path=home)
        self.draft = home / f".msibook-unfinished-{uuid.uuid4().hex[:8]}"

    def __enter__(self) -> "Destination":
        self.earlier()
        try:
            self.draft.mkdir()
        except OSError as error:
            raise InputError.of(
                "saving.failed", folder=self.draft.parent, reason=error.strerror
            ) from error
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
                raise InputError.of("out.is_folder" if path.is_dir() else "out.is_input", path=path)
        if found and not self._overwrite:
            raise InputError.of("out.taken", folder=self.out, names=found)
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
                raise InputError.of("out.not_moved", draft=self.draft, cause=error) from error
