"""The second leg of mediation, for many metabolites: one logistic regression for each.

statsmodels takes milliseconds a fit, or a second if sets have several cases, and a scan needs
thousands of fits. Here Newton's method runs for a block of metabolites at once.
"""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._core.errors import InputError
from ..._core.progress import progress
from ..._core.stats import members
from .._input.covariates import independent
from .logistic import fit_logistic
from .study import Study, same_pattern

_MOST_ALTERNATIVES = 50  # for each sample; listing more choices of cases costs too much
_BLOCK = 1_000_000  # numbers in the design matrices of one block of metabolites
_MOST_STEPS, _TOLERANCE = 40, 1e-6
_LONGEST_STEP = 2.0  # in log odds for one sd; a longer step can overshoot and never return


class Slopes(NamedTuple):
    """Each metabolite's coefficient and its standard error; NaN if it cannot be estimated."""

    coef: np.ndarray
    se: np.ndarray

    @property
    def p(self) -> np.ndarray:
        return np.asarray(2 * special.ndtr(-np.abs(self.coef / self.se)))


class Alternatives(NamedTuple):
    """The other ways in which the outcomes of each matched set could have fallen.

    With ``d = difference @ x``, a set's likelihood is ``1 / (1 + sum(exp(d @ theta)))`` over its
    rows of ``d``, which begin at ``starts``. Someone unmatched is a set with one alternative: the
    opposite outcome.
    """

    difference: sparse.csr_array
    starts: np.ndarray


def outcome_slopes(study: Study, values: np.ndarray) -> Slopes:
    """The log odds ratio of each column given the confounders, in the samples that have it."""
    coef, se = np.full((2, values.shape[1]), np.nan)
    for rows, columns in same_pattern(values):
        part, rows = study.informative(rows)
        if not rows.any():
            continue
        present = values[np.ix_(rows, columns)]
        if (alternatives := _alternatives(part)) is None:
            coef[columns], se[columns] = _one_by_one(part, present)
        else:
            coef[columns], se[columns] = _together(part, alternatives, present)
    return Slopes(coef, se)


def _alternatives(study: Study) -> Alternatives | None:
    """None if the sets are too large to list them."""
    n = len(study.y)
    if study.sets is None:
        return Alternatives(sparse.csr_array(sparse.diags(1 - 2 * study.y)), np.arange(n))
    cases = np.bincount(study.sets, study.y).astype(int)
    if (cases == 1).all():
        controls = np.flatnonzero(study.y == 0)
        controls = controls[np.argsort(study.sets[controls], kind="stable")]
        case_of = np.flatnonzero(study.y)[np.argsort(study.sets[study.y == 1])]
        each = sparse.csr_array(sparse.identity(n))
        difference = each[controls] - each[case_of[study.sets[controls]]]
        return Alternatives(difference, np.flatnonzero(np.diff(study.sets[controls], prepend=-1)))
    sets = members(study.sets)
    counts = [comb(len(own), k) - 1 for own, k in zip(sets, cases, strict=True)]
    if sum(counts) > _MOST_ALTERNATIVES * n:
        return None
    blocks = []
    for own, k in zip(sets, cases, strict=True):
        choices = np.eye(len(own))[list(combinations(range(len(own)), k))].sum(axis=1)
        changes = choices - study.y[own]
        blocks.append(sparse.coo_array(changes[changes.any(axis=1)]))
    difference = sparse.csr_array(sparse.block_diag(blocks))[:, np.argsort(np.concatenate(sets))]
    return Alternatives(difference, np.cumsum([0, *counts[:-1]]))


def _one_by_one(study: Study, values: np.ndarray) -> np.ndarray:
    found = np.full((2, values.shape[1]), np.nan)
    for j in progress(range(values.shape[1]), total=values.shape[1], label="metabolites"):
        try:
            fit = fit_logistic(study, values[:, [j]], ["metabolite"])
        except InputError:
            continue
        found[:, j] = fit.coef[0], np.sqrt(fit.covariance[0, 0])
    return found


def _together(study: Study, alternatives: Alternatives, values: np.ndarray) -> np.ndarray:
    found = np.full((2, values.shape[1]), np.nan)
    shared = study.confounders - study.confounders.mean(axis=0)
    shared = shared / np.where(shared.any(axis=0), np.abs(shared).max(axis=0, initial=0), 1)
    if study.sets is None:
        shared = np.column_stack([np.ones(len(shared)), shared])
    # Orthogonal columns of unit variance fit the same model, and keep Newton's method stable.
    shared = alternatives.difference @ shared
    span = np.linalg.qr(shared[:, independent(shared)])[0]
    left = alternatives.difference @ values
    left -= span @ (span.T @ left)
    spread = np.sqrt((left**2).mean(axis=0))
    varying = np.flatnonzero(spread > 1e-6 * np.sqrt((values**2).mean(axis=0)))
    shared = span.T * np.sqrt(len(span))

    start = np.zeros(len(shared) + 1)
    if len(shared):
        start[:-1] = np.nan_to_num(_newton(shared[None], alternatives.starts, start[:-1])[0][0])
    size = max(1, _BLOCK // (len(left) * len(start)))
    for first in range(0, len(varying), size):
        block = varying[first : first + size]
        d = np.empty((len(block), len(start), len(left)))
        d[:, :-1], d[:, -1] = shared, (left[:, block] / spread[block]).T
        theta, variance = _newton(d, alternatives.starts, start)
        found[:, block] = theta[:, -1] / spread[block], np.sqrt(variance) / spread[block]
    return found


def _newton(d: np.ndarray, starts: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each model's estimates and its last one's variance, or NaN. ``d`` is model x term x row.

    Only the last term and the fitted chances must settle. If missing values leave a category with
    only cases, its own coefficient grows for ever, and its members rightly cease to count.
    """
    models, terms, n = d.shape
    alone = len(starts) == n
    sizes = np.diff(starts, append=n)
    theta, variance = np.tile(start, (models, 1)), np.full(models, np.nan)
    active = np.arange(models)
    for _ in range(_MOST_STEPS):
        odds = np.exp(np.minimum(theta[active, None] @ d, 300))
        total = odds if alone else np.add.reduceat(odds, starts, axis=2).repeat(sizes, axis=2)
        weighted = d * (odds / (1 + total))
        expected = weighted if alone else np.add.reduceat(weighted, starts, axis=2)
        score = -weighted.sum(axis=2)
        information = weighted @ d.swapaxes(1, 2) - expected @ expected.swapaxes(1, 2)
        covariance = np.linalg.inv(information + 1e-10 * np.eye(terms))
        step = (covariance @ score[:, :, None])[:, :, 0]
        longest = np.abs(step).max(axis=1, keepdims=True)
        theta[active] += step * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        gain = (step * score).sum(axis=1)
        done = (np.abs(step[:, -1]) < _TOLERANCE) & (gain < _TOLERANCE)
        variance[active[done]] = covariance[done, -1, -1]
        if done.all():
            break
        if done.any():
            active, d = active[~done], d[~done]
    # No information is left where the metabolite separates cases from controls.
    variance[~((variance > 0) & (variance < 1e8))] = np.nan
    theta[np.isnan(variance)] = np.nan
    return theta, variance
