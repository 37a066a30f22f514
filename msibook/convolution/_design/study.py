"""A study's pixels in a standard order, with everything that its features share."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.formula import Formula
from ..._core.grid import rescale_grid
from ..._core.patches import label_rois
from ..._core.stats import members
from .coding import Groups
from .formula import build_design
from .options import Options
from .runs import Runs
from .terms import Design
from .zeros import AS_GIVEN, Zeros

_MOST_EXACT_PIXELS = 7745  # in a ROI; with half as many sites, its kernel has 30 million weights


@dataclass(frozen=True)
class Study:
    """What a worker needs, besides a feature's intensities. Pixels are sorted by ROI."""

    options: Options
    design: Design
    groups: Groups
    cells: np.ndarray
    within: np.ndarray
    roi: np.ndarray
    slides: Runs
    conditions: Runs  # their codes are those of the groups
    zeros: Zeros
    kind: np.ndarray  # the class whose process a pixel follows
    offset: np.ndarray  # of each pixel's log detection limit, shared by all features
    sites: list[np.ndarray]  # the user's, if any, in each ROI's cells
    roi_names: list[str]
    roi_labels: list[str]  # as in the data, where they may repeat between subjects
    subject_names: list[str]
    kind_names: list[str]
    digest: str  # changes with the pixels' places, labels and covariates

    @property
    def roi_count(self) -> int:
        return len(self.roi_names)

    @property
    def columns(self) -> np.ndarray:
        """Pixel by what multiplies its ROI's level and slopes."""
        return np.column_stack([np.ones(len(self.roi)), self.within])

    @property
    def model_of_zeros(self) -> str:
        """The option's, but that a count of zero hides nothing."""
        counts = self.zeros.counts and self.options.zeros == "learned"
        return "two-part" if counts else self.options.zeros


class _Rois(NamedTuple):
    code: np.ndarray  # of each of the user's rows
    names: list[str]
    labels: list[str]
    subject: np.ndarray  # of each ROI
    subject_names: list[str]


def build_study(obs: pd.DataFrame, formula: Formula, options: Options) -> tuple[Study, np.ndarray]:
    """The study before its zeros are read, and the user's row of each of its pixels."""
    slide, (kind, kind_names) = _codes(obs, options.slide)[0], _codes(obs, options.process_by)
    rois = _find_rois(obs, slide, options)
    grid = rescale_grid(obs["x"], obs["y"], groups=rois.code)
    order = np.lexsort((grid.cells[:, 0], grid.cells[:, 1], rois.code))
    cells, roi = grid.cells[order].astype(np.int32), rois.code[order].astype(np.int32)
    slide, kind = slide[order].astype(np.int16), kind[order].astype(np.int16)
    positions = obs[["x", "y"]].iloc[order]
    if len(twins := np.flatnonzero(~np.diff(np.column_stack([roi, cells]), axis=0).any(axis=1))):
        both, name = positions.iloc[twins[0] : twins[0] + 2], rois.names[roi[twins[0]]]
        raise InputError.of("design.duplicate_pixels", rows=[*both.index], roi=name, **both.iloc[0])
    covariates = obs[formula.columns].iloc[order]
    design, within, groups = build_design(
        formula, covariates, roi, rois.subject, slide, whiten=not options.published
    )
    sites = []
    if isinstance(options.sites, list):
        origin = positions.to_numpy() - cells * np.array(grid.pitch)
        for rows, name in zip(members(roi), rois.names, strict=True):
            sites.append((options.sites - origin[rows].mean(axis=0)) / grid.pitch)
            _check_reach(sites[-1], cells[rows], name)
    if options.exact and (largest := np.bincount(roi).max()) > _MOST_EXACT_PIXELS:
        raise InputError.of("design.too_large", pixels=largest, most=_MOST_EXACT_PIXELS)
    # Stored results hold this checksum, so its recipe must never change.
    digest = hashlib.sha256(repr((design.terms, rois.names, rois.subject_names)).encode())
    for array in (cells, roi, rois.subject.astype(np.int32), slide, kind):
        digest.update(array.tobytes())
    for coded, levels in (_codes(covariates, name) for name in covariates):
        digest.update(coded.astype(np.int32).tobytes() + repr(levels).encode())
    study = Study(
        options=options,
        design=design,
        groups=groups,
        cells=cells,
        within=within,
        roi=roi,
        slides=Runs.of(slide),
        conditions=Runs.of(groups.code),
        zeros=AS_GIVEN,
        kind=kind,
        offset=np.zeros(len(roi)),
        sites=sites,
        roi_names=rois.names,
        roi_labels=rois.labels,
        subject_names=rois.subject_names,
        kind_names=kind_names,
        digest=digest.hexdigest(),
    )
    return study, order


def _find_rois(obs: pd.DataFrame, slide: np.ndarray, options: Options) -> _Rois:
    subject, subject_names = _codes(obs, options.subject)
    if options.roi is None:
        label = label_rois(obs["x"], obs["y"], groups=subject * (slide.max() + 1) + slide)
        labels = [str(k) for k in range(label.max() + 1)]
    else:
        label, labels = _codes(obs, options.roi)
    # A name such as "tumour" may label a ROI in every subject.
    pairs, code = np.unique(subject * len(labels) + label, return_inverse=True)
    owner, labels = pairs // len(labels), [labels[k] for k in pairs % len(labels)]
    names = labels
    if len(set(labels)) < len(labels):
        names = [f"{subject_names[i]}/{name}" for i, name in zip(owner, labels, strict=True)]
    if options.subject is None:
        return _Rois(code, names, labels, np.arange(len(names)), names)
    return _Rois(code, names, labels, owner, subject_names)


def _codes(obs: pd.DataFrame, name: Any) -> tuple[np.ndarray, list[str]]:
    if name is None:
        return np.zeros(len(obs), np.int64), ["all"]
    column = obs[name]
    codes, levels = pd.factorize(column.astype(str) if column.dtype == object else column, True)
    return codes.astype(np.int64), [str(level) for level in levels]


def _check_reach(sites: np.ndarray, cells: np.ndarray, roi: str) -> None:
    low, high = cells.min(axis=0), cells.max(axis=0)
    margin = max((high - low).max() / 2, 2)
    if not ((sites >= low - margin) & (sites <= high + margin)).all(axis=1).any():
        raise InputError.of("design.sites_far", roi=roi)
