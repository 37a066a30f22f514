"""The part of each pixel's detection limit that all features share.

The instrument's limit applies to the raw signal. Normalising divides it by another number in each
pixel, so pixel i's log limit is ``offset[i]``, shared by all features, plus a feature's constant.
"""

from typing import NamedTuple

import numpy as np

from ..._core.pixels import Intensities
from .study import Study
from .zeros import Census, infinite_unless_positive

_LEAST_ZEROS = 0.05  # a feature with a smaller share of them seldom comes near the limit
_LEAST_FEATURES = 10  # of those that do
_NEIGHBOURS = 4  # so many features in a row may be isotopes of one ion, and go to the same half
_TRIAL_CHUNKS = 20  # of pixels, in which the two units below are compared


class _Lowest(NamedTuple):
    """Each pixel's two smallest logs, which are infinite if it has none, and its count of logs."""

    first: np.ndarray
    second: np.ndarray
    signals: np.ndarray


class _Departures(NamedTuple):
    """Estimates of the pixels' log limits, in two parts."""

    between: np.ndarray  # the pixel's ROI, from the study
    within: np.ndarray  # the pixel, from its ROI


def limit_offsets(
    study: Study, everything: Intensities, census: Census, order: np.ndarray
) -> np.ndarray:
    """The study's offsets, from a recorded normalising factor, plus what the smallest values add.

    What they add is believed only as far as it repeats in two halves of the features
    (equation 6). So with few features, or with no limit that they share, it is nothing.
    """
    offset, roi, floor = study.offset, study.roi, census.floor
    least = _LEAST_ZEROS * (len(roi) - len(study.zeros.holes))
    sparse = np.flatnonzero((study.zeros.of_features(census) >= least) & (floor < np.inf))
    if len(sparse) < _LEAST_FEATURES:
        return offset
    in_first = np.arange(len(sparse)) // _NEIGHBOURS % 2 == 0
    groups = [sparse[in_first], sparse[~in_first]]
    # The features may share one limit, or each have a multiple of it. The lowest values crowd
    # more closely under whichever is true.
    chunks = everything.row_chunks()
    some = chunks[:: max(len(chunks) // _TRIAL_CHUNKS, 1)]
    units = np.ones(len(floor)), floor
    unit = min(units, key=lambda unit: _mean_gap(*_lowest_values(everything, some, [sparse], unit)))
    halves = _lowest_values(everything, chunks, groups, unit)
    both = np.sort([logs for half in halves for logs in (half.first, half.second)], axis=0)
    whole = _Lowest(both[0], both[1], halves[0].signals + halves[1].signals)
    lowest = [_Lowest(*(values[order] for values in own)) for own in (whole, *halves)]
    estimate, first, second = (_departures(own, offset, roi) for own in lowest)
    for part, one, other in zip(estimate, first, second, strict=True):
        if (shared := np.mean(one * other)) > 0:
            offset = offset + part * shared / np.mean(((one + other) / 2) ** 2)
    return offset


def _lowest_values(
    everything: Intensities, chunks: list[slice], groups: list[np.ndarray], unit: np.ndarray
) -> list[_Lowest]:
    """Among each group of features, each measured in its ``unit``."""
    found: list[list] = [[] for _ in groups]
    for rows in chunks:
        chunk = everything.read(rows)
        for own, features in zip(found, groups, strict=True):
            values = np.take(chunk, features, axis=1)
            values /= unit[features].astype(values.dtype)
            signals = (values > 0).sum(axis=1, dtype=np.int32)
            values = infinite_unless_positive(values)
            smallest = np.arange(len(values)), values.argmin(axis=1)
            first, values[smallest] = values[smallest], np.inf
            own.append([*np.log([first, values.min(axis=1)], dtype=float), signals])
    return [_Lowest(*np.concatenate(own, axis=1)) for own in found]


def _mean_gap(lowest: _Lowest) -> float:
    twice = lowest.signals > 1
    return float(np.sum(lowest.second[twice] - lowest.first[twice]) / max(twice.sum(), 1))


def _departures(lowest: _Lowest, known: np.ndarray, roi: np.ndarray) -> _Departures:
    """If n logs lie above a limit by exponential amounts with mean h, the smallest lies h / n
    above it, and the next h / (n - 1) above that. So the gap between them corrects the smallest."""
    seen, twice = lowest.signals > 0, lowest.signals > 1
    if not twice.any():
        return _Departures(np.zeros(len(roi)), np.zeros(len(roi)))

    def roi_mean(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """At each pixel, from the chosen ones; a ROI with none gets the study's."""
        total = np.bincount(roi[chosen], values, roi.max() + 1)
        count = np.bincount(roi[chosen], minlength=len(total))
        return np.where(count > 0, total / np.maximum(count, 1), values.mean())[roi]

    gap = lowest.second[twice] - lowest.first[twice]
    excess = roi_mean((lowest.signals[twice] - 1) * gap, twice)[seen] / lowest.signals[seen]
    limit = lowest.first[seen] - excess - known[seen]
    of_roi, within = roi_mean(limit, seen), np.zeros(len(roi))
    # The excess is also the estimate's sd, so a pixel with few signals is drawn to its ROI.
    departure = limit - of_roi[seen]
    variance = np.mean(departure**2) + 1e-12
    within[seen] = departure * variance / (variance + np.maximum(excess**2 - np.mean(excess**2), 0))
    return _Departures(of_roi - of_roi.mean(), within)
