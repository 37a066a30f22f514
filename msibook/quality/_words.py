"""What the checks say, and the phrases that they share."""

from dataclasses import dataclass, field

import numpy as np

from .._core.numbers import counted, listing

NORMALISE = (
    'Normalise the pixels with normalise="tic" as they are read (in Python, mb.io.normalise)'
)


@dataclass
class Words:
    """Findings call for action. Notes say what was assumed, or could not be checked."""

    findings: list[tuple[str, str]] = field(default_factory=list)  # the check, and its sentence
    notes: list[str] = field(default_factory=list)

    def find(self, check: str, sentence: str) -> None:
        self.findings.append((check, sentence))


def times(log_ratio: float) -> str:
    """The size of a change, whichever way it goes."""
    fold = np.exp(abs(log_ratio))
    return f"{fold:.1f}" if fold < 10 else f"{fold:,.0f}"


def place(names: list[str], chosen: np.ndarray) -> str:
    """Where a fault is, naming the first few of the chosen ROIs."""
    if len(names) == 1:
        return "the image"
    return f"{counted(len(chosen), 'ROI')} ({listing([names[k] for k in chosen], 4)})"
