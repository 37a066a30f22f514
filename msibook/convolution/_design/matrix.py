"""The formula's model matrix over the pixels, its factors, and the levels that they compare."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from ..._core.errors import InputError
from ..._core.formula import Formula, first_line
from .coding import Coding, Groups
from .slopes import TINY


class ModelMatrix(NamedTuple):
    table: pd.DataFrame  # the covariates, each as numbers or as categories
    matrix: np.ndarray  # pixel by coefficient
    names: list[str]  # of the coefficients
    coding: Coding
    factors: dict[str, list[int]]  # the coefficients of each factor's main effect
    conditions: dict[str, pd.Series]  # the covariates that are labels, or have two values
    group: np.ndarray  # each pixel's combination of those


def evaluate(formula: Formula, covariates: pd.DataFrame) -> ModelMatrix:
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
    spec = frame.model_spec
    used = {
        term: {formula.aliases[name] for name in map(str, variables) if name in formula.aliases}
        for term, variables in spec.term_variables.items()
    }
    made_from = [sorted(used[term]) for term, own in spec.term_indices.items() for _ in own]
    factors = _factors(spec, used, table)
    conditions = {
        str(name): column
        for name, column in table.items()
        if name in factors or column.dtype == "category" or column.nunique() == 2
    }
    group = np.zeros(len(table), np.int64)
    if conditions:
        group = table.groupby(list(conditions), observed=True).ngroup().to_numpy()
    example = np.unique(group, return_index=True)[1]
    levels, groups = {}, {}
    for name, column in conditions.items():
        own = column.iloc[example].astype("category").cat
        levels[name] = [str(level) for level in own.categories]
        groups[name] = [levels[name][code] for code in own.codes]
    coding = Coding(made_from, levels, groups, matrix[example])
    return ModelMatrix(table, matrix, names, coding, factors, conditions, group)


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
    found = {}
    for term, columns in spec.term_indices.items():
        if len(term.factors) == 1 and len(used[term]) == 1:
            kind = spec.encoder_state.get(term.factors[0].expr, [None])[0]
            if getattr(kind, "value", None) == "categorical":
                # A factor cut from a number, such as C(age > 50), has no levels in the table.
                found[min(used[term])] = list(columns)
    return {n: c for n, c in found.items() if table[n].nunique() == len(c) + 1}


def standard_basis(matrix: np.ndarray, names: list[str]) -> np.ndarray:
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


class Pair(NamedTuple):
    factor: str
    high: Any
    low: Any

    @property
    def term(self) -> str:
        return f"{self.factor}[{self.high} - {self.low}]"


def level_pairs(model: ModelMatrix) -> dict[Pair, np.ndarray]:
    """Every pair of each factor's levels, with its contrast of the coefficients."""
    pairs = {}
    for name, columns in model.factors.items():
        levels = model.table[name].astype("category").cat
        example = np.unique(levels.codes, return_index=True)[1]
        coded = model.matrix[example] * np.isin(np.arange(len(model.names)), columns)
        for a, b in itertools.combinations(range(len(coded)), 2):
            pairs[Pair(name, levels.categories[b], levels.categories[a])] = coded[b] - coded[a]
    return pairs


def find_groups(model: ModelMatrix, pairs: dict[Pair, np.ndarray]) -> Groups:
    """For the coefficients, and then the pairs."""
    example = np.unique(model.group, return_index=True)[1]
    level = {name: own.iloc[example].to_numpy() for name, own in model.conditions.items()}
    compared = [_as_pair(model, k, pairs) for k in range(len(model.names))] + list(pairs)
    references: dict[str, Any] = {}
    for own in filter(None, compared):  # the coefficients come first, and compare with those
        references.setdefault(own.factor, own.low)
    above, below = np.zeros((2, len(compared), len(example)), bool)
    for k, pair in enumerate(compared):
        if pair is None:
            continue
        name, high, low = pair
        # In an interaction, a contrast holds at the reference level of the other factors.
        if (others := model.coding.partners(name)) <= set(references):
            chosen = np.all([level[other] == references[other] for other in others], axis=0)
            above[k], below[k] = chosen & (level[name] == high), chosen & (level[name] == low)
    return Groups(model.group, above, below)


def _as_pair(model: ModelMatrix, k: int, pairs: dict[Pair, np.ndarray]) -> Pair | None:
    """The two levels that a coefficient compares, if it does."""
    name, own = model.names[k], np.eye(len(model.names))[k]
    for pair, contrast in pairs.items():
        if np.array_equal(contrast, own):
            return pair
        if np.array_equal(contrast, -own):
            return Pair(pair.factor, pair.low, pair.high)
    if name in model.conditions and set(model.conditions[name].unique()) == {0, 1}:
        return Pair(name, 1, 0)
    return None
