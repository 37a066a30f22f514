"""PLS scores from part of the samples, and the doubt that they show about each component."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from . import _mediation_plots, _nipals
from ._logistic import wald

# The standard error of the share of one X-score in another. At two of these, 0.4 of a harmful
# pathway's effect would show in a harmless component.
_MOST_MIXING = 0.2
# A loading, as a share of the component's largest, that brings in a noticeable part of an effect.
_MOST_SHARED = 0.25


def rescore(x: np.ndarray, y: np.ndarray, t: np.ndarray, train: Any, deflate: bool) -> np.ndarray:
    """Every row's X-scores and Y-scores, from a PLS of the ``train`` rows that faces ``t``.

    PLS takes the earlier X-scores out of each Y-score. Unless ``deflate``, they are left in, so
    that holding a Y-score fixed holds metabolites fixed and nothing else.
    """
    found = _nipals.fit(x[train], y[train], t.shape[1])
    if len(found.w) < t.shape[1]:
        raise InputError(
            f"Part of the samples holds only {len(found.w)} of the {t.shape[1]} components. "
            "Lower n_components."
        )
    sign = np.where((found.t * t[train].T).sum(axis=1) < 0, -1, 1)
    found.t = found.project(x)
    if deflate:
        u = found.y_scores(y)
    else:
        u = np.array([_nipals.slopes(np.nan_to_num(y), ~np.isnan(y), c) for c in found.c])
    # With unit Y-weights, the scores of different fits are on one scale.
    return sign * np.array([found.t.T, u.T * np.linalg.norm(found.c, axis=1)])


def without_each_fold(
    x: np.ndarray, y: np.ndarray, t: np.ndarray, folds: np.ndarray, deflate: bool
) -> dict[int, np.ndarray]:
    """For each fold, every row's scores from a PLS of the other folds."""
    if not t.size:
        return {}
    return {fold: rescore(x, y, t, folds != fold, deflate) for fold in np.unique(folds)}


def held_out(refits: dict[int, np.ndarray], t: np.ndarray, folds: np.ndarray) -> np.ndarray:
    scores = np.zeros((2, *t.shape))
    for fold, refit in refits.items():
        scores[:, folds == fold] = refit[:, folds == fold]
    return scores


def measure_mixing(refits: dict[int, np.ndarray], t: np.ndarray) -> np.ndarray:
    """The jackknife standard error of the share of each X-score (column) in each other (row)."""
    whole = _nipals.unit_scaled(t)
    shared = [_nipals.unit_scaled(own).T @ whole / (len(t) - 1) for own, _ in refits.values()]
    return np.asarray(
        np.sqrt((len(shared) - 1) * np.var(shared, axis=0)) * (1 - np.eye(t.shape[1]))
    )


def allow_for_mixing(
    log_or: np.ndarray, variance: np.ndarray, mixing: np.ndarray, alpha: float
) -> pd.DataFrame:
    """The Wald table, widened by the part of others' effects that chance mixes into each."""
    borrowed = (mixing**2 @ log_or.reshape(len(mixing), -1) ** 2).ravel() if mixing.any() else 0
    return wald(log_or, variance + borrowed, alpha).assign(se=np.sqrt(variance))


def doubt_mixing(mixing: np.ndarray) -> list[str]:
    """A warning if components trade places from fold to fold, as those of equal strength do."""
    mixed = mixing > _MOST_MIXING
    numbers = [str(h + 1) for h in np.flatnonzero(mixed.any(axis=0) | mixed.any(axis=1))]
    if not numbers:
        return []
    return [
        f"Components {', '.join(numbers[:-1])} and {numbers[-1]} are too alike in strength to be "
        "told apart: other samples would mix them differently. Do not credit an effect to the "
        "pathway that leads one of them; test the exposures and metabolites one by one."
    ]


def doubt_sharing(loadings: pd.DataFrame, table: pd.DataFrame, alpha: float) -> list[str]:
    """A warning if a component with an effect carries the exposure that leads another."""
    active = table.loc[table["p"] <= alpha, "component"].unique()
    shares = loadings[active].abs() / loadings[active].abs().max()
    for h in reversed(active):
        for other in active:
            leader = shares[other].idxmax()
            if other != h and shares.loc[leader, h] > _MOST_SHARED:
                return [
                    f"Component {h} also carries {_mediation_plots.short(leader)!r}, which leads "
                    f"component {other}. PLS shares correlated exposures among components, so an "
                    "effect belongs to the whole mixture in the loadings. To credit one exposure "
                    "or pathway, test them one by one."
                ]
    return []
