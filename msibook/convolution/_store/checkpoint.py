"""A folder with a file for each finished step of each block of features."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .._design.experiment import Experiment, read_data
from .._design.options import Options
from .archive import read_archive, write_archive
from .scan import Scan, as_content, from_content

_MANIFEST, _KIND = "checkpoint.zip", "fold-change checkpoint"


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if the checkpoint is new."""
    # Looked at first, since another scan may be starting here and writes its manifest first.
    has_files = any(folder.glob("[!.]*"))
    if (folder / _MANIFEST).exists():
        return read_archive(folder / _MANIFEST, _KIND)
    if folder.is_file():
        raise InputError.of("checkpoint.is_file", folder=folder)
    if has_files:
        raise InputError.of("checkpoint.not_empty", folder=folder)
    return None


class Checkpoint:
    """``seed`` and ``zeros`` stand for those arguments where a call leaves them out."""

    def __init__(self, folder: Path, manifest: dict[str, Any] | None) -> None:
        self.folder, self._manifest, self._scan = folder, manifest, ""
        self.seed = None if manifest is None else manifest["settings"]["seed"]
        self.zeros: str | None = None

    def read_data(
        self, data: Any, features: Any, options: Options
    ) -> tuple[Experiment, Experiment]:
        """As `read_data`, and start a checkpoint for them, or make sure that this is theirs."""
        experiment, references = read_data(data, features, options)
        study, stored = experiment.study, self._manifest
        # How zeros are read depends on features that the scan, and so its digest, leaves out.
        raised = study.slides.suspected, study.conditions.suspected
        shared = np.r_[study.offset, *raised, *study.zeros].round(6)
        limits = hashlib.sha256(shared.tobytes()).hexdigest() + references.digest
        scan = {"settings": study.options.as_dict(), "digest": experiment.digest, "limits": limits}
        self._scan = scan_checksum(scan)
        if stored is None:
            _make(self.folder)
            # Of two scans that start together, one writes this, and both are checked against it.
            manifest = self.folder / _MANIFEST
            write_archive(manifest, _KIND, scan | {"started_by": __version__}, replace=False)
            stored = read_archive(manifest, _KIND)
        if scan_checksum(stored) != self._scan:
            raise mismatch(self.folder, stored["settings"], study.options.as_dict())
        if (then := stored["started_by"]) != __version__:
            warn(Finding("checkpoint.version", folder=self.folder, then=then, now=__version__))
        return experiment, references

    def conclude(self, scan: Scan) -> Scan:
        """The scan, with whatever its stored steps say of how it was made."""
        return scan

    def read(self, step: str, block: list[int]) -> list[Any] | None:
        """A finished step, or None; a damaged file, or another scan's, is as good as none."""
        try:
            content = read_archive(self._path(step, block), f"fold-change {step}")
            if content["scan"] != self._scan or content["features"] != block:
                return None
            return [from_content(step, own) for own in content["results"]]
        except (InputError, KeyError, TypeError):
            return None

    def write(self, step: str, block: list[int], results: list[Any]) -> None:
        content = {"scan": self._scan, "features": block, "results": list(map(as_content, results))}
        write_archive(self._path(step, block), f"fold-change {step}", content)

    def _path(self, step: str, block: list[int]) -> Path:
        return self.folder / f"{step}-{block[0]:06d}.zip"


def scan_checksum(manifest: dict[str, Any]) -> str:
    """What ties a step's file to its scan."""
    scan = {key: manifest.get(key) for key in ("settings", "digest", "limits")}
    return hashlib.sha256(json.dumps(scan, sort_keys=True).encode()).hexdigest()


def mismatch(folder: Path, stored: dict[str, Any], given: dict[str, Any]) -> InputError:
    """The refusal of another scan's checkpoint. If the settings agree, the data do not."""
    changed = [key for key, old in stored.items() if given.get(key) != old and key != "ratio"]
    if changed:
        return InputError.of("checkpoint.other_settings", folder=folder, settings=changed)
    return InputError.of("checkpoint.other_data", folder=folder)


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError.of(
            "checkpoint.cannot_make", folder=folder, cause=error.strerror
        ) from error
