"""The random terms of a design, one for each stratum. Both engines work from this list."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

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


def random_terms(
    rows: np.ndarray,
    above: dict[str, np.ndarray],
    slope_unit: np.ndarray,
    trends: dict[str, np.ndarray],
    slides: np.ndarray | None,
) -> list[Term]:
    """From the lowest stratum, and then the slopes within ROIs. The arguments are a design's."""
    rois, size, _ = rows.shape
    each = np.tile(np.eye(size), (rois, 1, 1))
    level = each[..., :1]
    terms = [Term(name, unit, level) for name, unit in ({"roi": np.arange(rois)} | above).items()]
    highest = terms[-1]
    terms[-1:-1] = [Term(name, highest.unit, own[..., None]) for name, own in trends.items()]
    if slides is not None:
        known = np.hstack([rows[:, 0], highest.matrix[:, 0]])
        differ_within = rank(np.hstack([known, slides])) > rank(known)
        terms.insert(len(terms) - differ_within, _slide_term(slides, highest, level))
    if size > 1:
        terms.append(Term("slope", slope_unit, each[..., 1:]))
    return terms


def _slide_term(slides: np.ndarray, highest: Term, level: np.ndarray) -> Term:
    """Its units are the blocks of slides that share no subject, with an effect for each slide."""
    holds = sparse.csr_array(highest.matrix[:, 0].T @ slides)
    _, block = connected_components(holds.T @ holds, directed=False)
    if np.bincount(block).max() > _MOST_IN_BLOCK:
        block = np.zeros_like(block)
    place = np.tril(block[:, None] == block, -1).sum(axis=1)
    loadings = slides @ np.eye(place.max() + 1)[place]
    return Term("slide", block[slides.argmax(axis=1)], level * loadings[:, None, :])


def analyse(rows: np.ndarray, terms: list[Term]) -> Analysis:
    informed = np.abs(rows).sum(axis=2) > 0
    is_level = np.arange(rows.shape[1]) == 0
    inherit, residuals = np.eye(len(terms)), {}
    # Levels and slopes are analysed apart.
    for slopes in {term.name == "slope" for term in terms}:
        used = informed & (is_level != slopes)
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
