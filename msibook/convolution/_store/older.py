"""Results and checkpoints of formats 1 to 3. Nothing else knows how those differ from today's."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError, InputWarning
from .._design.formula import Design
from .._design.study import Source
from .._design.zeros import AS_GIVEN
from .._fast.regions.likelihood import PARAMETERS
from .._fast.regions.priors import WEAK_STEEPNESS
from .._options import Options
from .._outcome import Outcome
from .checkpoint import Checkpoint, mismatch, scan_checksum, step_name
from .store import VERSION, as_outcome, as_survey, read_archive

_BESIDE = f"format-{VERSION}"  # new steps go in this subfolder, so that no old file is replaced
_BESIDE_FORMAT_1 = "format-2"  # where formats 2 and 3 did the same
_STEPS = ("pilot", "survey", "reference", "outcome")
_DESIGN = ("rows", "subject", "slope_unit", "above", "contrasts", "terms", "factors", "coding")


def upgrade_result(content: dict[str, Any]) -> dict[str, Any]:
    """A result's content in today's format, with its numbers as they were."""
    if content["version"] == VERSION:
        return content
    absent = {"design": None, "adjustment": None, "repeatable": False}
    content = absent | content | {"settings": _settings(content["settings"])}
    if content["version"] == 1:
        rois = len(content["labels"]["rois"])
        content["surveys"] = [_survey_1(survey, rois) for survey in content["surveys"]]
        content["steepness"] = WEAK_STEEPNESS._asdict()
    return content


def as_it_was_fitted(source: Source) -> Source:
    """Without what formats 1 to 3 did not model, so that their results do not claim it."""
    study = source.study
    design = Design(**{name: getattr(study.design, name) for name in _DESIGN})
    return replace(source, study=replace(study, design=design, zeros=AS_GIVEN))


def _settings(stored: dict[str, Any]) -> dict[str, Any]:
    """Until format 4, only the two-part model compared mean intensities."""
    ratio = "means" if stored["zeros"] == "two-part" else "geometric means"
    return replace(Options(**stored), ratio=ratio).as_dict()


def _survey_1(survey: dict[str, Any], rois: int) -> dict[str, Any]:
    """Format 1 listed the estimates that exist, each ROI's level first, as independent."""
    if (listed := survey["summaries"]) is None:
        return survey
    roi = listed["roi"]
    place = np.arange(len(roi)) - np.searchsorted(roi, roi)
    size, centre = place.max() + 1, listed["estimate"][place == 0].mean()
    estimate, precision = np.zeros((rois, size)), np.full((rois, size), 1e-12)
    estimate[roi, place] = listed["estimate"] - centre * (place == 0)
    precision[roi, place] = 1 / listed["variance"]
    summaries = {
        "centre": centre,
        "estimate": estimate,
        "precision": precision[:, :, None] * np.eye(size),
        "scale_sd": np.zeros(()),
        "sensitivity": np.zeros((rois, size, PARAMETERS)),
        "pixel_variance": listed["pixel_variance"],
    }
    return survey | {"summaries": summaries}


class OlderCheckpoint:
    """A checkpoint that is only read. It holds the steps by feature, whatever their blocks were."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self._manifest = folder, manifest
        self.options, self.digest = Options(**_settings(manifest["settings"])), manifest["digest"]
        self.finished = False
        self._steps: dict[str, dict[int, Any]] = {}

    def default_zeros(self) -> str | None:
        """What no ``zeros`` meant then, where that was not what it means now."""
        is_default = self._manifest["version"] == 1 or not self.options.by_summaries
        return "censored" if is_default and self.options.zeros == "censored" else None

    def check_settings(self, options: Options) -> None:
        """``options`` are the call's, before a column of slides is taken unasked."""
        given = replace(options, ratio=self.options.ratio)
        if not given.by_summaries:  # both engines sampled these models
            given = replace(given, engine=self.options.engine)
        if given != self.options:
            raise mismatch(self.folder, self.options.as_dict(), given.as_dict())

    def open(self, source: Source) -> None:
        """Find the finished steps. The limits' checksum is not compared: their recipe changed."""
        if source.digest != self.digest:
            raise mismatch(self.folder, {}, {})
        count, manifest = len(source.features), self._manifest
        if manifest["version"] > 1:
            scan = scan_checksum(manifest)
            self._steps = {step: _read_blocks(self.folder, step, scan) for step in _STEPS}
        else:
            self._steps = _read_format_1(self.folder, count, source.study.roi_count)
            if not self._has_all(count):
                later = {s: _read_blocks(self.folder / _BESIDE_FORMAT_1, s, None) for s in _STEPS}
                if self.options.published:
                    later["outcome"] |= self._steps["outcome"]
                self._steps = later
        self.finished = self._has_all(count)

    def _has_all(self, count: int) -> bool:
        surveys, outcomes = self._steps["survey"], self._steps["outcome"]
        return all(
            k in surveys and (surveys[k].status != "ok" or k in outcomes) for k in range(count)
        )

    def read(self, step: str, block: list[int]) -> list[Any] | None:
        found = self._steps.get(step, {})
        return [found[k] for k in block] if all(k in found for k in block) else None

    def write(self, step: str, block: list[int], results: list[Any]) -> None:
        """Keep nothing: the folder stays as the older version left it."""

    def successor(self) -> Checkpoint:
        """Where an unfinished scan goes on. Only the published model has not changed."""
        folder = self.folder / _BESIDE
        kept: dict[int, Outcome] = {}
        if self.options.published:
            kept = {k: found for k, found in self._steps["outcome"].items() if found.draws}
        elif not folder.exists():
            warnings.warn(
                f"The checkpoint {self.folder} is unfinished, and was begun with an earlier model. "
                "So that its features are comparable, all are recomputed, with its settings "
                f"(zeros={self.options.zeros!r}). Its files are left as they are.",
                InputWarning,
                stacklevel=3,
            )
        return Checkpoint(folder, kept)


def _read_blocks(folder: Path, step: str, scan: str | None) -> dict[int, Any]:
    """Formats 2 and 3. A damaged file, or another scan's, is as good as none."""
    found: dict[int, Any] = {}
    for path in sorted(folder.glob(f"{step}-*.zip")):
        try:
            content = read_archive(path, f"fold-change {step}")
            if scan in (None, content["scan"]):
                results = map(as_outcome if step == "outcome" else as_survey, content["results"])
                found |= dict(zip(content["features"], results, strict=True))
        except (InputError, KeyError, TypeError, ValueError):
            continue
    return found


def _read_format_1(folder: Path, count: int, rois: int) -> dict[str, dict[int, Any]]:
    """It had a file for each step of each feature."""
    steps: dict[str, dict[int, Any]] = {"survey": {}, "outcome": {}}
    for step, found in steps.items():
        for k in range(count):
            try:
                content = read_archive(folder / step_name(step, k), f"fold-change {step}")
                del content["format"], content["version"]
                is_outcome = step == "outcome"
                found[k] = (
                    as_outcome(content) if is_outcome else as_survey(_survey_1(content, rois))
                )
            except (InputError, KeyError, TypeError):
                continue
    return steps
