"""Whether most features, or their zeros, differ between conditions in the same direction.

A total can change because one tall peak does, which is biology. So each feature is compared by
itself, with subjects as the replicates, and the checks look at the median feature.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import average
from ..._core.findings import Finding
from ..._core.stats import row_medians
from .._study.layout import Layout
from .._study.measure import Measures
from .shared import LEAST_FEATURES, MOST, agreement, by_normalising, fold, t_test

_ALPHA = 0.01  # for each of the two checks, over all pairs of levels
_LEAST_SHIFT = np.log(1.2)  # normalising by the total leaves 1.1 when one ion in eight doubles
_LEAST_ODDS = np.log(1.5)  # of a zero: 50% against 60%, or 10% against 14%
_SOME_ZEROS = (0.02, 0.98)  # beyond these shares, a feature's zeros can hardly change
_USUAL_SD, _USUAL_FREEDOM = 0.2, 2  # of the log ratio of gains within a subject, and its weight
_LEAST_PAIRS = 3  # and a third of the smaller group; with fewer, pairing loses more than it gains


class Shift(NamedTuple):
    """The median feature's difference between two levels of a factor."""

    high: str
    low: str
    size: float  # positive
    agreement: float
    p: float  # multiplied by the number of comparisons
    means: list[float]  # over all features, in the high level and the low

    def of_logs(self) -> dict[str, Any]:
        """The values of a finding about a shift in logs."""
        return {"fold": fold(self.size), "high": self.high, "low": self.low}


def check_conditions(layout: Layout, measures: Measures) -> Iterator[Finding]:
    if not layout.factors:
        return
    if len(measures.common) < LEAST_FEATURES:
        yield Finding("quality_note.few_to_compare", least=LEAST_FEATURES)
        return
    share = average(measures.zeros, axis=0)
    sparse = (_SOME_ZEROS[0] <= share) & (share <= _SOME_ZEROS[1])
    for name in layout.factors:
        shifts = _shifts(layout, name, measures.logs, logs=True)
        if not shifts:
            yield Finding("quality_note.no_replicates", factor=name)
            continue
        signal = _worst([s for s in shifts if s.size >= _LEAST_SHIFT])
        zeros = None
        if sparse.sum() >= LEAST_FEATURES:
            changes = _shifts(layout, name, measures.zeros[:, sparse])
            zeros = _worst([s for s in changes if _log_odds_ratio(s) >= _LEAST_ODDS])
        # Normalising cannot restore what fell below the limit, so zeros alone lower the means.
        if signal and zeros and measures.normalised and signal.low == zeros.high:
            lost = average(measures.zeros[:, measures.common], axis=0)
            signal = None if np.median(lost) > _SOME_ZEROS[0] else signal
        if signal:
            kinds = "quality_signal.raw", "quality_signal.normalised"
            yield by_normalising(measures, *kinds, agreement=signal.agreement, **signal.of_logs())
        else:
            yield from _lesser_shifts(layout, measures, name, shifts)
        if zeros:
            values = {"features": sparse.sum(), "normalised": measures.normalised}
            yield Finding("quality_zeros.differ", **zeros._asdict(), **values)


def _shifts(layout: Layout, factor: str, values: np.ndarray, *, logs: bool = False) -> list[Shift]:
    """For every pair of levels that has replicates. ``values`` is parts by features."""
    code, names = layout.factors[factor]
    means = pd.DataFrame(values).groupby([code, layout.replicate]).mean()
    levels = {names[k]: means.loc[k] for k in np.unique(code)}
    pairs = list(itertools.combinations(levels, 2))
    shifts = []
    for a, b in pairs:
        samples = _samples(levels[a], levels[b])
        freedom = sum(len(sample) - 1 for sample in samples)
        changes = np.sum([average(sample, axis=0) for sample in samples], axis=0)
        size = float(row_medians(changes))
        if freedom < 1 or np.isnan(size):
            continue
        # The error of the median feature, from how far whole replicates lie from their group.
        residuals = np.vstack([sample - average(sample, axis=0) for sample in samples])
        squares = np.nansum(average(residuals, axis=1) ** 2)
        scale = sum(1 / len(sample) for sample in samples)
        p = t_test(size, scale * squares / freedom, freedom)
        if logs and len(samples) == 1:
            # Three pairs cannot show their own variance well, so a moderated test counts too.
            squares, freedom = squares + _USUAL_FREEDOM * _USUAL_SD**2, freedom + _USUAL_FREEDOM
            p = min(p, t_test(size, scale * squares / freedom, freedom))
        high, low = (a, b) if size > 0 else (b, a)
        overall = [float(levels[level].mean().mean()) for level in (high, low)]
        p = min(p * len(pairs) * len(layout.factors), 1)
        shifts.append(Shift(high, low, abs(size), agreement(changes, size), p, overall))
    return shifts


def _samples(a: pd.DataFrame, b: pd.DataFrame) -> list[np.ndarray]:
    """Independent samples whose means add up to a - b: the differences in pairs, or a and -b."""
    both, smaller = a.index.intersection(b.index), min(len(a), len(b))
    if len(both) >= max(_LEAST_PAIRS, smaller / 3) or len(both) == len(a) == len(b):
        return [(a.loc[both] - b.loc[both]).to_numpy()]
    return [a.to_numpy(), -b.to_numpy()]


def _worst(shifts: list[Shift]) -> Shift | None:
    clear = [shift for shift in shifts if shift.p < _ALPHA and shift.agreement >= MOST]
    return max(clear, key=lambda shift: shift.size, default=None)


def _log_odds_ratio(shift: Shift) -> float:
    """Of the median feature, since a few real changes move the means."""
    shares = np.mean(shift.means) + np.array([0.5, -0.5]) * shift.size
    high, low = special.logit(np.clip(shares, 1e-6, 1 - 1e-6))
    return float(high - low)


def _lesser_shifts(
    layout: Layout, measures: Measures, factor: str, shifts: list[Shift]
) -> Iterator[Finding]:
    """A difference that normalising dealt with, that may be chance, or that is not general."""
    largest = max(shifts, key=lambda shift: shift.size)
    if measures.raw_total is not None:
        raw = np.bincount(layout.part, measures.raw_total) / layout.pixels
        before = _shifts(layout, factor, np.log(np.where(raw > 0, raw, np.nan))[:, None])
        if shift := _worst([s for s in before if s.size >= _LEAST_SHIFT]):
            yield Finding("quality_note.before_normalising", **shift.of_logs())
    if largest.size < _LEAST_SHIFT:
        return
    if largest.p >= _ALPHA and largest.agreement >= MOST:
        yield Finding("quality_note.chance", replicates=layout.replicates, **largest.of_logs())
    elif largest.p < _ALPHA and largest.agreement < MOST:
        against = 1 - largest.agreement
        yield Finding("quality_note.composition", against=against, **largest.of_logs())
