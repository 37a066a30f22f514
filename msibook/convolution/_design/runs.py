"""Detection limits that differ between runs, feature by feature.

A run is a slide, or a condition, since conditions are often measured on different days. Its limit
is raised only on evidence: its values start well above another run's, and either it has more zeros
or they start abruptly. A run that is merely brighter shows neither.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from ..._core.stats import members

# A limit is written as this quantile of the positive values. The very smallest is erratic.
ANCHOR = 0.02
QUANTILES = [ANCHOR, 0.1, 0.25, 0.75]
# From there to the 10th percentile is 0.57 of the distance between the quartiles in a normal
# distribution, and less than this if a limit has cut off its lowest tenth or more.
_CLIFF = 0.25
_MOST_PIXELS = 10_000  # of a run, which are enough to find its limit
_LEAST_SIGNALS = 10  # fewer may be noise
_LEAST_ZEROS = 0.02  # with fewer, a run's limit hardly matters
_LEAST_RISE, _CHANCE = 0.05, 1e-4  # a smaller rise does no harm; and the level of its test
_MORE_ZEROS = 2.0  # standard errors
_AS_MANY = 3.0  # times the signals that a cut would leave, which allows for a real change
_LEAST_SHARE = 0.05  # of pixels with a signal; a smaller cluster of values is no limit's edge
_FAR = np.log(2)  # a gap that suggests a rise, however few the signals
# A run is suspect in all features if these shares of those that it has less of show a rise, or
# suggest one. One hot pixel can suggest it, so more features must.
_SHARE_RAISED, _SHARE_SUGGESTED, _LEAST_RAISED = 0.25, 0.6, 3


class Runs(NamedTuple):
    """One way to divide the study's pixels."""

    code: np.ndarray  # of each pixel's run
    pixels: list[np.ndarray]  # of each run, or a sample of them
    suspected: np.ndarray  # how far each run's log limit is raised, in the features where it is

    @classmethod
    def of(cls, code: np.ndarray) -> "Runs":
        pixels = [own[_sample(len(own))] for own in members(code)]
        return cls(code, pixels, np.zeros(len(pixels)))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.array([values[pixels].mean() for pixels in self.pixels])


def _sample(count: int) -> np.ndarray:
    """Not every so many pixels, which could be a few columns of the image. The seed is fixed: the
    sample belongs to the geometry, not to a run of the analysis."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_PIXELS])


class _Rises(NamedTuple):
    gap: np.ndarray  # from the lowest run's lowest values to each run's; infinite if it has none
    evident: np.ndarray  # whether that gap is a limit's
    suggested: np.ndarray  # or looks so, in too few signals to be sure
    emptier: np.ndarray  # whether the run has more zeros than the lowest


def limit_rises(runs: Runs, intensities: np.ndarray, known: np.ndarray) -> np.ndarray:
    """How far one feature's log limit in each run lies above the lowest run's (equation 6a).

    That is beyond what is ``known`` of each pixel's log limit. A run with too few signals to tell
    is given what other features show.
    """
    found = _compare(runs, intensities, runs.mean(known))
    unproven = np.minimum(found.gap, runs.suspected) * found.emptier
    return np.where(found.evident, found.gap, unproven)


def with_suspicions(runs: Runs, intensities: np.ndarray, known: np.ndarray) -> Runs:
    """Learn ``suspected`` from some features by the study's pixels."""
    found = [_compare(runs, own, runs.mean(known)) for own in intensities]
    suspected = np.zeros(len(runs.pixels))
    for run in range(len(suspected)):
        tried = sum(own.emptier[run] and np.isfinite(own.gap[run]) for own in found)
        evident = [own.gap[run] for own in found if own.evident[run]]
        suggested = [own.gap[run] for own in found if own.suggested[run]]
        if len(suggested) >= max(_SHARE_SUGGESTED * tried, _LEAST_RAISED):
            suspected[run] = np.quantile(suggested, 0.75)
        elif len(evident) >= max(_SHARE_RAISED * tried, _LEAST_RAISED):
            suspected[run] = np.quantile(evident, 0.75)
    return runs._replace(suspected=suspected)


def starts_abruptly(
    start: np.ndarray, tenth: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Whether logs with these QUANTILES have been cut off by a limit."""
    return tenth - start <= _CLIFF * (upper - lower)


def _compare(runs: Runs, intensities: np.ndarray, known: np.ndarray) -> _Rises:
    values, zeros = [], np.zeros(len(known), int)
    for run, pixels in enumerate(runs.pixels):
        own = np.sort(intensities[pixels])  # zeros come first, and blanks last
        zeros[run], measured = own.searchsorted(np.array([0, np.inf], own.dtype), side="right")
        values.append(np.log(own[zeros[run] : measured], dtype=float) - known[run])
    signals = np.array([len(own) for own in values])
    has_zeros = zeros > _LEAST_ZEROS * (zeros + signals)
    if not signals.any():
        return _Rises(np.full(len(values), np.inf), *np.zeros((3, len(values)), bool))
    ranks = np.multiply.outer(signals, QUANTILES).astype(int)
    quantiles = [
        own[k] if len(own) else [np.inf, 0, 0, 0] for own, k in zip(values, ranks, strict=True)
    ]
    start, tenth, lower, upper = np.transpose(quantiles)
    lowest = int(np.argmin(start))
    gap = start - start[lowest]

    # If a run's values were like the lowest run's, so many of them would lie below its start.
    below = np.searchsorted(values[lowest], start) / (signals[lowest] + 1)
    apart = (bdtr(ranks[:, 0], signals, below) < _CHANCE) & (gap > _LEAST_RISE)
    pixels = np.maximum(zeros + signals, 1)
    share = zeros / pixels
    noise = share * (1 - share) / pixels
    more_zeros = share - share[lowest] > _MORE_ZEROS * np.sqrt(noise + noise[lowest])
    abrupt = starts_abruptly(start, tenth, lower, upper)
    abrupt &= gap > tenth - start  # or a brighter run's values might just thin out to one limit
    # Stray pixels, or a few very bright ones, are more than cutting the lowest run would leave.
    left = (signals[lowest] - np.searchsorted(values[lowest], start)) * pixels / pixels[lowest]
    as_if_cut = more_zeros & (signals <= _AS_MANY * left + 1)
    evident = has_zeros & apart & (signals >= _LEAST_SIGNALS)
    evident &= as_if_cut | (abrupt & (signals > _LEAST_SHARE * pixels))
    suggested = as_if_cut & (gap > _FAR) & (signals > 0)
    return _Rises(gap, evident, evident | suggested, more_zeros)
