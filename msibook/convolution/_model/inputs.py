"""A feature and its design as the arrays that the PyMC model reads.

The model's graph depends on its `Form` alone. All else is data, sizes included, so that one
compilation serves every feature and every design.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._core.stats import members
from .._design.study import Study
from .._design.terms import Term
from .._shared.estimates import RoiFit
from .._shared.priors import Steepness
from .._shared.strata import Strata
from .._spatial.process import IonImage
from .variances import Ratios, Totals, ratios_of, totals_of

_NEGLIGIBLE = 1e-7  # a singular value this far below the largest is rounding error
# Of the log of a value that was rounded to 1. Sparse counts may all be 1, and without this would
# drive the error sd down to 0.
_COUNT_SD = 0.3


class Feature(NamedTuple):
    """All that a scan knows of one feature."""

    study: Study
    image: IonImage
    roi_fit: RoiFit
    strata: Strata | None  # None in the published variant
    steepness: Steepness
    doubt: np.ndarray | None = None  # ROI by (level, slopes): a shift that unequal limits allow


class Form(NamedTuple):
    """Which of the models."""

    published: bool
    zeros: str  # "none" for a feature without any, unless the model is two-part
    # Left empty, these two parts change nothing. The engine keeps them, and so compiles less.
    process: bool = True
    ratios: bool = True


class Pixels(NamedTuple):
    """Every pixel, in the study's order. The last three fields have only the measured ones."""

    roi: Any
    columns: Any  # what multiplies the ROI's level and slopes
    gap: Any  # in the two-part model: the positives' log mean less their mean log
    measured: Any
    observed: Any  # the log intensity; a zero is -inf
    limit: Any


class Effects(NamedTuple):
    """What moves the ROIs' levels and slopes."""

    rows: Any  # ROI by (level, slopes) by coefficient
    loadings: Any  # ROI by (level, slopes) by random effect
    stratum: Any  # of each random effect: which sd it has; the doubt's is after the last
    offset: Any  # ROI by (level, slopes): from the log of the mean to the mean of the logs
    subject: Any  # of each ROI
    is_subject: Any  # 1 for the subjects' stratum, and 0 for each other
    of_subject: Any  # the same for each random effect
    presence_stratum: Any  # in the two-part model: 1 for each ROI, then 0 for each subject


class Scales(NamedTuple):
    """A set of error sds, or of process sds. Those of one family share a typical value."""

    slot: Any  # which sd each ROI has, or each direction of the process
    family: Any  # of each sd
    families: Any  # 0, 1, ...
    spread: Any  # of the log sds about their typical value


class Kernels(NamedTuple):
    """The process's blocks, padded with 0 to one size."""

    matrix: Any  # block by pixel by direction
    real: Any  # the directions that are no padding, among block by direction
    place: Any  # of each pixel, among block by pixel


class Detection(NamedTuple):
    """The priors that go with zeros."""

    log_b_mean: Any
    log_b_sd: Any
    epsilon: Any  # of equation 5
    rounding: Any  # an sd that the two-part model adds to the error


class Inputs(NamedTuple):
    """Each field of each group is an array, or in the model a tensor."""

    pixels: Pixels
    effects: Effects
    error: Scales
    process: Scales
    kernels: Kernels
    totals: Totals
    ratios: Ratios
    detection: Detection


def form_of(study: Study, image: IonImage) -> Form:
    zeros = image.model if image.zero.any() or image.model == "two-part" else "none"
    return Form(study.options.published, zeros)


def gather(feature: Feature, weights: np.ndarray) -> Inputs:
    """The pixels' ``weights`` choose the process's basis, which does not change the model."""
    study, image, _, strata, steepness, _ = feature
    kernels, terms = _kernels(study, image, weights), random_terms(study)
    effects = _effects(feature, terms)
    error = _sharing(study, study.options.variances[0])
    rounding = _COUNT_SD if study.zeros.counts and not study.options.published else 0.0
    epsilon = study.design.rows.shape[2] / image.measured.sum()  # one pixel for each coefficient
    return Inputs(
        pixels=_pixels(study, image),
        effects=effects,
        error=Scales(error, np.zeros(error.max() + 1, int), np.arange(1), image.spread),
        process=_process_scales(study, image, kernels),
        kernels=kernels,
        totals=totals_of(strata),
        ratios=ratios_of(strata, terms, effects.stratum),
        detection=Detection(steepness.mean, steepness.sd, epsilon, rounding),
    )


def random_terms(study: Study) -> list[Term]:
    """In the order of their sds. The published variant has only the subjects' levels."""
    design = study.design
    if not study.options.published:
        return design.random
    level = np.tile(np.eye(design.rows.shape[1])[:, :1], (study.roi_count, 1, 1))
    return [Term("subject", design.subject, level)] if design.subject_count > 1 else []


def centre(study: Study, image: IonImage) -> float:
    """The mean of the intercept's prior."""
    used = image.positive if image.model == "two-part" else image.measured
    return 0.0 if study.options.published else float(image.y[used].mean())


def process_slots(study: Study, image: IonImage) -> dict[int, np.ndarray]:
    """For each class of pixels that has a process, which of the process sds each ROI has."""
    groups = _sharing(study, study.options.variances[1])
    kinds = [k for k, own in enumerate(image.processes) if own.support.structure != "none"]
    return {kind: groups + number * (groups.max() + 1) for number, kind in enumerate(kinds)}


def _sharing(study: Study, level: str) -> np.ndarray:
    """For each ROI, which of the sds at this level is its own."""
    count = study.roi_count
    shared = {"roi": np.arange(count), "subject": study.design.subject}
    return shared.get(level, np.zeros(count, int))


def _pixels(study: Study, image: IonImage) -> Pixels:
    measured = image.measured
    return Pixels(
        roi=study.roi,
        columns=study.columns,
        gap=_positive_gap(study, image),
        measured=np.flatnonzero(measured),
        observed=np.where(image.zero, -np.inf, image.y)[measured],
        limit=image.limit[measured],
    )


def _positive_gap(study: Study, image: IonImage) -> np.ndarray:
    """For each pixel, among those of its ROI and condition; 0 if none of them is positive."""
    code, gap = study.groups.code, np.zeros(len(study.roi))
    for rows in members(study.roi.astype(np.int64) * (code.max() + 1) + code):
        if len(logs := image.y[rows][image.positive[rows]]):
            gap[rows] = logsumexp(logs - logs.mean(), b=1 / len(logs))
    return gap


def _effects(feature: Feature, terms: list[Term]) -> Effects:
    study, image, roi_fit, _, _, doubt = feature
    design, matrices = study.design, [term.matrix for term in terms]
    rois, width, _ = design.rows.shape
    offset = np.zeros((rois, width)) if roi_fit.gap is None else -np.asarray(roi_fit.gap)
    offset[:, 0] += centre(study, image)
    if doubt is not None:  # one more random effect, whose sd is 1
        matrices.append(doubt[..., None])
    stratum = np.array([k for k, own in enumerate(matrices) for _ in own.T], int)
    is_subject = np.array([term.name == "subject" for term in terms], float)
    return Effects(
        rows=design.rows,
        loadings=np.concatenate([np.zeros((rois, width, 0)), *matrices], axis=2),
        stratum=stratum,
        offset=offset,
        subject=design.subject,
        is_subject=is_subject,
        of_subject=np.append(is_subject, 0)[stratum],
        presence_stratum=np.repeat([1, 0], [rois, design.subject_count]),
    )


def _kernels(study: Study, image: IonImage, weights: np.ndarray) -> Kernels:
    own = []
    for block in image.blocks:
        kernel, positive = block.kernel, image.positive[block.rows]
        whole = not (study.options.published or image.processes[block.kind].tile)
        if image.model == "two-part" and whole and positive.any():
            kernel = kernel - kernel[positive].mean(axis=0)  # the level is the positive pixels'
        own.append(_orthogonal(kernel, weights[block.rows]))
    pixels, directions = np.max([kernel.shape for kernel in own] + [(1, 1)], axis=0)
    matrix, real = np.zeros((len(own), pixels, directions)), np.zeros((len(own), directions), bool)
    place = np.zeros(len(image.y), int)
    for k, (block, kernel) in enumerate(zip(image.blocks, own, strict=True)):
        matrix[k, : len(kernel), : kernel.shape[1]], real[k, : kernel.shape[1]] = kernel, True
        place[block.rows] = k * pixels + np.arange(len(kernel))
    return Kernels(matrix, np.flatnonzero(real), place)


def _orthogonal(kernel: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A kernel with the same K K', so the same process, whose weighted columns are orthogonal."""
    left, singular, _ = np.linalg.svd(kernel, full_matrices=False)
    kernel = (left * singular)[:, singular > _NEGLIGIBLE * singular.max(initial=0)]
    return kernel @ np.linalg.eigh(kernel.T * weights @ kernel).eigenvectors


def _process_scales(study: Study, image: IonImage, kernels: Kernels) -> Scales:
    slots = process_slots(study, image)
    blocks = [image.blocks[k] for k in kernels.real // kernels.matrix.shape[2]]
    slot = np.array([slots[block.kind][block.roi] for block in blocks], int)
    families, each = np.arange(len(slots)), _sharing(study, study.options.variances[1]).max() + 1
    return Scales(slot, families.repeat(each), families, image.spread)
