"""What `adjust=` removes: finding it, taking it out of the ROIs' estimates, and describing it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._core.findings import Finding
from ..._design.experiment import Experiment
from ..._design.formula import Design
from ..._design.input import check_references
from ..._shared.estimates import NO_EVIDENCE, RoiFit, Summaries, stack
from ..regions.cells import Cells
from ..regions.likelihood import PARAMETERS
from ..subjects.mixture import describe
from ..subjects.posterior import mixtures
from .loadings import Patterns, find_factors, fit_loadings, patterns
from .scores import factor_scores, median_scores, working_weights

MOST_REFERENCES = 500  # an even sample of more features tells as much
# When real tissue is dimmed, a sparse ion's estimate follows only in part. It falls short by about
# this share of the change, times its share of zeros. Ignoring that calls it changed the other way.
_DOUBT_WITH_ZEROS = 0.4
_SCORE_SD = 0.01  # scores are tested as if they were a feature measured this precisely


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
            weight = working_weights(own)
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
        scores, error = median_scores(design, summaries)
        return Adjustment(constant, constant[:, :0], scores, error, len(usable))

    parts = [patterns(cells, reference.intensities(block)) for block in reference.blocks(usable)]
    shared = Patterns(*map(np.concatenate, zip(*parts, strict=True)))
    factors = find_factors(shared)
    theirs, _ = fit_loadings(shared, factors, cells)
    middle, spread = np.median(theirs, axis=0), theirs.std(axis=0) + 1e-12
    theirs = np.column_stack([np.ones(len(usable)), (theirs - middle) / spread])
    fits = [
        fit_loadings(patterns(cells, experiment.intensities(block)), factors, cells)
        for block in experiment.blocks(range(len(experiment.features)))
    ]
    ours, errors = map(np.concatenate, zip(*fits, strict=True))
    return Adjustment(
        loadings=np.hstack([constant, (ours - middle) / spread]),
        loading_sd=errors / spread,
        scores=factor_scores(design, summaries, theirs),
        median_error=design.rows[..., :0],
        references=len(usable),
    )
