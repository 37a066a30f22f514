"""A feature's posterior, from whichever engine."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

CHAINS = 2
STATISTICS = ["log_fc", "sd", "lower", "upper", "p", "ess", "r_hat"]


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
