"""From a formula to a design, and the checks that it can answer its question."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.errors import InputError
from ..._core.formula import Formula
from .coding import Coding
from .groups import Groups, find_groups, level_pairs
from .matrix import coding_of, evaluate, standard_basis
from .slopes import TINY, rank, split_by_roi
from .terms import Analysis, Term, analyse, random_terms
from .variation import lost_to_slides, slide_shares, subject_slopes, variance_classes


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
    trends: dict[str, np.ndarray] = field(default_factory=dict)  # see `subject_slopes`
    slides: np.ndarray | None = None  # ROI by slide: its share, if slides are a random effect
    classes: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # `variance_classes`
    confounded_with_slides: list[str] = field(default_factory=list)  # columns of the data

    @cached_property
    def random(self) -> list[Term]:
        return random_terms(self.rows, self.above, self.slope_unit, self.trends, self.slides)

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(self.rows, self.random)

    @property
    def informed(self) -> np.ndarray:
        """Which of ``rows`` exist."""
        return np.abs(self.rows).sum(axis=2) > 0

    @property
    def subject_count(self) -> int:
        return int(self.subject.max()) + 1


def build_design(
    formula: Formula,
    covariates: pd.DataFrame,
    roi: np.ndarray,
    subject: np.ndarray,
    slide: np.ndarray,
    whiten: bool,
) -> tuple[Design, np.ndarray, Groups]:
    """The design, each pixel's ``within``, and the groups. ``subject`` is each ROI's."""
    model = evaluate(formula, covariates)
    for name, levels in model.conditions.items():
        _check_replicates(name, levels, roi, subject)
    basis = standard_basis(model.matrix, model.names)
    rows, within, slope_unit = split_by_roi(model.matrix @ basis, roi, model.group, subject)
    _check_freedom(rows, subject)
    above, coding = _levels_above(model.conditions, roi, subject, rows), coding_of(model)
    pairs = level_pairs(model)
    contrasts = np.vstack([np.eye(len(model.names)), *pairs.values()])
    terms = model.names + [pair.term for pair in pairs]
    factors = [""] * len(model.names) + [pair.factor for pair in pairs]
    plain = rows @ np.linalg.inv(basis)
    design = Design(plain, subject, slope_unit, above, contrasts, terms, factors, coding)
    if whiten:  # the published variant has no further random effects either
        design = replace(design, rows=rows, contrasts=contrasts @ basis)
        design = _with_variation(design, plain, model.table, roi, slide)
    return design, within, find_groups(model, pairs)


def _with_variation(
    design: Design, plain: np.ndarray, table: pd.DataFrame, roi: np.ndarray, slide: np.ndarray
) -> Design:
    """``plain`` is the design's rows for the formula's own coefficients."""
    rows, above, made_from = design.rows, design.above, design.coding.made_from
    conditions, first = design.coding.levels, np.unique(roi, return_index=True)[1]
    codes = {str(name): pd.factorize(column, sort=True)[0] for name, column in table.items()}
    inside = {name for name, code in codes.items() if (code != code[first][roi]).any()}
    numeric = {
        f"{design.terms[k]}_slope": k
        for k, columns in enumerate(made_from)
        if not set(columns) <= set(conditions)
    }
    trends = subject_slopes(plain, numeric, above)
    slopes = {
        name: (design.subject, set(made_from[numeric[name]]) - set(conditions)) for name in trends
    }
    if rows.shape[1] > 1:
        slopes["slope"] = design.slope_unit, inside
    levels = {name: codes[name][first] for name in conditions if name not in inside}
    nested = {"roi": np.arange(len(rows))} | above
    classes = variance_classes(levels, [set(own) for own in made_from], nested, slopes)
    design = replace(design, trends=trends, classes=classes)
    if (shares := slide_shares(slide, roi, above)) is None:
        return design
    lost = lost_to_slides(rows, shares, design.contrasts[: len(made_from)])
    confounded = sorted({name for own in itertools.compress(made_from, lost) for name in own})
    return replace(design, slides=None if confounded else shares, confounded_with_slides=confounded)


def _check_replicates(name: str, levels: pd.Series, roi: np.ndarray, subject: np.ndarray) -> None:
    seen = pd.DataFrame({"level": levels, "roi": roi, "subject": subject[roi]}).drop_duplicates()
    between_subjects = seen.groupby("subject")["level"].nunique().max() == 1
    counts = seen.groupby("level", observed=True).nunique()
    for unit, word in [("roi", "ROI"), ("subject", "subject")][: 1 + between_subjects]:
        if len(alone := counts.index[counts[unit] < 2]):
            raise InputError.of("design.no_replicate", level=alone[0], column=name, unit=word)


def _levels_above(
    conditions: dict[str, pd.Series], roi: np.ndarray, subject: np.ndarray, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Subjects, and a subject's ROIs of one condition, which share its response to it."""
    # With one subject, or one ROI in each unit, a level is another name for an existing one.
    if not 1 < subject.max() + 1 < len(subject):
        return {}
    keys = [subject]
    for levels in conditions.values():
        codes = pd.Series(pd.factorize(levels, sort=True)[0]).groupby(roi)
        if codes.nunique().max() == 1:
            keys.append(codes.first().to_numpy())
    _, first, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    group = group.ravel()
    # What varies within ROIs is measured there, and uses up none of these replicates.
    between = linalg.null_space(np.einsum("rsi,rsj->ij", rows[:, 1:], rows[:, 1:]), rcond=TINY)
    averages = pd.DataFrame(rows[:, 0] @ between).groupby(group).mean().to_numpy()
    fitted = rank(np.hstack([averages, np.eye(subject.max() + 1)[subject[first]]]))
    return ({"response": group} if fitted < len(first) < len(group) else {}) | {"subject": subject}


def between_units(rows: np.ndarray, unit: np.ndarray) -> int:
    """How many terms, the intercept included, are constant within every unit of ROIs."""
    size, first = rows.shape[2], np.unique(unit, return_index=True)[1]
    inside = np.vstack([rows[:, 0] - rows[first[unit], 0], rows[:, 1:].reshape(-1, size)])
    return size - rank(inside)


def _check_freedom(rows: np.ndarray, subject: np.ndarray) -> None:
    rois, constant = len(rows), between_units(rows, np.arange(len(rows)))
    if rois <= constant:
        raise InputError.of("design.too_few_rois", rois=rois, terms=constant)
    subjects, between = subject.max() + 1, between_units(rows, subject)
    if between > 1 and subjects <= between:
        raise InputError.of("design.too_few_subjects", subjects=subjects, terms=between)
