"""From a formula to a design, and the checks that it can answer its question."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from scipy import linalg

from ..._errors import InputError, listing
from ..._formula import Formula, first_line
from .coding import Coding
from .groups import Groups, find_groups, number_groups
from .slopes import TINY, rank, split_by_roi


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

    @property
    def informed(self) -> np.ndarray:
        """Which of ``rows`` exist."""
        return np.abs(self.rows).sum(axis=2) > 0

    @property
    def subject_count(self) -> int:
        return int(self.subject.max()) + 1

    @property
    def shares_slopes(self) -> bool:
        return int(self.slope_unit.max()) + 1 < len(self.slope_unit)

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
            raise InputError(f"Covariate {name!r} has the one value {column.iloc[0]}.")
    aliased = pd.DataFrame({alias: table[name] for alias, name in formula.aliases.items()})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = formula.terms.get_model_matrix(aliased, na_action="ignore", context={})
    except (FormulaicError, ValueError, TypeError) as error:
        cause = formula.restore(first_line(error)).replace("``", "`")
        raise InputError(f"The formula cannot be evaluated: {cause}") from error
    matrix, names = frame.to_numpy(float), [formula.restore(str(name)) for name in frame.columns]
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"Term {names[column]!r} is not finite in row {covariates.index[row]}.")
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
    if whiten:
        reported = reported @ basis
    else:
        rows = rows @ np.linalg.inv(basis)
    return Design(rows, subject, slope_unit, above, reported, terms, owners, coding), within, groups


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
            raise InputError(
                f"Condition {listing(alone[:1])} of {name!r} has only one {word}, so it has no "
                f"replicate: its effect cannot be told from that {word}'s own. Pixels are not "
                f"replicates. Add {word}s, or merge or drop the condition."
            )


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
        raise InputError(f"The formula has {len(names)} terms, more than there are pixels.")
    shift = np.eye(len(names))
    shift[0, 1:] = -matrix[:, 1:].mean(axis=0)
    centred = matrix @ shift
    triangle = np.linalg.qr(centred, mode="r") / np.sqrt(len(matrix))
    size = np.sqrt((centred**2).mean(axis=0))
    for k in range(1, len(names)):
        if size[k] <= 1e-12 * np.abs(matrix[:, k]).max():
            raise InputError(
                f"Term {names[k]!r} is the same in every pixel: that combination of conditions "
                "does not occur. Drop the term from the formula."
            )
        if abs(triangle[k, k]) <= TINY * size[k]:
            share = np.linalg.solve(triangle[:k, :k], triangle[:k, k]) * size[:k] / size[k]
            others = [names[j] for j in range(1, k) if abs(share[j]) > 1e-6]
            raise InputError(
                f"Term {names[k]!r} is confounded with {listing(others)}: the data cannot tell "
                "their effects apart. Drop one of them from the formula."
            )
    return shift @ np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


def between_units(rows: np.ndarray, unit: np.ndarray) -> int:
    """How many terms, the intercept included, are constant within every unit of ROIs."""
    size, first = rows.shape[2], np.unique(unit, return_index=True)[1]
    inside = np.vstack([rows[:, 0] - rows[first[unit], 0], rows[:, 1:].reshape(-1, size)])
    return size - rank(inside)


def _check_freedom(rows: np.ndarray, subject: np.ndarray) -> None:
    rois, constant = len(rows), between_units(rows, np.arange(len(rows)))
    if rois <= constant:
        raise InputError(
            f"With {rois} ROI(s) and {constant} term(s) that are constant within a ROI, no "
            "replicate is left to show how much ROIs vary. Add ROIs or drop terms."
        )
    subjects, between = subject.max() + 1, between_units(rows, subject)
    if between > 1 and subjects <= between:
        raise InputError(
            f"With {subjects} subjects and {between} terms that are constant within a subject, "
            "the covariates are confounded with the subjects. Add subjects or drop terms."
        )
