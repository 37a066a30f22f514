"""What a study's zeros and blanks are, as far as all its features together show."""

from typing import NamedTuple

import numpy as np

from ..._pixels import Intensities

# A pixel with no signal is a hole if its ROI's other pixels make that this unlikely. A handful of
# features can all be absent from real tissue, and a few more from a whole ROI.
_CHANCE_OF_EMPTY, _LEAST_FEATURES, _LEAST_FEATURES_FOR_A_ROI = 0.01, 5, 20
_SCATTERED = 0.05  # of pixels differ from the one before in their number of blanks
_COUNTED_PIXELS = 400  # enough to recognise counts
# A larger multiple, or one further from a whole number, may be so by rounding or by chance.
_MOST_MULTIPLE, _NEARLY_WHOLE = 10, 0.02
_TIE, _LEAST_MULTIPLES = 1e-4, 10


class Zeros(NamedTuple):
    """How zeros are read."""

    holes: np.ndarray  # the study's pixels with no signal in any feature, which are left out
    blanks: bool = False  # whether a blank is a zero
    counts: bool = False  # whether the values are counts, normalised or not

    def apply(self, intensities: np.ndarray) -> np.ndarray:
        """Rewrite a block of features by the study's pixels, in place."""
        if self.blanks:
            intensities[np.isnan(intensities)] = 0
        intensities[:, self.holes] = np.nan
        return intensities


AS_GIVEN = Zeros(np.zeros(0, int))


class Census(NamedTuple):
    """One pass over all the features."""

    signals: np.ndarray  # how many each of the user's rows has
    blanks: np.ndarray  # likewise
    feature_signals: np.ndarray
    feature_zeros: np.ndarray
    floor: np.ndarray  # each feature's smallest positive value, before normalising


def take_census(everything: Intensities, factors: np.ndarray | None) -> Census:
    pixels, features = everything.shape
    signals, blanks = np.zeros((2, pixels), int)
    feature_signals, feature_blanks = np.zeros((2, features), int)
    floor = np.full(features, np.inf)
    for rows in everything.row_chunks():
        values = everything.read(rows)
        positive, blank = values > 0, np.isnan(values)
        signals[rows] = positive.sum(axis=1, dtype=np.int32)
        feature_signals += positive.sum(axis=0, dtype=np.int32)
        if blank.any():
            blanks[rows] = blank.sum(axis=1)
            feature_blanks += blank.sum(axis=0)
        if factors is not None:
            values = values / factors[rows, None]
        floor = np.minimum(floor, infinite_unless_positive(values).min(axis=0))
    feature_zeros = pixels - feature_signals - feature_blanks
    return Census(signals, blanks, feature_signals, feature_zeros, floor)


def infinite_unless_positive(values: np.ndarray) -> np.ndarray:
    # Several times faster than np.where, which branches on every value.
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin(np.abs(values) / (values > 0), np.inf)


def read_zeros(
    everything: Intensities, census: Census, order: np.ndarray, roi: np.ndarray
) -> Zeros:
    signals, blanks = census.signals[order], census.blanks[order]
    # A feature that was not measured is blank in whole areas. One that was not detected is blank
    # here and there, and then the table has no other way to write a zero.
    changes = np.diff(blanks[signals > 0]) != 0
    inside = np.diff(roi[signals > 0]) == 0
    scattered = np.count_nonzero(changes & inside) > _SCATTERED * len(roi)
    features = everything.shape[1]
    as_zeros = bool(scattered and not census.feature_zeros.any())
    holes = _holes(signals, roi, features) & (as_zeros | (blanks < features))
    return Zeros(np.flatnonzero(holes), as_zeros, _are_counts(everything))


def _holes(signals: np.ndarray, roi: np.ndarray, features: int) -> np.ndarray:
    empty = signals == 0
    if features < _LEAST_FEATURES or empty.all():
        return np.zeros(len(roi), bool)
    filled = np.bincount(roi, ~empty)
    elsewhere = signals[~empty].mean() if features >= _LEAST_FEATURES_FOR_A_ROI else 0
    usual = np.where(filled > 0, np.bincount(roi, signals) / np.maximum(filled, 1), elsewhere)
    return empty & ((1 - usual / features) ** features < _CHANCE_OF_EMPTY)[roi]


def _are_counts(everything: Intensities) -> bool:
    """In counts, most of a pixel's values are whole multiples of its smallest, which is one."""
    chunks, parts = everything.row_chunks(), []
    for rows in (some := chunks[:: max(len(chunks) // 8, 1)]):
        values = everything.read(rows)
        parts.append(values[:: max(len(values) * len(some) // _COUNTED_PIXELS, 1)])
    values = np.sort(infinite_unless_positive(np.concatenate(parts)), axis=1)
    values = values[np.isfinite(values[:, 0])]
    positives = values[np.isfinite(values)]
    if len(positives) and positives.min() == 1 and (positives == np.rint(positives)).all():
        return True  # raw counts show themselves in a single feature
    multiples = values[:, 1:] / values[:, :1]
    # Ties say nothing: a feature may be a copy of another.
    multiples = multiples[(multiples > 1 + _TIE) & (multiples < _MOST_MULTIPLE)]
    whole = (np.abs(multiples - np.rint(multiples)) < _NEARLY_WHOLE) & (multiples > 1.5)
    enough = values.shape[1] >= _LEAST_FEATURES and len(multiples) >= _LEAST_MULTIPLES
    return bool(enough and whole.mean() > 0.5)
