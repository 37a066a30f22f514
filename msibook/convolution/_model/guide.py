"""Rough fits to one feature, from which `coordinates` learns where its posterior lies.

Nothing here is a part of the model. A poor guide slows the sampler, but cannot bias it.
`rotate` shortens a problem that has no zeros.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats
from scipy.special import expit, log_ndtr, logit

from ..._core.stats import members
from .._design.study import Study
from .._shared.priors import CEILING_LOG_ODDS
from .._spatial.process import IonImage
from .inputs import Feature, Form, Inputs, Kernels, Scales, form_of, gather
from .model import MOST_SD
from .ridge import LEVEL, Ridge

TINY = 1e-12  # spares a block with no data a division by 0
_LEAST_SD = 0.01  # at which the chains start
_NEWTON_STEPS = 8  # the fits that they serve need only be rough
_LINK_SD = 2.0  # keeps the rough probit or logit of a ROI with only zeros finite
_UNSEEN = 1e-7  # of the longest direction; a shorter one lies on pixels that were not measured


class Blocks(NamedTuple):
    """Sums over each block's pixels. Its basis is the level and slopes, then the process."""

    roi: Any
    real: Any  # as in `Kernels`
    loadings: Any  # block by (level, slopes) by effect: the random ones, then the coefficients
    products: Any  # block by (level, slopes) by (level, slopes), for a total weight of 1
    links: Any  # block by direction by (level, slopes), likewise
    eigenvalue: Any  # block by direction, likewise
    solver: Any  # pixel by (level, slopes): fits a ROI's level and slopes to its pixels
    # Block by basis: the basis times...
    positive: Any  # 1, at the positive pixels
    logs: Any  # their log intensities
    slope: Any  # at the zeros, the slope of `_Zeros`
    curvature: Any
    limit: Any  # the curvature times the limit


class Odds(NamedTuple):
    """For the two-part model, the log likelihood of each ROI's log odds as a quadratic."""

    loadings: Any
    information: Any
    score: Any


class Guide(NamedTuple):
    """Each field of each group is an array, or in the coordinates a tensor."""

    blocks: Blocks
    odds: Odds
    error_axes: Any  # from coordinates to the typical log sds, followed by the log sds
    process_axes: Any
    faintest: Any  # the least by which a positive pixel's log passes its limit
    ridge: Ridge
    spare: Any  # how many more pixels each ROI has than rows, if they were rotated


class Problem(NamedTuple):
    """One feature, ready for the compiled model of its ``form``."""

    form: Form
    inputs: Inputs
    guide: Guide
    start: dict[str, np.ndarray]  # of each group of coordinates
    normal: list[str]  # the groups that are exactly standard normal, and need no sampler


def pose(feature: Feature) -> Problem:
    study, image, roi_fit, _, steepness, _ = feature
    form, details = form_of(study, image), roi_fit.details  # the published variant's have no curve
    rough = float(np.clip(image.y[image.positive].std(), _LEAST_SD, MOST_SD)) / 2
    log_b = float(np.log(details["detection_b"])) if "detection_b" in details else steepness.mean
    zeros, worth = _expand_zeros(image, study.columns), 1.0  # beside its worth under censoring
    if form.zeros == "learned":
        dropouts = (1 - details.get("detection_ceiling", 1.0)) * image.measured.sum()
        hidden = max(1 - dropouts / image.zero.sum(), 0.0)  # the share that lie below the curve
        zeros = _Zeros(*(hidden * part for part in zeros))
        worth = float(expit(2 * (log_b + np.log(rough))))
    weights = image.positive + worth * zeros.curvature
    inputs = gather(feature, weights)
    guide = Guide(
        blocks=_blocks(image, inputs, zeros, weights),
        odds=_odds(study, image),
        error_axes=_axes(inputs.error),
        process_axes=_axes(inputs.process),
        faintest=(image.y - image.limit)[image.positive].min(),
        ridge=LEVEL,
        spare=np.zeros(study.roi_count),
    )
    start = _start(form, inputs, guide, rough, log_b)
    # The coordinates are exact if the likelihood is normal, and they follow its mean exactly.
    # With slopes, the two-part model's shift is curved within ROIs.
    exact = form.zeros == "none" or (form.zeros == "two-part" and not study.within.shape[1])
    return Problem(form, inputs, guide, start, ["effects", "latent"] if exact else [])


def _start(
    form: Form, inputs: Inputs, guide: Guide, rough: float, log_b: float
) -> dict[str, np.ndarray]:
    """Every sd starts at ``rough``, and whatever else has a range in the middle of it."""
    within_range = logit(rough / MOST_SD)
    sd = within_range if form.published else np.log(rough)
    start = {
        "random_sd": np.full(len(inputs.effects.is_subject), sd),
        "log_variance_ratio": inputs.ratios.centre[0],
        "coefficient_sd": np.zeros(inputs.effects.rows.shape[2]),
        "effects": np.zeros(guide.blocks.loadings.shape[2]),
        "latent": np.zeros(len(inputs.kernels.real)),
        "detection": np.array([log_b, 0.0, CEILING_LOG_ODDS[0]]),
        "presence_sd": np.full(2, within_range),
        "subject_correlation": np.zeros(1),
        "presence": np.zeros(guide.odds.loadings.shape[2]),
    }
    for name, scales, axes in (
        ("error_sd", inputs.error, guide.error_axes),
        ("process_sd", inputs.process, guide.process_axes),
    ):
        if form.published:
            start[name] = np.full(len(scales.family), sd)
        else:
            start[name] = np.linalg.solve(axes, np.full(len(axes), sd))
    return start


def _axes(scales: Scales) -> np.ndarray:
    """A family's log sds move together, so their mean is one coordinate. The map is linear."""
    families = len(scales.families)
    axes = np.zeros((families + len(scales.family),) * 2)
    for family in scales.families:
        own = families + np.flatnonzero(scales.family == family)
        axes[family, family] = scales.spread
        axes[family, own[0]] = axes[own, own[0]] = 1
        axes[np.ix_(own, own[1:])] = scales.spread * linalg.helmert(len(own)).T
    return axes


def _blocks(image: IonImage, inputs: Inputs, zeros: "_Zeros", weights: np.ndarray) -> Blocks:
    columns, kernel, effects = inputs.pixels.columns, inputs.kernels.matrix, inputs.effects
    roi, padded = np.array([block.roi for block in image.blocks]), _pad(image, columns)
    basis, share = np.concatenate([padded, kernel], axis=2), _pad(image, weights)[:, :, None]
    share /= share.sum(axis=1, keepdims=True) + TINY
    solver = np.zeros(columns.shape)
    for rows in members(inputs.pixels.roi):
        root = np.sqrt(weights[rows, None])
        solver[rows] = np.linalg.pinv(root * columns[rows]).T * root

    def sums(values: np.ndarray) -> np.ndarray:
        return np.einsum("bp,bpk->bk", _pad(image, values), basis)

    return Blocks(
        roi=roi,
        real=inputs.kernels.real,
        loadings=np.concatenate([effects.loadings, effects.rows], axis=2)[roi],
        products=padded.mT @ (share * padded),
        links=kernel.mT @ (share * padded),
        eigenvalue=(share * kernel**2).sum(axis=1),
        solver=solver,
        positive=sums(image.positive),
        logs=sums(image.positive * image.y),
        slope=sums(zeros.slope),
        curvature=sums(zeros.curvature),
        limit=sums(zeros.curvature * image.limit),
    )


def _odds(study: Study, image: IonImage) -> Odds:
    """From a logistic fit to each ROI alone."""
    if image.model != "two-part":
        return Odds(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0)))
    design, columns, measured = study.design, study.columns, image.measured
    rois, width, _ = design.rows.shape
    information, score = np.zeros((rois, width, width)), np.zeros((rois, width))
    for j, rows in enumerate(members(study.roi)):
        rows = rows[measured[rows]]
        basis, fit = columns[rows], np.zeros(width)
        for _ in range(_NEWTON_STEPS):
            chance = expit(basis @ fit)
            information[j] = basis.T * (chance * (1 - chance)) @ basis
            score[j] = basis.T @ (image.positive[rows] - chance) + information[j] @ fit
            fit = np.linalg.solve(information[j] + np.eye(width) / _LINK_SD**2, score[j])
    member = np.hstack([np.eye(rois), np.eye(design.subject_count)[design.subject]])
    on_level = member[:, None] * np.eye(width)[:, :1]
    return Odds(np.concatenate([on_level, design.rows], axis=2), information, score)


def _pad(image: IonImage, values: np.ndarray) -> np.ndarray:
    """The pixels' values, block by pixel, padded with 0."""
    most = max(len(block.rows) for block in image.blocks)
    padded = np.zeros((len(image.blocks), most, *values.shape[1:]))
    for k, block in enumerate(image.blocks):
        padded[k, : len(block.rows)] = values[block.rows]
    return padded


class _Zeros(NamedTuple):
    """A zero's log Phi(-z) is about slope * z - curvature * z**2 / 2. Both are 0 elsewhere."""

    slope: np.ndarray
    curvature: np.ndarray


def _expand_zeros(image: IonImage, columns: np.ndarray) -> _Zeros:
    """Expand about a probit fit to where the zeros are, which hardly depends on the sds."""
    slope, curvature = np.zeros((2, len(image.y)))
    if image.model == "two-part" or not image.zero.any():
        return _Zeros(slope, curvature)
    sign, columns = image.positive.astype(float) - image.zero, _LINK_SD * columns
    for block in image.blocks:
        rows = block.rows
        basis, z = np.hstack([columns[rows], block.kernel]), np.zeros(len(rows))
        for _ in range(_NEWTON_STEPS):
            mills = np.exp(stats.norm.logpdf(z) - log_ndtr(sign[rows] * z))
            curvature[rows] = sign[rows] ** 2 * mills * (mills + sign[rows] * z)
            slope[rows] = sign[rows] * mills + curvature[rows] * z
            precision = basis.T * curvature[rows] @ basis + np.eye(basis.shape[1])
            z = basis @ np.linalg.solve(precision, basis.T @ slope[rows])
    return _Zeros(image.zero * slope, image.zero * curvature)


def rotate(problem: Problem) -> Problem:
    """The same posterior in the same coordinates, from fewer rows than pixels. It has no zeros.

    The noise is the same in every direction, so a block's pixels may be rotated. In the kernel's
    singular vectors, each direction of the process moves one row. A few more rows hold all that the
    rest say about the level, the slopes and the noise. The sampler's work then no longer grows with
    the pixels.
    """
    pixels, kernels = problem.inputs.pixels, problem.inputs.kernels
    blocks, width, directions = kernels.matrix.shape
    block, place = np.divmod(kernels.place[pixels.measured], width)
    table = np.column_stack([pixels.columns[pixels.measured], pixels.observed])
    counts = np.bincount(kernels.real // directions, minlength=blocks)
    along, across, lengths = [], [], []
    for k, count in enumerate(counts):
        own, kernel = table[block == k], kernels.matrix[k, place[block == k], :count]
        length = np.linalg.norm(kernel, axis=0)  # its columns are orthogonal already
        vectors = kernel / np.where(length > _UNSEEN * length.max(initial=0), length, np.inf)
        along.append(vectors.T @ own)
        across.append(np.linalg.qr(own - vectors @ along[-1], mode="r"))
        lengths.append(length)
    roi = np.tile(problem.guide.blocks.roi, 2).repeat([len(own) for own in along + across])
    rows, real = np.concatenate(along + across), np.arange(counts.sum())
    rois = len(problem.guide.spare)
    spare = np.bincount(pixels.roi[pixels.measured], minlength=rois)
    spare -= np.bincount(roi, minlength=rois)
    inputs = problem.inputs._replace(
        pixels=pixels._replace(
            roi=roi, columns=rows[:, :-1], measured=np.arange(len(roi)), observed=rows[:, -1]
        ),
        # Each direction is a block of one row, and a last block of 0 serves the other rows.
        kernels=Kernels(
            matrix=np.concatenate([*lengths, [0.0]])[:, None, None],
            real=real,
            place=np.minimum(np.arange(len(roi)), len(real)),
        ),
    )
    return problem._replace(inputs=inputs, guide=problem.guide._replace(spare=spare.astype(float)))
