"""What a study's zeros and blanks are, as far as all its features together show."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.pixels import Intensities

# A pixel with no signal is a hole if its ROI's other pixels make that this unlikely. A handful of
# features can all be absent from real tissue.
_CHANCE_OF_EMPTY, _LEAST_FEATURES = 0.01, 5
_SCATTERED = 0.05  # of some feature's pixels are blank, in ROIs where others of them are not
_STRAY_ZEROS = 0.01  # beside the blanks
_COUNTED_PIXELS = 400  # enough to recognise counts
# A larger multiple, or one further from a whole number, may be so by rounding or by chance.
_MOST_MULTIPLE, _NEARLY_WHOLE = 10, 0.02
_TIE, _LEAST_MULTIPLES = 1e-4, 10


class Census(NamedTuple):
    """One pass over all the features."""

    signals: np.ndarray  # how many each of the user's rows has
    blanks: np.ndarray  # likewise
    feature_signals: np.ndarray
    feature_zeros: np.ndarray
    roi_blanks: np.ndarray  # ROI by feature, among the pixels that have some signal
    floor: np.ndarray  # each feature's smallest positive value, before normalising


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

    def of_features(self, census: Census) -> np.ndarray:
        """How many each has, outside the holes."""
        lacking = len(census.signals) - census.feature_signals
        return np.maximum((lacking if self.blanks else census.feature_zeros) - len(self.holes), 0)


AS_GIVEN = Zeros(np.zeros(0, int))


def take_census(everything: Intensities, factors: np.ndarray | None, roi: np.ndarray) -> Census:
    """``roi`` is that of each of the user's rows."""
    pixels, features = everything.shape
    signals, blanks = np.zeros((2, pixels), int)
    feature_signals, feature_blanks = np.zeros((2, features), int)
    floor, roi_blanks = np.full(features, np.inf), np.zeros((roi.max() + 1, features))
    for rows in everything.row_chunks():
        values = everything.read(rows)
        positive, blank = values > 0, np.isnan(values)
        signals[rows] = positive.sum(axis=1, dtype=np.int32)
        feature_signals += positive.sum(axis=0, dtype=np.int32)
        if blank.any():
            blanks[rows] = blank.sum(axis=1)
            feature_blanks += blank.sum(axis=0)
            member = (signals[rows] > 0) * 1.0, (roi[rows], np.arange(len(blank)))
            roi_blanks += sparse.csr_array(member, (len(roi_blanks), len(blank))) @ blank
        if factors is not None:
            values = values / factors[rows, None]
        floor = np.minimum(floor, infinite_unless_positive(values).min(axis=0))
    feature_zeros = pixels - feature_signals - feature_blanks
    return Census(signals, blanks, feature_signals, feature_zeros, roi_blanks, floor)


def infinite_unless_positive(values: np.ndarray) -> np.ndarray:
    # Several times faster than np.where, which branches on every value.
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin(np.abs(values) / (values > 0), np.inf)


def read_zeros(
    everything: Intensities, census: Census, order: np.ndarray, roi: np.ndarray, group: np.ndarray
) -> Zeros:
    """``group`` is each of the study's pixels' combination of conditions."""
    signals, blanks, features = census.signals[order], census.blanks[order], everything.shape[1]
    # A feature that was not measured is blank in whole ROIs. One that was not detected is blank
    # here and there, in a table that has no other way to write a zero.
    partly = census.roi_blanks < np.bincount(roi, signals > 0)[:, None]
    scattered = (census.roi_blanks * partly).sum(axis=0)
    in_empty_pixels = (features - blanks[signals == 0]).sum()
    zeros = census.feature_zeros[census.feature_signals > 0].sum() - in_empty_pixels
    as_zeros = scattered.max() > _SCATTERED * len(roi) and zeros < _STRAY_ZEROS * scattered.sum()
    holes = _holes(signals, roi, features) & (as_zeros | (blanks < features))
    holes &= (np.bincount(group, signals) > 0)[group]  # a wholly empty condition may be a blank
    return Zeros(np.flatnonzero(holes), bool(as_zeros), _are_counts(everything))


def _holes(signals: np.ndarray, roi: np.ndarray, features: int) -> np.ndarray:
    empty = signals == 0
    if features < _LEAST_FEATURES or empty.all():
        return np.zeros(len(roi), bool)
    filled, elsewhere = np.bincount(roi, ~empty), signals[~empty].mean()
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
