"""What each term of a scan's tables compares."""

import itertools
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._design.coding import Comparison
from .._design.terms import Design
from .._store.scan import Scan


class Part(NamedTuple):
    """A level of a factor against another; or, with no levels, a number."""

    name: str
    high: str | None = None
    low: str | None = None


@dataclass
class Term:
    """A coefficient, a pair of a factor's levels, or such a pair within a level of another."""

    name: str
    parts: list[Part]  # an interaction has several
    factor: str = ""  # of a pair
    within: Comparison | None = None
    holds_in: list[Comparison] = field(default_factory=list)  # those that it equals, up to sign


def find_terms(scan: Scan) -> dict[str, Term]:
    labels, terms = scan.labels, {}
    for factor in paired_factors(scan):
        pairs = itertools.combinations(scan.levels[factor], 2)
        names = itertools.compress(labels.terms, np.equal(labels.factors, factor))
        for name, (low, high) in zip(names, pairs, strict=True):
            terms[name] = Term(name, [Part(factor, high, low)], factor)
    terms |= _coefficients(scan)
    if scan.design is not None:
        _add_comparisons(terms, scan.design)
    return terms


def paired_factors(scan: Scan) -> list[str]:
    """The factors whose pairs of levels are compared."""
    return [name for name in dict.fromkeys(scan.labels.factors) if name]


def contrasts_of(design: Design) -> np.ndarray:
    """Each of the design's terms, the intercept first, by the formula's own coefficients."""
    return design.contrasts @ np.linalg.inv(design.contrasts[: design.rows.shape[-1]])


def _coefficients(scan: Scan) -> dict[str, Term]:
    """Formulaic names them, as in ``age:C(dose)[T.high]``, and only the names are stored."""
    # The colon of a column such as `PC 34:1`, or of a level, is no interaction.
    whole = [*re.findall("`([^`]*)`", scan.options.formula), *sum(scan.levels.values(), [])]
    names = scan.labels.terms[: scan.labels.factors.count("")]
    parts = {name: [_part(piece) for piece in _pieces(name, whole)] for name in names}
    coded = {part for own in parts.values() for part in own if part.high is not None}
    named: dict[Part, Part] = {}
    for factor in paired_factors(scan):
        spelling = re.compile(rf"{re.escape(factor)}$|C\(`?{re.escape(factor)}`?[,)]")
        own = [part for part in coded if spelling.match(part.name)]
        # The reference is the level that has no coefficient.
        for reference in set(scan.levels[factor]) - {part.high for part in own}:
            named |= {part: Part(factor, part.high, reference) for part in own}
    return {name: Term(name, [named.get(part, part) for part in parts[name]]) for name in names}


def _pieces(name: str, whole: list[str]) -> list[str]:
    for text in whole:
        name = name.replace(text, text.replace(":", "\0"))
    return [piece.replace("\0", ":") for piece in name.split(":")]


def _part(piece: str) -> Part:
    coded = re.fullmatch(r"(.*?)\[T\.(.*)\]", piece, re.DOTALL)
    return Part(*coded.groups()) if coded else Part(piece)


def _add_comparisons(terms: dict[str, Term], design: Design) -> None:
    """Add the terms of ``by=``, and note the coefficients and pairs that hold in one level only."""
    contrasts = contrasts_of(design)[1:]
    for pair in design.coding.interactions():
        for own in design.coding.comparisons(*pair):
            parts = [Part(own.factor, own.high, own.low)]
            terms[own.term] = Term(own.term, parts, own.factor, own, [own])
            same, opposite = (np.isclose(contrasts, s * own.contrast).all(axis=1) for s in (1, -1))
            for place in np.flatnonzero(same | opposite):
                term = terms[design.terms[1 + place]]
                term.holds_in.append(own)
                if same[place] and len(term.parts) > 1:  # nested, as in "~ tissue + tissue:group"
                    term.parts = parts
