"""From a formula to a design, and the checks that it can answer its question."""

import itertools
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from scipy import linalg

from ..._core.errors import InputError
from ..._core.formula import Formula, first_line
from .coding import Coding
from .groups import Groups, find_groups, number_groups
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

    def pixel_rows(self, within: np.ndarray, roi: np.ndarray) -> np.ndarray:
        """The design matrix of the pixels."""
        matrix = self.rows[roi, 0]
        for k in range(within.shape[1]):
            matrix += within[:, [k]] * self.rows[roi, k + 1]
        return matrix


def build_design(
    formula: Formula,
    covariates: pd.DataFrame,
    roi: np.ndarray,
    subject: np.ndarray,
    slide: np.ndarray,
    whiten: bool,
) -> tuple[Design, np.ndarray, Groups]:
    """The design, each pixel's ``within``, and the groups. ``subject`` is each ROI's."""
    table = covariates.apply(_as_factor).reset_index(drop=True)
    for name, column in table.items():
        if column.nunique() < 2:
            raise InputError.of("design.one_value", column=name, value=column.iloc[0])
    aliased = pd.DataFrame({alias: table[name] for alias, name in formula.aliases.items()})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = formula.terms.get_model_matrix(aliased, na_action="ignore", context={})
    except (FormulaicError, ValueError, TypeError) as error:
        cause = formula.restore(first_line(error)).replace("``", "`")
        raise InputError.of("design.not_evaluated", cause=cause) from error
    matrix, names = frame.to_numpy(float), [formula.restore(str(name)) for name in frame.columns]
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError.of("design.not_finite", term=names[column], row=covariates.index[row])
    used = {
        term: {formula.aliases[name] for name in map(str, variables) if name in formula.aliases}
        for term, variables in frame.model_spec.term_variables.items()
    }
    factors = _factors(frame.model_spec, used, table)
    conditions = _conditions(table, factors)
    for name, levels in conditions.items():
        _check_replicates(name, levels, roi, subject)
    basis = _standard_basis(matrix, names)
    group = number_groups(conditions, len(roi))
    rows, within, slope_unit = split_by_roi(matrix @ basis, roi, group, subject)
    _check_freedom(rows, subject)
    contrasts, terms, owners = [*np.eye(len(names))], names.copy(), [""] * len(names)
    pairs: list[tuple[str, Any, Any] | None] = [None] * len(names)
    for name, columns in factors.items():
        levels = table[name].astype("category").cat
        example = np.unique(levels.codes, return_index=True)[1]
        coded = matrix[example] * np.isin(np.arange(len(names)), columns)
        for a, b in itertools.combinations(range(len(coded)), 2):
            contrasts.append(coded[b] - coded[a])
            terms.append(f"{name}[{levels.categories[b]} - {levels.categories[a]}]")
            owners.append(name)
            pairs.append((name, levels.categories[b], levels.categories[a]))
    above, reported = _levels_above(conditions, roi, subject, rows), np.array(contrasts)
    groups = find_groups(conditions, group, list(used.values()), reported, terms, pairs)
    coding = _coding(frame.model_spec, used, conditions, matrix, group)
    plain = rows @ np.linalg.inv(basis)
    design = Design(plain, subject, slope_unit, above, reported, terms, owners, coding)
    if whiten:  # the published variant has no further random effects either
        design = replace(design, rows=rows, contrasts=reported @ basis)
        design = _with_variation(design, plain, table, roi, slide)
    return design, within, groups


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


def _as_factor(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if pd.api.types.is_numeric_dtype(column):
        whole = pd.api.types.is_integer_dtype(column) or pd.api.types.is_bool_dtype(column)
        return column.astype("int64" if whole else float)
    if column.dtype == object and pd.api.types.is_numeric_dtype(column.infer_objects()):
        return _as_factor(column.infer_objects())
    return column.astype(str).astype("category")


def _factors(spec: Any, used: dict[Any, set[str]], table: pd.DataFrame) -> dict[str, list[int]]:
    """The columns of the design matrix that hold each factor's main effect."""
    found = {}
    for term, columns in spec.term_indices.items():
        if len(term.factors) == 1 and len(used[term]) == 1:
            kind = spec.encoder_state.get(term.factors[0].expr, [None])[0]
            if getattr(kind, "value", None) == "categorical":
                # A factor cut from a number, such as C(age > 50), has no levels in the table.
                found[min(used[term])] = list(columns)
    return {n: c for n, c in found.items() if table[n].nunique() == len(c) + 1}


def _conditions(table: pd.DataFrame, factors: dict[str, list[int]]) -> dict[str, pd.Series]:
    return {
        str(name): column
        for name, column in table.items()
        if name in factors or column.dtype == "category" or column.nunique() == 2
    }


def _coding(
    spec: Any,
    used: dict[Any, set[str]],
    conditions: dict[str, pd.Series],
    matrix: np.ndarray,
    group: np.ndarray,
) -> Coding:
    example = np.unique(group, return_index=True)[1]
    made_from = [sorted(used[term]) for term, columns in spec.term_indices.items() for _ in columns]
    levels, groups = {}, {}
    for name, column in conditions.items():
        own = column.iloc[example].astype("category").cat
        levels[name] = [str(level) for level in own.categories]
        groups[name] = [levels[name][code] for code in own.codes]
    return Coding(made_from, levels, groups, matrix[example])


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


def _standard_basis(matrix: np.ndarray, names: list[str]) -> np.ndarray:
    """The change of basis after which columns are uncorrelated, with mean 0 and sd 1."""
    if len(matrix) < len(names):
        raise InputError.of("design.too_many_terms", terms=len(names))
    shift = np.eye(len(names))
    shift[0, 1:] = -matrix[:, 1:].mean(axis=0)
    centred = matrix @ shift
    triangle = np.linalg.qr(centred, mode="r") / np.sqrt(len(matrix))
    size = np.sqrt((centred**2).mean(axis=0))
    for k in range(1, len(names)):
        if size[k] <= 1e-12 * np.abs(matrix[:, k]).max():
            raise InputError.of("design.constant_term", term=names[k])
        if abs(triangle[k, k]) <= TINY * size[k]:
            share = np.linalg.solve(triangle[:k, :k], triangle[:k, k]) * size[:k] / size[k]
            others = [names[j] for j in range(1, k) if abs(share[j]) > 1e-6]
            raise InputError.of("design.confounded", term=names[k], others=others)
    return shift @ np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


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
