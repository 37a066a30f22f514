"""A formula's terms in words."""

import re

import numpy as np

from .._design.formula import Design
from .._store.scan import Labels

_COEFFICIENT = re.compile(r"(.*?)\[T\.(.*?)\](?::|$)|(.+?)(?::|$)")


def describe_terms(labels: Labels, formula: str, design: Design | None) -> dict[str, str]:
    """Each term in words: ``tissue[T.tumour]`` is "tumour against margin"."""
    terms = [term for term, owner in zip(labels.terms, labels.factors, strict=True) if not owner]
    parts = {term: _parts(term, formula) for term in terms}
    names = [owner for owner in dict.fromkeys(labels.factors) if owner]
    words, references = {}, {}
    for name in names:
        own = [t for t, owner in zip(labels.terms, labels.factors, strict=True) if owner == name]
        found = [part for term in terms for part in parts[term] if _is_of(part[0], name)]
        coded = {level for _, level, _ in found}
        for term in own:
            high, low = _split_pair(term[len(name) + 1 : -1], coded)
            words[term] = _against(name, high, low, len(names) > 1)
            for level in (high, low):
                if level not in coded:
                    references[name] = level

    def describe(expression: str, level: str, number: str) -> str:
        if number:
            return number
        for name, reference in references.items():
            if _is_of(expression, name):
                return _against(name, level, reference, len(names) > 1)
        return f"{expression}: {level} against its reference"

    for term in terms:
        texts = [describe(*part) for part in parts[term]]
        if len(texts) > 1:
            words[term] = "interaction of " + " and ".join(f"({text})" for text in texts)
        else:
            is_number = bool(parts[term][0][2])
            words[term] = f"one unit more of {term}" if is_number else texts[0]
    return words if design is None else words | _within_levels(design, words)


def _within_levels(design: Design, words: dict[str, str]) -> dict[str, str]:
    """The terms of ``by=``, and the coefficients and pairs that hold in one level only."""
    contrasts = design.contrasts @ np.linalg.inv(design.contrasts[: design.rows.shape[-1]])
    found: dict[str, str] = {}
    for pair in design.coding.interactions():
        for own in design.coding.comparisons(*pair):
            where = f" in {own.by} {own.level}"
            found[own.term] = _against(own.factor, own.high, own.low, False) + where
            for term, contrast in zip(design.terms[1:], contrasts[1:], strict=True):
                if any(np.allclose(contrast, side * own.contrast) for side in (1, -1)):
                    found[term] = found.get(term, words[term]) + where
    return found


def _parts(term: str, formula: str) -> list[tuple[str, ...]]:
    """An expression and its level, or a number, for each factor of the term."""
    for name in re.findall("`([^`]*)`", formula):  # the colon of `PC 34:1` is no interaction
        term = term.replace(name, name.replace(":", "\0"))
    found = _COEFFICIENT.findall(term)
    return [tuple(text.replace("\0", ":") for text in part) for part in found]


def _is_of(expression: str, name: str) -> bool:
    """Whether an expression such as ``C(dose)`` is made from the column ``name``."""
    return expression == name or bool(re.match(rf"C\(`?{re.escape(name)}`?[,)]", expression))


def _split_pair(text: str, levels: set[str]) -> tuple[str, str]:
    """The two levels in "high - low". A level may itself have a dash."""
    pieces = text.split(" - ")
    splits = [(" - ".join(pieces[:k]), " - ".join(pieces[k:])) for k in range(1, len(pieces))]
    return max(splits, key=lambda pair: len(levels & set(pair)))


def _against(name: str, high: str, low: str, among_others: bool) -> str:
    speak_for_themselves = all(re.search(r"[^\W\d]{2}", level) for level in (high, low))
    if among_others or not speak_for_themselves or {high, low} == {"True", "False"}:
        return f"{name} {high} against {low}"
    return f"{high} against {low}"
