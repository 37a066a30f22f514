"""ROIs that are unlike the others of their condition, in level, in zeros or in spectrum.

Zeros count here as half the detection limit. As 0, they would make a slightly dim ROI look far
dimmer than it is, and give it a spectrum of another shape.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import distance

from ..._core.arrays import average
from ..._core.findings import Finding
from ..._core.stats import members, row_medians
from .._study.layout import Layout
from .._study.measure import Measures
from .shared import LEAST_FEATURES, fold, robust_sd

_LEAST_GROUP = 3  # of two ROIs that differ, neither is the odd one
_LEAST_PIXELS = 5  # a smaller part's means are mostly noise
_MOST_PEERS = 200  # evenly chosen, so that time grows no faster than the ROIs
_ALPHA = 0.002  # for each of the three measures, over all ROIs
_LEAST_FREEDOM = 20  # with few ROIs a t limit would be out of reach, and the sizes below decide
_LEAST_LEVEL = np.log(3)  # sections of one study often differ twofold
_USUAL_SD, _USUAL_WEIGHT = 0.25, 6  # of log levels, and the number of ROIs that this is worth
_USUAL_GAP_SD = 0.2  # the same for the gap between a subject's ROIs
_LEAST_ZEROS = 0.3
_LEAST_DISTANCE = np.log(2.2)
_NEAR = 0.1  # the quantile of its peers that a spectrum is far from; a tail has near neighbours
_MOST_NAMED = 4


class Outliers(NamedTuple):
    """For each part, against its peers; NaN if it has too few."""

    level: np.ndarray  # a log ratio
    distance: np.ndarray  # of its spectrum, as a log ratio to the usual distance
    reason: dict[int, Finding]  # of the parts that are outlying


def _profiles(measures: Measures) -> np.ndarray:
    """Parts by common features: the shape of the spectrum, in logs, without its overall level."""
    shape = measures.filled_logs - row_medians(measures.filled_logs)[:, None]
    return np.where(np.isnan(shape), np.nan_to_num(average(shape, axis=0)), shape)


def principal_components(measures: Measures) -> tuple[np.ndarray, np.ndarray]:
    """The parts' scores on the first two of their profiles, and those two's shares of variance."""
    shapes = _profiles(measures)
    left, singular, _ = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
    scores, shares = np.zeros((len(shapes), 2)), np.zeros(2)
    kept = min(len(singular), 2)
    scores[:, :kept] = left[:, :kept] * singular[:kept]
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), [0, 1]])  # the sign is arbitrary
    shares[:kept] = singular[:kept] ** 2 / max(np.sum(singular**2), 1e-300)
    return scores, shares


def find_outliers(layout: Layout, measures: Measures) -> Outliers:
    levels = row_medians(measures.filled_logs)
    shares, shapes = measures.zero_share, _profiles(measures)
    # On this scale, a gain moves the share of zeros equally whether it is small or large.
    probits = special.ndtri(np.clip(shares, 0.01, 0.99))
    level, zeros, probit, apart = np.full((4, len(levels)), np.nan)
    departure = np.full(shapes.shape, np.nan)  # of the spectrum, from its condition's
    usable = np.flatnonzero((layout.pixels >= _LEAST_PIXELS) & ~np.isnan(levels))
    # Where a combination of factors is rare, its parts are judged within the first factor.
    groupings = [*list(layout.factors.values())[:1], layout.condition]
    for code, _ in groupings[-len(layout.factors) :] if len(usable) else ():
        for group in (usable[own] for own in members(code[usable])):
            if len(group) < _LEAST_GROUP:
                continue
            peers = group[:: -(-len(group) // _MOST_PEERS)]
            level[group] = levels[group] - np.median(levels[peers])
            zeros[group] = shares[group] - np.median(shares[peers])
            probit[group] = probits[group] - np.median(probits[peers])
            departure[group] = shapes[group] - np.median(shapes[peers], axis=0)
            between = distance.cdist(shapes[group], shapes[peers], "cityblock")
            between[group[:, None] == peers] = np.nan
            usual = np.nanquantile(between, _NEAR, axis=1, method="lower")
            apart[group] = np.log(np.maximum(usual, 1e-6) / max(np.median(usual), 1e-6))
    features = len(measures.common)
    apart = _allow_for_size(apart, layout.pixels) if features >= LEAST_FEATURES else apart * np.nan
    # A median absolute deviation of n values is as precise as an sd of 0.37 n.
    sds = -special.stdtrit(max(0.37 * len(levels), _LEAST_FREEDOM), _ALPHA / 2 / len(levels))

    # Of a part's reasons, the last is the plainest, and is kept.
    reason: dict[Any, Finding] = {}
    gap, shape_gap = _within_subjects(layout.replicate, level, departure, apart)
    if np.count_nonzero(~np.isnan(gap)) >= _LEAST_GROUP:
        shape_gap = _allow_for_size(shape_gap, _smallest_of_subject(layout))
        for k in np.flatnonzero(_far(shape_gap, features, sds)):
            reason[k] = Finding("quality_outliers.subject_spectrum", fold=fold(shape_gap[k]))
        for k in np.flatnonzero(_off_level(gap, _USUAL_GAP_SD, sds)):
            higher = gap[k] > 0
            reason[k] = Finding("quality_outliers.subject_level", fold=fold(gap[k]), higher=higher)
    for k in np.flatnonzero(_far(apart, features, sds)):
        reason[k] = Finding("quality_outliers.spectrum", fold=fold(apart[k]))
    for k in np.flatnonzero((zeros >= _LEAST_ZEROS) & (probit >= sds * _spread(probit))):
        reason[k] = Finding("quality_outliers.zeros", share=shares[k], usual=shares[k] - zeros[k])
    for k in np.flatnonzero(_off_level(level, _USUAL_SD, sds)):
        reason[k] = Finding("quality_outliers.level", fold=fold(level[k]), higher=level[k] > 0)
    for k in np.flatnonzero(np.isnan(measures.mean).all(axis=1)):
        reason[k] = Finding("quality_outliers.unmeasured")
    return Outliers(level, apart, dict(sorted(reason.items())))


def check_outliers(layout: Layout, outliers: Outliers) -> Iterator[Finding]:
    if len(layout.roi.names) > 1 and np.isnan(outliers.level).all():
        yield Finding("quality_note.few_rois", least=_LEAST_GROUP)
    reasons = {layout.roi.names[layout.part_roi[k]]: why for k, why in outliers.reason.items()}
    named = [Finding("quality_outliers.roi", roi=roi, reason=why) for roi, why in reasons.items()]
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = [Finding("quality_outliers.more", count=len(named) - _MOST_NAMED)]
    if named:
        within = bool(layout.factors)
        yield Finding("quality_outliers.found", count=len(reasons), rois=named, conditions=within)


def _far(log_distance: np.ndarray, features: int, sds: float) -> np.ndarray:
    # The log of a distance in m dimensions has an sd of about 1 / sqrt(2 m).
    spread = max(_spread(log_distance), (2 * features) ** -0.5)
    return log_distance >= max(_LEAST_DISTANCE, sds * spread)


def _off_level(level: np.ndarray, usual_sd: float, sds: float) -> np.ndarray:
    # Drawn towards a usual spread, since that of a few ROIs is poorly known.
    count = np.count_nonzero(np.nan_to_num(level))
    variance = (count * _spread(level) ** 2 + _USUAL_WEIGHT * usual_sd**2) / (count + _USUAL_WEIGHT)
    return np.abs(level) >= max(_LEAST_LEVEL, sds * np.sqrt(variance))


def _within_subjects(
    subject: np.ndarray, level: np.ndarray, departure: np.ndarray, apart: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each subject's oddest part lies from its others, in level and in spectrum.

    Sections differ far more than the ROIs of one section do, and that hides a faulty ROI among
    those of its condition. The spectrum's gap is a log ratio to the usual one.
    """
    gap, distances = np.full((2, len(level)), np.nan)
    judged = np.flatnonzero(~np.isnan(level))
    for own in (judged[rows] for rows in members(subject[judged])) if len(judged) else ():
        if len(own) < 2:
            continue
        odd = own[np.abs(level[own]).argmax()]
        gap[odd] = level[odd] - np.median(level[own[own != odd]])
        if not np.isnan(apart[own]).any():
            odd = own[apart[own].argmax()]
            rest = np.median(departure[own[own != odd]], axis=0)
            distances[odd] = np.log(max(np.abs(departure[odd] - rest).mean(), 1e-6))
    return gap, distances - row_medians(distances)


def _smallest_of_subject(layout: Layout) -> np.ndarray:
    """For each part, the pixels of its subject's smallest, which limits their comparison."""
    smallest = np.full(layout.replicate.max() + 1, layout.pixels.max())
    np.minimum.at(smallest, layout.replicate, np.maximum(layout.pixels, _LEAST_PIXELS))
    return smallest[layout.replicate]


def _spread(deviations: np.ndarray) -> float:
    """A group's middle part is its own reference, and its 0 says nothing, unless most are 0."""
    known = deviations[~np.isnan(deviations)]
    if np.count_nonzero(known) > len(known) / 2:
        known = known[known != 0]
    return float(np.nan_to_num(robust_sd(known)))


def _allow_for_size(apart: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Small parts are noisier: at most as the square root of their pixels, by a robust line."""
    known = np.flatnonzero(~np.isnan(apart))
    if len(np.unique(pixels[known])) < 2:
        return apart
    from scipy.stats import siegelslopes  # slow to import

    size = np.log(pixels) - np.median(np.log(pixels[known]))
    some = known[:: -(-len(known) // _MOST_PEERS)]
    slope = np.clip(np.nan_to_num(siegelslopes(apart[some], size[some]).slope), -0.5, 0)
    adjusted = apart - slope * np.minimum(size, 0)
    return adjusted - row_medians(adjusted)
