"""One feature's log intensities, each beside its pixel's detection limit."""

from dataclasses import dataclass, replace

import numpy as np

from .runs import ANCHOR, limit_rises
from .study import Study

# Between two conditions' typical limits. Real tissues' total signals often differ by less.
_UNEQUAL = np.log(1.25)
_SLIGHT = 0.05  # but this is enough if the difference is the feature's own
_LEAST_ZEROS = 0.02  # with fewer, a condition's limit hardly matters
_EVEN, _SHARPER = 0.05, 0.25  # an sd of offsets that hardly matters; a ratio beyond chance
_LEAST_SIGNALS, _MOST_SIGNALS = 50, 5000  # from which to judge that


@dataclass(frozen=True)
class Logs:
    """One feature's pixels. One that is neither ``positive`` nor ``zero`` was not measured."""

    y: np.ndarray  # the log intensity; where there is none, the log limit
    positive: np.ndarray
    zero: np.ndarray
    limit: np.ndarray
    spread: float  # prior sd of the ROIs' log error sds, and log process sds, about typical values
    model: str  # of the zeros: "learned", "censored" or "two-part"

    @property
    def measured(self) -> np.ndarray:
        return self.positive | self.zero


def take_logs(study: Study, intensities: np.ndarray, details: dict | None = None) -> Logs:
    """The feature must have a positive value. Its ROI fit's ``details`` may name another model."""
    model = (details or {}).get("zeros_as", study.model_of_zeros)
    positive, zero = intensities > 0, intensities == 0
    at = np.flatnonzero(positive)
    logs = np.log(intensities[at], dtype=float)
    if model == "learned" and zero.any():
        limit = _learned_limit(study, intensities, at, logs)
    else:
        limit = _smallest(study.slides.code, at, logs)
    y = limit.copy()
    y[at] = logs
    seen = 1.0 if model == "two-part" else len(at) / (len(at) + np.count_nonzero(zero))
    return Logs(y, positive, zero, limit, _spread(seen), model)


def at_one_limit(study: Study, logs: Logs) -> Logs | None:
    """The feature as if all conditions had the highest of their limits; None if these are alike."""
    if logs.model != "learned" or not logs.zero.any():
        return None
    conditions = study.conditions.pixels
    typical = study.conditions.mean(logs.limit)
    if np.allclose(typical, typical[0]):
        return None
    own = typical - study.conditions.mean(study.offset)
    higher = (typical - typical.min() > _UNEQUAL) | (own - own.min() > _SLIGHT)
    raised = [k for k in np.flatnonzero(higher) if logs.zero[conditions[k]].mean() > _LEAST_ZEROS]
    if not raised:
        return None
    highest = conditions[max(raised, key=lambda k: typical[k])]
    limit = np.maximum(logs.limit, np.quantile(logs.limit[highest], 0.75))
    positive = logs.positive & (logs.y >= limit)
    zero = logs.measured & ~positive
    spread = _spread(positive.sum() / (positive | zero).sum())
    y = np.where(positive, logs.y, limit)
    return replace(logs, y=y, positive=positive, zero=zero, limit=limit, spread=spread)


def _smallest(slide: np.ndarray, at: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The published limit: the smallest value on the pixel's slide."""
    lowest = np.full(slide.max() + 1, np.inf)
    if len(lowest) == 1:
        return np.full(len(slide), logs.min())
    np.minimum.at(lowest, slide[at], logs)
    # A slide with no signal at all says only that its limit is no lower than the others'.
    return np.where(np.isfinite(lowest), lowest, logs.min())[slide]


def _learned_limit(
    study: Study, intensities: np.ndarray, at: np.ndarray, logs: np.ndarray
) -> np.ndarray:
    """The offset that all features share, plus this one's constant and its rise in each run."""
    some = slice(None, None, len(at) // _MOST_SIGNALS + 1)
    follows = _follows_offset(logs[some], study.offset[at[some]])
    limit = study.offset if follows else np.zeros(len(intensities))
    for runs in (study.slides, study.conditions):
        if len(runs.pixels) > 1 and (rises := limit_rises(runs, intensities, limit)).any():
            limit = limit + rises[runs.code]
    rank = int(ANCHOR * len(at))
    excess = logs - limit[at]
    excess.partition(rank)
    return limit + excess[rank]


def _follows_offset(logs: np.ndarray, offset: np.ndarray) -> bool:
    """Not if a threshold was set after normalising: the logs then start more sharply alone."""
    if len(logs) < _LEAST_SIGNALS or offset.std() < _EVEN:
        return True
    plain, beside = (np.ptp(np.quantile(y, [0, 0.1])) for y in (logs, logs - offset))
    return bool(plain > _SHARPER * beside)


def _spread(seen: float) -> float:
    """The more zeros, the more alike the ROIs' sds are taken to be.

    A level below the limit is extrapolated with the ROI's sd. If that is free, brighter positive
    pixels widen it and so lower the level, which on real tissue reverses the sign of effects.
    """
    return 0.5 * max(seen**2, 0.1)
