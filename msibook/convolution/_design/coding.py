"""How the formula's coefficients stand for the conditions, and so which of them a question asks."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.pixels import in_any_case


class Comparison(NamedTuple):
    """Two levels of a factor, within one level of another."""

    factor: str
    high: str
    low: str
    by: str
    level: str
    contrast: np.ndarray  # of the formula's coefficients, the intercept first
    above: np.ndarray  # whether each group is in the numerator
    below: np.ndarray

    @property
    def term(self) -> str:
        return f"{self.factor}[{self.high} - {self.low}] in {self.by}[{self.level}]"


class Groups(NamedTuple):
    """The pixels behind each contrast, for the plain ratio of their mean intensities."""

    code: np.ndarray  # of each pixel's group
    above: np.ndarray  # contrast by group: whether the group is in the numerator
    below: np.ndarray


def ratio_of_means(totals: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """For each contrast, zeros included; NaN if it compares no two groups.

    ``totals`` has two rows: each group's summed intensity, and its count of measured pixels.
    """
    total, count = totals
    with np.errstate(divide="ignore", invalid="ignore"):
        return (above @ total / (above @ count)) / (below @ total / (below @ count))


@dataclass(frozen=True)
class Coding:
    """A group is a combination of conditions that occurs in the study."""

    made_from: list[list[str]]  # the data's columns behind each coefficient
    levels: dict[str, list[str]]  # of each condition, in order
    groups: dict[str, list[str]]  # each condition's level in every group
    rows: np.ndarray  # group by coefficient: the design matrix at one of the group's pixels

    def interactions(self) -> list[tuple[str, str]]:
        """The pairs of conditions that have a term of their own, in both orders."""
        terms = [set(columns) for columns in self.made_from]
        return [pair for pair in itertools.permutations(self.levels, 2) if set(pair) in terms]

    def partners(self, name: str) -> set[str]:
        """The columns with which this one interacts."""
        together = {other for columns in self.made_from if name in columns for other in columns}
        return together - {name}

    def comparisons(self, factor: str, by: str) -> list[Comparison]:
        """Every pair of a factor's levels, within each level of ``by``."""
        factor, by = find_factor(self.levels, factor), find_factor(self.levels, by)
        if factor == by:
            raise InputError.of("contrast.same_factor", factor=factor)
        if (factor, by) not in self.interactions():
            raise InputError.of("contrast.no_interaction", factor=factor, by=by)
        # Leaving out the other coefficients holds any third covariate at its reference, or at 0.
        rows = self.rows * [set(columns) <= {factor, by} for columns in self.made_from]
        of_factor, of_by = np.array(self.groups[factor]), np.array(self.groups[by])
        found = []
        for level in self.levels[by]:
            for low, high in itertools.combinations(self.levels[factor], 2):
                above, below = ((of_factor == side) & (of_by == level) for side in (high, low))
                if above.any() and below.any():
                    contrast = rows[above][0] - rows[below][0]
                    found.append(Comparison(factor, high, low, by, level, contrast, above, below))
        return [comparison for comparison in found if comparison.contrast.any()]

    def tested(self, term: str) -> tuple[str, np.ndarray]:
        """A term's own spelling, and a contrast for each coefficient that involves all of it."""
        names = self._columns_of(term)
        terms = [set(columns) for columns in self.made_from]
        chosen = np.array([set(names) <= columns for columns in terms])
        if not chosen.any():
            raise InputError.of("contrast.no_term", term=term, product=" * ".join(names))
        for columns in itertools.compress(terms, chosen):
            # Without its lower terms, an interaction's coefficients stand for those as well.
            if any(columns - {name} not in terms for name in names):
                raise InputError.of(
                    "contrast.lower_terms",
                    term=term,
                    interaction=":".join(sorted(columns)),
                    product=" * ".join(sorted(columns)),
                )
        return ":".join(names), np.eye(len(terms))[chosen]

    def _columns_of(self, term: str) -> list[str]:
        known = list(dict.fromkeys(name for columns in self.made_from for name in columns))
        if not isinstance(term, str):
            raise InputError.of("contrast.not_text", value=term)
        # A column's own name may hold a colon, so the shortest run of pieces that names one wins.
        names, pending = [], []
        for piece in term.replace("`", "").split(":"):
            pending.append(piece)
            text = ":".join(pending).strip()
            bare = text.removeprefix("C(").removesuffix(")")
            if (own := in_any_case(known, text) or in_any_case(known, bare)) is not None:
                names.append(own)
                pending = []
        if pending:
            raise InputError.of("contrast.unknown", name=":".join(pending), known=known)
        return list(dict.fromkeys(names))


def find_factor(known: Collection[str], name: str) -> str:
    """The factor's own spelling."""
    if (own := in_any_case(known, name)) is None:
        raise InputError.of(
            "contrast.no_factor" if known else "contrast.no_factors", name=name, factors=list(known)
        )
    return own
