"""Two passes over the intensities, which leave all that the checks need."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import ratio
from ..._core.errors import InputError
from ..._core.factors import FACTOR_COLUMN, recorded_factors
from ..._core.pixels import RAW_SUM, Intensities, describe_pixels, in_any_case
from ..._core.refusals import refuse_infinite
from ..._core.stats import row_medians
from .layout import Layout

_COMMON_ZEROS = 0.25  # a feature with fewer zeros measures the gain well
_LEAST_COMMON = 20  # sparser features are taken to make up this number
_FLOOR = 0.02  # of a mean: stands in for 0 under a logarithm
_CONSTANT = 1e-3  # totals that vary by less than this share were normalised before


@dataclass(frozen=True)
class Measures:
    """Tables are parts by features, and NaN where a feature was not measured."""

    features: list[Any]
    mean: np.ndarray
    zeros: np.ndarray  # the share of pixels
    counts: np.ndarray  # of measured pixels
    common: np.ndarray  # the features with fewest zeros, which stand for "the typical feature"
    logs: np.ndarray  # of the common features: log mean, less that of the whole study
    filled_logs: np.ndarray  # the same, with each zero at half the feature's smallest value
    rise: np.ndarray  # of the common features: log mean of the later pixels, less the earlier
    late: np.ndarray  # whether each pixel is in the later half of its part
    brightness: np.ndarray  # of each pixel: the log of its signal, all features counting alike
    total: np.ndarray  # of each pixel
    raw_total: np.ndarray | None  # before normalising
    normalised: bool
    negatives: int

    @property
    def level(self) -> np.ndarray:
        """Each part's typical feature, as a log ratio to the whole study."""
        return row_medians(self.logs)

    @property
    def zero_share(self) -> np.ndarray:
        return ratio(np.nansum(self.zeros * self.counts, axis=1), self.counts.sum(axis=1))


def measure(data: Any, layout: Layout, values: Intensities, features: list[Any]) -> Measures:
    rank = pd.Series(layout.turn).groupby(layout.part).rank().to_numpy()
    late = rank > layout.pixels[layout.part] / 2
    half = 2 * layout.part + late
    sums, zeros, counts = np.zeros((3, 2 * len(layout.pixels), len(features)))
    roots, total, negatives = np.zeros(len(features)), np.zeros(len(half)), 0
    smallest = np.full(len(features), np.inf)
    for rows in values.row_chunks():
        block, missing, below = _read(values, rows)
        total[rows] = block.sum(axis=1, dtype=float)
        if not np.isfinite(total[rows]).all():
            refuse_infinite(block, describe_pixels(data).index[rows], features)
        present, code = np.unique(half[rows], return_inverse=True)
        add = sparse.csr_array((np.ones(len(code), block.dtype), (code, np.arange(len(code)))))
        unmeasured = 0 if missing is None else add @ missing
        sums[present] += add @ block
        zeros[present] += add @ (block == 0) - unmeasured
        counts[present] += np.bincount(code)[:, None] - unmeasured
        roots += np.sqrt(block).sum(axis=0)
        smallest = np.minimum(smallest, np.where(block > 0, block, np.inf).min(axis=0))
        negatives += below
    if not sums.any():
        raise InputError.of("quality_input.no_signal")

    measured = counts.sum(axis=0)
    common = _common_features(ratio(zeros.sum(axis=0), measured))
    part_counts = counts[::2] + counts[1::2]
    mean = ratio(sums[::2] + sums[1::2], part_counts)
    zero_share = ratio(zeros[::2] + zeros[1::2], part_counts)
    filled = mean[:, common] + zero_share[:, common] * smallest[common] / 2
    floor = _FLOOR * mean[:, common]
    earlier, later = (np.maximum(ratio(sums[k::2], counts[k::2])[:, common], floor) for k in (0, 1))
    weights = np.zeros(len(features))
    weights[common] = measured[common] / roots[common]
    raw_total = _raw_total(data, total)
    lit = total[total > 0]
    return Measures(
        features=features,
        mean=mean,
        zeros=zero_share,
        counts=part_counts,
        common=common,
        logs=_relative_logs(mean[:, common], part_counts[:, common]),
        filled_logs=_relative_logs(filled, part_counts[:, common]),
        rise=np.log(ratio(later, earlier)),
        late=late,
        brightness=_brightness(values, weights, layout.part),
        total=total,
        raw_total=raw_total,
        normalised=raw_total is not None or _marked(data) or lit.std() < _CONSTANT * lit.mean(),
        negatives=negatives,
    )


def _read(values: Intensities, rows: slice) -> tuple[np.ndarray, np.ndarray | None, int]:
    """A block with 0 for what is missing or negative; where it is missing; how many negative."""
    block = values.read(rows)
    if block.min() >= 0:
        return block, None, 0
    return np.fmax(block, 0), np.isnan(block), int(np.count_nonzero(block < 0))


def _relative_logs(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    overall = np.nansum(means * counts, axis=0) / counts.sum(axis=0)
    return np.log(np.maximum(means / overall, _FLOOR))


def _common_features(zeros: np.ndarray) -> np.ndarray:
    seen = np.sort(zeros[zeros < 1])
    enough = min(max(len(seen) // 2, _LEAST_COMMON), len(seen))
    return np.flatnonzero(zeros <= max(_COMMON_ZEROS, seen[enough - 1]))


def _brightness(values: Intensities, weights: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Twice the log of the mean square root, each feature in units of its own mean root.

    That moves as the log of a gain on all features. Unlike the total, it is not ruled by the
    tallest peak; unlike the mean log, it allows zeros.
    """
    root, used = np.zeros(len(part)), weights > 0
    for rows in values.row_chunks():
        block, missing, _ = _read(values, rows)
        count = used.sum() - (0 if missing is None else missing[:, used].sum(axis=1))
        root[rows] = ratio(np.sqrt(block) @ weights.astype(block.dtype), count)
    usual = pd.Series(root).groupby(part).transform("mean").to_numpy()
    return np.log(np.maximum(root**2, _FLOOR * np.maximum(usual**2, _FLOOR)))


def _raw_total(data: Any, total: np.ndarray) -> np.ndarray | None:
    if (factors := recorded_factors(data)) is not None:
        return total / factors
    if not isinstance(data, pd.DataFrame) and RAW_SUM in data.obsm:
        return np.asarray(data.obsm[RAW_SUM], float)[:, 0]
    return None


def _marked(data: Any) -> bool:
    """Whether the data say that they were normalised, although the factors are lost."""
    if in_any_case(describe_pixels(data).columns, FACTOR_COLUMN) is not None:
        return True
    return not isinstance(data, pd.DataFrame) and "normalisation" in data.uns
