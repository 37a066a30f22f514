"""What `adjust=` removes: finding it, taking it out of the ROIs' estimates, and describing it.

Loadings say how strongly each feature follows the patterns that many share (equation 20). They are
learned within ROIs alone. Had they seen the differences between ROIs, they would fit those
differences, and leave too little variation to test against.

Scores say how much of each pattern every ROI has, by regressions over the features (equation 21).
The conditions' effects and the residuals are regressed apart. A feature that truly changes stands
out far more in its effect than in any one ROI, so that is where it is recognised and set aside.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.findings import Finding
from .._design.experiment import Experiment, check_references
from .._design.terms import Design
from .._shared.estimates import NO_EVIDENCE, RoiFit, Summaries, stack
from .regions.cells import Cells
from .regions.quadratic import diagonal, inverse, times
from .regions.state import PARAMETERS
from .subjects.mixed import solve
from .subjects.mixture import describe
from .subjects.posterior import mixtures

MOST_REFERENCES = 500  # an even sample of more features tells as much
# When real tissue is dimmed, a sparse ion's estimate follows only in part. It falls short by about
# this share of the change, times its share of zeros. Ignoring that calls it changed the other way.
_DOUBT_WITH_ZEROS = 0.4
_SCORE_SD = 0.01  # scores are tested as if they were a feature measured this precisely
# On real tissue, power rises up to about six factors. Each costs a score that the features must
# determine, and a pattern that the cells must show.
_MOST_FACTORS, _FEATURES_A_FACTOR, _CELLS_A_FACTOR = 6, 15, 10
_LOADING_RIDGE = 1e-3  # keeps the loadings of a feature with hardly any signal near 0
# Working sds of the random effects. They only set weights: every well-measured feature counts
# about the same, and a sparse one less. The tests use each feature's own variances.
_WORKING_SD, _SUBJECT_SD = 0.1, 0.5
_MAD_TO_SD = 1.4826
_MEDIAN_ERROR = np.sqrt(np.pi / 2)  # its standard error over the mean's, for normal values
_HUBER, _BISQUARE, _STEPS = 0.5, 4.685, 25  # in sds; the first is near a median regression
_RIDGE = 1e-9

_Regression = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Adjustment:
    """A feature loses ``scores @ loadings[feature]``. The first component is the constant."""

    loadings: np.ndarray  # feature by component; the factors' have median 0 and sd 1
    loading_sd: np.ndarray  # feature by factor: their standard errors
    scores: np.ndarray  # ROI by (level, slopes) by component
    median_error: np.ndarray  # ROI by (level, slopes) by effect; empty with factors
    references: int  # how many features it was learned from

    @property
    def factors(self) -> int:
        return self.loadings.shape[1] - 1

    def removed(self, number: int) -> np.ndarray:
        """ROI by (level, slopes)."""
        return self.scores @ self.loadings[number]

    def apply(self, roi_fits: list[RoiFit]) -> list[RoiFit]:
        adjusted = []
        for number, roi_fit in enumerate(roi_fits):
            if (own := roi_fit.summaries) is not None:
                removed = self.removed(number)
                # The common factor multiplies what was removed too, where it can change a sign.
                share_sd = np.hypot(own.scale_sd, _DOUBT_WITH_ZEROS * roi_fit.details["zeros"])
                doubts = [
                    (share_sd * removed)[..., None],
                    self.loading_sd[number] * self.scores[..., 1:],
                    self.median_error,
                ]
                own = own._replace(
                    estimate=own.estimate - removed,
                    sensitivity=np.concatenate([own.sensitivity, *doubts], axis=-1),
                )
            adjusted.append(replace(roi_fit, summaries=own))
        return adjusted

    def variance_removed(self, roi_fits: list[RoiFit]) -> list[float]:
        """The share of each feature's variance between ROIs. Chance can make it negative."""
        shares = []
        for number, roi_fit in enumerate(roi_fits):
            if (own := roi_fit.summaries) is None:
                shares.append(np.nan)
                continue
            weight = _working_weights(own)
            left = _squares(own.estimate - self.removed(number), weight)
            shares.append(1 - left / max(_squares(own.estimate, weight), 1e-300))
        return shares

    def effects(self, design: Design, contrasts: np.ndarray) -> np.ndarray:
        """Component by contrast by (mean, sd, lower, upper, p): the scores, tested as features."""
        rois, size, count = self.scores.shape
        scores = Summaries(
            centre=np.zeros(count),
            estimate=np.moveaxis(self.scores, -1, 0),
            precision=np.tile(
                np.eye(size) * np.where(design.informed, _SCORE_SD**-2, NO_EVIDENCE)[..., None],
                (count, 1, 1, 1),
            ),
            scale_sd=np.zeros(count),
            sensitivity=np.zeros((count, rois, size, PARAMETERS)),
            pixel_variance=np.full(count, _SCORE_SD**2),
        )
        return np.concatenate([describe(one, contrasts) for one in mixtures(design, scores, {})])

    def table(self, design: Design) -> pd.DataFrame:
        size = design.rows.shape[-1]
        mean, _, lower, upper, p = self.effects(design, np.eye(size)[1:]).reshape(-1, 5).T
        names = ["constant", *(f"factor {k + 1}" for k in range(self.factors))]
        return pd.DataFrame(
            {
                "component": np.repeat(names, size - 1),
                "term": design.terms[1:size] * len(names),
                "fold_change": np.exp(mean),
                "fold_change_lower": np.exp(lower),
                "fold_change_upper": np.exp(upper),
                "p": p,
            }
        )


def _squares(estimate: np.ndarray, weight: np.ndarray) -> float:
    """Of the levels about their mean, and of the slopes."""
    apart = estimate.copy()
    apart[:, 0] -= np.average(estimate[:, 0], weights=weight[:, 0])
    return float((weight * apart**2).sum())


def learn_adjustment(
    experiment: Experiment, reference: Experiment, roi_fits: dict[int, RoiFit], cells: Cells
) -> Adjustment:
    """For the features of ``experiment``, from the fits of some of those of ``reference``."""
    design, adjust = experiment.study.design, str(experiment.study.options.adjust)
    usable = [number for number, roi_fit in roi_fits.items() if roi_fit.summaries is not None]
    check_references(adjust, len(usable), Finding("adjust.fitted"))
    summaries = stack([roi_fits[number].summaries for number in usable])
    constant = np.ones((len(experiment.features), 1))
    if adjust == "median":
        scores, error = _median_scores(design, summaries)
        return Adjustment(constant, constant[:, :0], scores, error, len(usable))

    parts = [_patterns(cells, reference.intensities(block)) for block in reference.blocks(usable)]
    shared = _Patterns(*map(np.concatenate, zip(*parts, strict=True)))
    factors = _find_factors(shared)
    theirs, _ = _fit_loadings(shared, factors, cells)
    middle, spread = np.median(theirs, axis=0), theirs.std(axis=0) + 1e-12
    theirs = np.column_stack([np.ones(len(usable)), (theirs - middle) / spread])
    fits = [
        _fit_loadings(_patterns(cells, experiment.intensities(block)), factors, cells)
        for block in experiment.blocks(range(len(experiment.features)))
    ]
    ours, errors = map(np.concatenate, zip(*fits, strict=True))
    return Adjustment(
        loadings=np.hstack([constant, (ours - middle) / spread]),
        loading_sd=errors / spread,
        scores=_factor_scores(design, summaries, theirs),
        median_error=design.rows[..., :0],
        references=len(usable),
    )


class _Patterns(NamedTuple):
    """Feature by cell, over all the ROIs."""

    residual: np.ndarray  # the mean log of the positive pixels, less the ROI's level and slopes
    seen: np.ndarray  # the share of the cell's pixels that are positive


def _patterns(cells: Cells, intensities: np.ndarray) -> _Patterns:
    """``intensities`` is features by pixels."""
    residuals, shares = [], []
    for values in intensities:
        positive = np.flatnonzero(values > 0)
        count = cells.total(cells.index[positive])
        mean = cells.total(cells.index[positive], np.log(values[positive])) / np.maximum(count, 1)
        # The slopes go too, or a real effect within ROIs would be learned as a pattern.
        root = np.sqrt(count)[..., None]
        fitted = cells.columns @ np.linalg.pinv(root * cells.columns) @ (root * mean[..., None])
        used = cells.pixels > 0
        residuals.append(np.where(count > 0, mean - fitted[..., 0], 0)[used])
        shares.append(count[used] / cells.pixels[used])
    return _Patterns(np.array(residuals), np.array(shares))


def _find_factors(reference: _Patterns) -> np.ndarray:
    """Cell by factor: the principal components that stand out from independent noise."""
    weighted = reference.residual * np.sqrt(reference.seen)
    length = np.linalg.norm(weighted, axis=1)
    varying = length > 1e-9
    features, cells = int(varying.sum()), weighted.shape[1]
    most = min(_MOST_FACTORS, features // _FEATURES_A_FACTOR, cells // _CELLS_A_FACTOR)
    if not most:
        return np.zeros((cells, 0))
    _, sizes, axes = np.linalg.svd(weighted[varying] / length[varying, None], full_matrices=False)
    noise = 1 + np.sqrt(features / cells)  # its largest singular value, by Marchenko and Pastur
    factors = axes[: min(most, np.count_nonzero(sizes > noise))].T
    # A component's sign is arbitrary: take the one that most features follow.
    return factors * np.where(np.median(weighted @ factors, axis=0) < 0, -1, 1)


def _fit_loadings(
    own: _Patterns, factors: np.ndarray, cells: Cells
) -> tuple[np.ndarray, np.ndarray]:
    """Feature by factor: each feature's weighted regression on the factors, and its standard error.

    Neighbouring cells are alike, so the error is the sandwich estimate, with ROIs as clusters.
    """
    products = np.einsum("fc,ck,cl->fkl", own.seen, factors, factors, optimize=True)
    bread = np.linalg.inv(products + _LOADING_RIDGE * np.eye(factors.shape[1]))
    loadings = times(bread, (own.seen * own.residual) @ factors)
    left = own.seen * (own.residual - loadings @ factors.T)
    roi = np.nonzero(cells.pixels)[0]
    by_roi = np.stack([left[:, roi == j] @ factors[roi == j] for j in np.unique(roi)], axis=-1)
    return loadings, np.linalg.norm(bread @ by_roi, axis=-1)


def _median_scores(design: Design, summaries: Summaries) -> tuple[np.ndarray, np.ndarray]:
    """ROI by (level, slopes) by one: the median feature's residual, plus its effects.

    With it, for each effect, how the scores move with one standard error of that median. Among a
    handful of features, a single real change moves it by about as much.
    """
    scores = _residual_scores(design, summaries, _weighted_median)
    left = summaries._replace(estimate=summaries.estimate - scores[..., 0])
    coefficients, variances = _effects(design, left)
    shared, errors = [], []
    for k in _terms(design):
        values, weight = coefficients[:, k], 1 / variances[:, k]
        shared.append(_weighted_median(values, weight))
        spread = _MAD_TO_SD * _weighted_median(np.abs(values - shared[-1]), weight)[0]
        errors.append(_MEDIAN_ERROR * spread * np.linalg.norm(weight) / weight.sum())
    return scores + design.rows[..., 1:] @ np.array(shared), design.rows[..., 1:] * errors


def _factor_scores(design: Design, summaries: Summaries, loadings: np.ndarray) -> np.ndarray:
    """ROI by (level, slopes) by component. ``loadings`` is feature by component."""
    coefficients, variances = _effects(design, summaries)
    trust = [_robust(loadings, coefficients[:, k], 1 / variances[:, k])[1] for k in _terms(design)]
    least_trust = np.min(trust, axis=0) + _RIDGE

    def regress(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return _least_squares(loadings, values, weight * least_trust)

    scores = _residual_scores(design, summaries, regress)
    left = summaries.estimate - np.einsum("fk,rsk->frs", loadings, scores)
    coefficients, variances = _effects(design, summaries._replace(estimate=left))
    shared = [_robust(loadings, coefficients[:, k], 1 / variances[:, k])[0] for k in _terms(design)]
    return scores + design.rows[..., 1:] @ np.array(shared)


def _working_weights(summaries: Summaries) -> np.ndarray:
    """Feature by ROI by (level, slopes)."""
    return 1 / (diagonal(inverse(summaries.precision)) + _WORKING_SD**2)


def _terms(design: Design) -> range:
    """The coefficients but the intercept, which is each feature's own."""
    return range(1, design.rows.shape[-1])


def _effects(design: Design, summaries: Summaries) -> tuple[np.ndarray, np.ndarray]:
    """Feature by coefficient: the mixed model's estimates and variances, at the working sds."""
    sds = [_SUBJECT_SD if term.name == "subject" else _WORKING_SD for term in design.random]
    shape = len(summaries.estimate), 1, 1
    found = solve(design, summaries, [np.full(shape, sd**2) for sd in sds])
    return found.mean[:, 0], diagonal(found.covariance[:, 0])


def _residual_scores(design: Design, summaries: Summaries, regress: _Regression) -> np.ndarray:
    """Subjects are regressed apart from their ROIs, or their differences would blur each pair's."""
    residual = summaries.estimate - np.einsum(
        "rsp,fp->frs", design.rows, _effects(design, summaries)[0]
    )
    weight = _working_weights(summaries)
    of_subject = None
    if "subject" in design.above:
        member = design.subject[:, None] == np.arange(design.subject_count)
        total = weight[..., 0] @ member
        mean = (weight * residual)[..., 0] @ member / total
        residual[..., 0] -= mean[:, design.subject]
        precision = 1 / (1 / total + _SUBJECT_SD**2)
        of_subject = np.array([regress(*pair) for pair in zip(mean.T, precision.T, strict=True)])
    pairs = zip(*(values.reshape(len(values), -1).T for values in (residual, weight)), strict=True)
    scores = np.array([regress(*pair) for pair in pairs]).reshape(*design.informed.shape, -1)
    if of_subject is not None:
        scores[:, 0] += of_subject[design.subject]
    return scores * design.informed[..., None]


def _weighted_median(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Interpolated, so that with equal weights it is the usual median."""
    order = np.argsort(values)
    middles = np.cumsum(weight[order]) - weight[order] / 2
    return np.array([np.interp(weight.sum() / 2, middles, values[order])])


def _least_squares(loadings: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    root = np.sqrt(weight)
    return np.linalg.lstsq(loadings * root[:, None], values * root, rcond=None)[0]


def _robust(
    loadings: np.ndarray, values: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The scores, and the trust in each feature, from 0 to 1.

    Tukey's bisquare ignores outliers altogether but needs a good start, which Huber's loss gives.
    """
    trust = np.ones(len(values))
    for step in range(2 * _STEPS):
        scores = _least_squares(loadings, values, weight * trust)
        distance = np.abs(values - loadings @ scores) * np.sqrt(weight)
        distance /= _MAD_TO_SD * np.median(distance) + _RIDGE
        if step < _STEPS:
            trust = _HUBER / np.maximum(distance, _HUBER)
        else:
            trust = np.maximum(1 - (distance / _BISQUARE) ** 2, 0) ** 2
    return scores, trust
