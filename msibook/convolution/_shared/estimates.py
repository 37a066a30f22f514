"""What is found of a feature: its ROIs' estimates by step 1, and its posterior by an engine."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

NO_EVIDENCE = 1e-8  # the precision, in error sds, of what a ROI's pixels say nothing about
_LEAST_EVIDENCE = 1e4 * NO_EVIDENCE  # which allows for ROIs whose error sds differ a hundredfold
CHAINS = 2
STATISTICS = ["log_fc", "sd", "lower", "upper", "p", "ess", "r_hat"]


class Summaries(NamedTuple):
    """One feature's ROIs (equation 11). Stacked, these arrays gain a first axis."""

    centre: np.ndarray  # a log intensity, from which the levels are measured
    estimate: np.ndarray  # ROI by (level, slopes)
    precision: np.ndarray  # a matrix for each ROI
    # Doubt about the detection curve and the error sd moves all the estimates together:
    scale_sd: np.ndarray  # the sd of the log of a factor that multiplies them
    sensitivity: np.ndarray  # and how they move besides, with a standard normal for each parameter
    pixel_variance: np.ndarray  # typical, within a ROI


@dataclass(frozen=True)
class RoiFit:
    """What step 1 learns from a feature's pixels."""

    status: str
    details: dict[str, Any]
    bound: list[bool] = field(default_factory=list)  # contrasts that rest on zeros alone
    summaries: Summaries | None = None
    ratios: np.ndarray | None = None  # each contrast's plain ratio of mean intensities
    totals: np.ndarray | None = None  # as `ratio_of_means` takes them
    signal: np.ndarray | None = None  # whether each group has more than stray pixels
    # ROI by (level, slopes), for the joint model: the log of the mean less the mean of the logs,
    gap: np.ndarray | None = None
    doubt: np.ndarray | None = None  # and how the former moves if unequal limits are made equal


def stack(parts: list[Any]) -> Any:
    """One named tuple from many, with a first axis of features."""
    return type(parts[0])(*map(np.array, zip(*parts, strict=True)))


def select(arrays: Any, chosen: np.ndarray | int) -> Any:
    """Some features of an array, or of all the arrays in a named tuple."""
    if isinstance(arrays, tuple):
        return type(arrays)(*(select(part, chosen) for part in arrays))
    return arrays[chosen]


def level_variances(summaries: Summaries) -> np.ndarray:
    """The variance of each estimate given its ROI's others; NaN where the pixels say nothing."""
    precision = np.diagonal(summaries.precision, axis1=-2, axis2=-1)
    unseen = precision * np.asarray(summaries.pixel_variance)[..., None, None] < _LEAST_EVIDENCE
    return np.where(unseen, np.nan, 1 / precision)


def evenly(count: int, most: int) -> np.ndarray:
    """The numbers of at most so many features, spread over all."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def batches(summaries: Summaries, size: int) -> Iterator[Summaries]:
    """Stacked features, so many at a time."""
    numbers = np.arange(len(summaries.estimate))
    return (select(summaries, numbers[start : start + size]) for start in numbers[::size])


@dataclass(frozen=True)
class Outcome:
    """Draws are chain by draw, and some by term, ROI or pixel too."""

    status: str
    retried: bool = False
    statistics: np.ndarray | None = None  # contrast by STATISTICS
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)  # if it was sampled
    # From PyMC alone
    log_likelihood: np.ndarray | None = None
    pixels: np.ndarray | None = None  # the user's row of each of its columns


def feature_seed(seed: int, name: Any) -> list[int]:
    """By name, so that a feature's draws depend neither on its place nor on its worker."""
    return [seed, int.from_bytes(hashlib.sha256(str(name).encode()).digest()[:8])]
