"""A design and its random terms, one for each stratum. Both engines work from that list."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .coding import Coding
from .slopes import TINY, rank

# Slides that subjects link form a block. Larger blocks are cheaper to treat as one whole.
_MOST_IN_BLOCK = 4
_NESTED = ("roi", "response", "subject")


@dataclass(frozen=True)
class Term:
    """Each unit has a few independent effects, with the stratum's variance."""

    name: str
    unit: np.ndarray  # of each ROI; two terms' units are always nested, one way or the other
    loadings: np.ndarray  # ROI by (level, slopes) by effect of its unit

    @property
    def count(self) -> int:
        return int(self.unit.max()) + 1

    @property
    def matrix(self) -> np.ndarray:
        """ROI by (level, slopes) by the effects of all units."""
        member = np.eye(self.count)[self.unit]
        whole = member[:, None, :, None] * self.loadings[:, :, None, :]
        return whole.reshape(*self.loadings.shape[:2], -1)


class Analysis(NamedTuple):
    """The strata's analysis of variance, by Henderson's third method."""

    # For each stratum, (ROI, level or slope) by degree of freedom: the contrasts that are free of
    # the formula and of higher strata. Their squares sum to an estimate of its total variance.
    residuals: list[np.ndarray]
    inherit: np.ndarray  # stratum by stratum: the share of a lower variance in a higher total

    @property
    def df(self) -> np.ndarray:
        return np.array([own.shape[1] for own in self.residuals])


@dataclass(frozen=True)
class Design:
    """The design at the level of ROIs.

    A pixel's mean is ``[1, within] @ rows[roi] @ b``: its ROI's level, plus the ROI's slopes on
    whatever varies inside it. ``contrasts @ b`` are the reported effects, the intercept first.
    """

    rows: np.ndarray  # ROI by (level, slopes) by coefficient; slopes a ROI lacks are 0
    subject: np.ndarray  # of each ROI
    slope_unit: np.ndarray  # of each ROI: itself, or the subject whose random slopes it shares
    above: dict[str, np.ndarray]  # each ROI's unit at every level above it, from the lowest
    contrasts: np.ndarray
    terms: list[str]
    factors: list[str]  # of each contrast: "" for a coefficient, else the factor compared
    coding: Coding
    # The published variant has none of these.
    trends: dict[str, np.ndarray] = field(default_factory=dict)  # see `formula._subject_slopes`
    slides: np.ndarray | None = None  # ROI by slide: its share, if slides are a random effect
    classes: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # by stratum, factor
    confounded_with_slides: list[str] = field(default_factory=list)  # columns of the data

    @cached_property
    def random(self) -> list[Term]:
        """From the lowest stratum, and then the slopes within ROIs."""
        rois, size, _ = self.rows.shape
        each = np.tile(np.eye(size), (rois, 1, 1))
        level, nested = each[..., :1], {"roi": np.arange(rois)} | self.above
        terms = [Term(name, unit, level) for name, unit in nested.items()]
        highest = terms[-1]
        terms[-1:-1] = [Term(k, highest.unit, own[..., None]) for k, own in self.trends.items()]
        if self.slides is not None:
            known = np.hstack([self.rows[:, 0], highest.matrix[:, 0]])
            differ_within = rank(np.hstack([known, self.slides])) > rank(known)
            terms.insert(len(terms) - differ_within, _slide_term(self.slides, highest, level))
        if size > 1:
            terms.append(Term("slope", self.slope_unit, each[..., 1:]))
        return terms

    @cached_property
    def analysis(self) -> Analysis:
        return _analyse(self)

    @property
    def informed(self) -> np.ndarray:
        """Which of ``rows`` exist."""
        return np.abs(self.rows).sum(axis=2) > 0

    @property
    def subject_count(self) -> int:
        return int(self.subject.max()) + 1


def between_units(rows: np.ndarray, unit: np.ndarray) -> int:
    """How many terms, the intercept included, are constant within every unit of ROIs."""
    size, first = rows.shape[2], np.unique(unit, return_index=True)[1]
    inside = np.vstack([rows[:, 0] - rows[first[unit], 0], rows[:, 1:].reshape(-1, size)])
    return size - rank(inside)


def _slide_term(slides: np.ndarray, highest: Term, level: np.ndarray) -> Term:
    """Its units are the blocks of slides that share no subject, with an effect for each slide."""
    holds = sparse.csr_array(highest.matrix[:, 0].T @ slides)
    _, block = connected_components(holds.T @ holds, directed=False)
    if np.bincount(block).max() > _MOST_IN_BLOCK:
        block = np.zeros_like(block)
    place = np.tril(block[:, None] == block, -1).sum(axis=1)
    loadings = slides @ np.eye(place.max() + 1)[place]
    return Term("slide", block[slides.argmax(axis=1)], level * loadings[:, None, :])


def _analyse(design: Design) -> Analysis:
    rows, terms = design.rows, design.random
    is_level = np.arange(rows.shape[1]) == 0
    inherit, residuals = np.eye(len(terms)), {}
    # Levels and slopes are analysed apart.
    for slopes in {term.name == "slope" for term in terms}:
        used = design.informed & (is_level != slopes)
        own = {k: t.matrix[used] for k, t in enumerate(terms) if (t.name == "slope") == slopes}
        known = _span(rows[used])
        for k in reversed(own):
            new = _span(own[k] - known @ (known.T @ own[k]))
            known = np.hstack([known, new])
            seen = new if new.size else own[k]
            squares = {low: ((seen.T @ own[low]) ** 2).sum() for low in own if low <= k}
            inherit[k, list(squares)] = np.array(list(squares.values())) / squares[k]
            residuals[k] = np.zeros((used.size, new.shape[1]))
            residuals[k][used.ravel()] = new / np.sqrt(squares[k])
    for (low, lower), (high, higher) in itertools.combinations(enumerate(terms), 2):
        if lower.name in _NESTED and higher.name in _NESTED:
            inherit[high, low] = _share(lower.unit, higher.unit)
    return Analysis([residuals[k] for k in range(len(terms))], inherit)


def _span(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the same space."""
    axes, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return axes[:, sizes > TINY]


def _share(lower: np.ndarray, higher: np.ndarray) -> float:
    """How much of the variance of nested units the mean of a higher unit's ROIs keeps."""
    sizes = np.bincount(higher)
    return float((np.bincount(lower)[lower] / sizes[higher] ** 2).sum() / len(sizes))
