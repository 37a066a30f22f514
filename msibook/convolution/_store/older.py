"""Results and checkpoints of formats 1 to 3. Nothing else knows how those differ from today's."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.intensities import Logged
from .._design.experiment import Experiment, prepare, read_experiment, references_of
from .._design.options import Options
from .._design.zeros import AS_GIVEN
from .._fast.regions.state import PARAMETERS
from .._shared.estimates import CHAINS, STATISTICS, Outcome, RoiFit
from .._shared.priors import WEAK_STEEPNESS
from .archive import VERSION, read_archive
from .checkpoint import Checkpoint, mismatch, read_manifest, scan_checksum
from .scan import Labels, Scan, from_content

_BESIDE = f"format-{VERSION}"  # new steps go in this subfolder, so that no old file is replaced
_BESIDE_FORMAT_1 = "format-2"  # where formats 2 and 3 did the same
_STEPS = ("pilot", "survey", "reference", "outcome")

_Steps = dict[str, dict[int, Any]]  # by step and feature, whatever their blocks were


def upgrade_result(content: dict[str, Any]) -> dict[str, Any]:
    """A result's content in today's format, with its numbers as they were."""
    if content["version"] == VERSION:
        return content
    absent = {"design": None, "adjustment": None, "repeatable": False}
    content = absent | content | {"settings": _settings(content["settings"])}
    content["priors"] = {name: {"alike": True} | own for name, own in content["priors"].items()}
    if content["version"] == 1:
        rois = len(content["labels"]["rois"])
        content["surveys"] = [_survey_1(survey, rois) for survey in content["surveys"]]
        content["steepness"] = WEAK_STEEPNESS._asdict()
    return content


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


# An older result that is saved again has today's version, so these three go by its content.


def with_signal(roi_fit: RoiFit) -> RoiFit:
    """Until format 4, any positive pixel was a signal."""
    if roi_fit.signal is None and roi_fit.totals is not None:
        return replace(roi_fit, signal=roi_fit.totals[0] > 0)
    return roi_fit


def method_of(options: Options, outcomes: list[Outcome]) -> str:
    """Format 1 sampled the ROIs' summaries, so its draws are not independent."""
    fitted = [
        own.statistics for own in outcomes if own.status == "ok" and own.statistics is not None
    ]
    chained = any(own[0, STATISTICS.index("ess")] != CHAINS * options.draws for own in fitted)
    return "summaries" if chained and options.method == "quadrature" else options.method


def levels_in(labels: Labels) -> dict[str, list[str]]:
    """Formats 1 and 2 hold no design. Their pairs begin "b - a", "c - a", and end "c - b"."""
    levels = {}
    for factor in filter(None, dict.fromkeys(labels.factors)):
        owned = zip(labels.terms, labels.factors, strict=True)
        pairs = [term[len(factor) + 1 : -1] for term, owner in owned if owner == factor]
        with_first = pairs[: int(np.sqrt(2 * len(pairs)))]  # n levels have n (n - 1) / 2 pairs
        # A level may itself have a dash. The first is what follows the second's coefficient.
        pieces = pairs[0].split(" - ")
        splits = [(" - ".join(pieces[:k]), " - ".join(pieces[k:])) for k in range(1, len(pieces))]
        _, first = max(splits, key=lambda pair: any(f"[T.{pair[0]}]" in t for t in labels.terms))
        levels[factor] = [first, *(pair.removesuffix(f" - {first}") for pair in with_first)]
    return levels


def read_again(
    data: Any, features: Any, options: Options, digest: str, version: int
) -> tuple[Any, Experiment]:
    """The prepared data and the experiment behind a stored checksum, which the caller compares."""
    data = prepare(data, options)
    experiment = read_experiment(data, features, options)
    if experiment.digest != digest and isinstance(getattr(data, "X", None), Logged):
        data.X = data.X.matrix  # formats 1 to 3 took logs for intensities
        experiment = read_experiment(data, features, options)
    if version < VERSION:  # its result must not claim what was not modelled then
        study = experiment.study
        design = replace(
            study.design, trends={}, slides=None, classes={}, confounded_with_slides=[]
        )
        experiment = replace(experiment, study=replace(study, design=design, zeros=AS_GIVEN))
    return data, experiment


def open_checkpoint(folder: str | os.PathLike) -> Checkpoint:
    if not isinstance(folder, str | os.PathLike):
        raise InputError.of("checkpoint.not_path", value=folder)
    path = Path(folder).expanduser()
    manifest = read_manifest(path)
    if manifest is None or manifest["version"] == VERSION:
        return Checkpoint(path, manifest)
    return _OlderCheckpoint(path, manifest)


class _OlderCheckpoint(Checkpoint):
    """Its files are only read. If it is unfinished, the scan goes on in a subfolder."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        super().__init__(folder, manifest)
        self._stored, self._options = manifest, Options(**_settings(manifest["settings"]))
        self._steps: _Steps = {}
        self._finished = False
        was_default = manifest["version"] == 1 or not self._options.by_summaries
        if was_default and self._options.zeros == "censored":
            self.zeros = "censored"

    def read_data(
        self, data: Any, features: Any, options: Options
    ) -> tuple[Experiment, Experiment]:
        """The limits' checksum is not compared: its recipe has changed."""
        self._check_settings(options)
        digest, version = self._stored["digest"], self._stored["version"]
        prepared, experiment = read_again(data, features, self._options, digest, version)
        if experiment.digest != digest:
            raise mismatch(self.folder, {}, {})
        self._steps = self._find_steps(len(experiment.features), experiment.study.roi_count)
        self._finished = _has_all(self._steps, len(experiment.features))
        if self._finished:
            return experiment, references_of(prepared, features, experiment)
        kept = {}
        if options.published:  # the only model that has not changed
            kept = {k: outcome for k, outcome in self._steps["outcome"].items() if outcome.draws}
        elif not (self.folder / _BESIDE).exists():
            warn(Finding("checkpoint.earlier_model", folder=self.folder, zeros=options.zeros))
        self._steps, self.folder = {"outcome": kept}, self.folder / _BESIDE
        self._manifest = read_manifest(self.folder)
        return super().read_data(data, features, options)

    def _check_settings(self, options: Options) -> None:
        """``options`` are the call's, before a column of slides is taken unasked."""
        given = replace(options, ratio=self._options.ratio)
        if not given.by_summaries:  # both engines sampled these models
            given = replace(given, engine=self._options.engine)
        if given != self._options:
            raise mismatch(self.folder, self._options.as_dict(), given.as_dict())

    def _find_steps(self, count: int, rois: int) -> _Steps:
        if self._stored["version"] > 1:
            return _read_steps(self.folder, scan_checksum(self._stored), rois)
        steps = _read_steps(self.folder, None, rois)
        if _has_all(steps, count):
            return steps
        later = _read_steps(self.folder / _BESIDE_FORMAT_1, None, rois)
        if self._options.published:
            later["outcome"] |= steps["outcome"]
        return later

    def read(self, step: str, block: list[int]) -> list[Any] | None:
        found = self._steps.get(step, {})
        if all(k in found for k in block):
            return [found[k] for k in block]
        return None if self._finished else super().read(step, block)

    def write(self, step: str, block: list[int], results: list[Any]) -> None:
        if not self._finished:
            super().write(step, block, results)

    def conclude(self, scan: Scan) -> Scan:
        if not self._finished:
            return scan
        # It lacks its priors, so further questions are put to its stored draws.
        roi_fits = list(map(with_signal, scan.roi_fits))
        method = method_of(scan.options, scan.outcomes)
        return replace(scan, roi_fits=roi_fits, method=method, repeatable=False)


def _has_all(steps: _Steps, count: int) -> bool:
    fits, outcomes = steps["survey"], steps["outcome"]
    return all(k in fits and (fits[k].status != "ok" or k in outcomes) for k in range(count))


def _read_steps(folder: Path, scan: str | None, rois: int) -> _Steps:
    """A damaged file, or that of another ``scan`` than one that is named, is as good as none."""
    steps: _Steps = {step: {} for step in _STEPS}
    for step, found in steps.items():
        for path in sorted(folder.glob(f"{step}-*.zip")):
            with suppress(InputError, KeyError, TypeError, ValueError):
                content = read_archive(path, f"fold-change {step}")
                if content.pop("version") == 1 and scan is None:  # it had a file for each feature
                    del content["format"]
                    own = content if step == "outcome" else _survey_1(content, rois)
                    found[int(path.stem.removeprefix(f"{step}-"))] = from_content(step, own)
                elif scan in (None, content["scan"]):
                    results = [from_content(step, own) for own in content["results"]]
                    found |= dict(zip(content["features"], results, strict=True))
    return steps
