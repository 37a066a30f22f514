"""A folder with a file for each finished step of each block of features."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..._core.errors import InputError, InputWarning
from ..._core.numbers import listing
from .._design.study import Source
from .._outcome import Outcome
from .store import as_content, as_outcome, as_survey, read_archive, write_archive

_MANIFEST, _KIND = "checkpoint.zip", "fold-change checkpoint"


class Checkpoint:
    """``manifest`` is None in a new one. ``kept`` are outcomes that need not be computed."""

    def __init__(self, folder: str | os.PathLike, kept: dict[int, Outcome] | None = None) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self.folder, self._kept, self._scan = Path(folder).expanduser(), kept or {}, ""
        self.manifest: dict[str, Any] | None = None
        # Looked at first, since another scan may be starting here and writes its manifest first.
        has_files = any(self.folder.glob("[!.]*"))
        if (self.folder / _MANIFEST).exists():
            self.manifest = read_archive(self.folder / _MANIFEST, _KIND)
        elif self.folder.is_file():
            raise InputError(f"The checkpoint {self.folder} is a file. Name a folder.")
        elif has_files:
            raise InputError(
                f"The folder {self.folder} is not a checkpoint, and not empty. Name a new folder."
            )

    def claim(self, source: Source, reference: Source) -> None:
        """Start a checkpoint for this scan, or make sure that it is this scan's.

        ``reference`` has the features from which an adjustment is learned.
        """
        settings, stored = source.study.options.as_dict(), self.manifest
        # How zeros are read depends on features that the scan, and so its digest, leaves out.
        study = source.study
        shared = np.r_[
            study.offset, study.slides.suspected, study.conditions.suspected, *study.zeros
        ]
        limits = hashlib.sha256(shared.round(6).tobytes()).hexdigest()
        scan = {"settings": settings, "digest": source.digest, "limits": limits + reference.digest}
        self._scan = scan_checksum(scan)
        if stored is None:
            _make(self.folder)
            # Of two scans that start together, one writes this, and both are checked against it.
            manifest = self.folder / _MANIFEST
            write_archive(manifest, _KIND, scan | {"started_by": __version__}, replace=False)
            stored = read_archive(manifest, _KIND)
        if scan_checksum(stored) != self._scan:
            raise mismatch(self.folder, stored["settings"], settings)
        if stored["started_by"] != __version__:
            warnings.warn(
                f"The checkpoint {self.folder} was started by msibook {stored['started_by']}. Its "
                f"finished features are kept, and the rest are fitted by {__version__}.",
                InputWarning,
                stacklevel=3,
            )

    def read(self, step: str, block: list[int]) -> list[Any] | None:
        """A finished step, or None; a damaged file, or another scan's, is as good as none."""
        if step == "outcome" and all(number in self._kept for number in block):
            return [self._kept[number] for number in block]
        try:
            content = read_archive(self.folder / step_name(step, block[0]), f"fold-change {step}")
            if content["scan"] != self._scan or content["features"] != block:
                return None
            return list(map(as_outcome if step == "outcome" else as_survey, content["results"]))
        except (InputError, KeyError, TypeError):
            return None

    def write(self, step: str, block: list[int], results: list[Any]) -> None:
        content = {"scan": self._scan, "features": block, "results": list(map(as_content, results))}
        write_archive(self.folder / step_name(step, block[0]), f"fold-change {step}", content)


def scan_checksum(manifest: dict[str, Any]) -> str:
    """What ties a step's file to its scan."""
    scan = {key: manifest.get(key) for key in ("settings", "digest", "limits")}
    return hashlib.sha256(json.dumps(scan, sort_keys=True).encode()).hexdigest()


def mismatch(folder: Path, stored: dict[str, Any], given: dict[str, Any]) -> InputError:
    """The refusal of another scan's checkpoint. If the settings agree, the data do not."""
    changed = [key for key, old in stored.items() if given.get(key) != old and key != "ratio"]
    cause = f"other settings ({listing(changed)})" if changed else "other data or features"
    return InputError(
        f"The checkpoint {folder} was made with {cause}. Repeat that call to resume it, or name a "
        "new folder."
    )


def step_name(step: str, first: int) -> str:
    return f"{step}-{first:06d}.zip"


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}.") from error
