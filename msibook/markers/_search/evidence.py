"""The tests of every feature at every rank: all that the rules are later applied to."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..._core.arrays import runs
from ..._core.progress import progress
from ..._core.roc import Curves, area, roc_curves
from .._isolates.taxonomy import Rank, group_sums
from .anova import anova, anova_p, count_differences, kruskal_p, unit_scale

_VALUES_AT_ONCE = 150_000


@dataclass(frozen=True)
class Evidence:
    """Arrays of features by ranks. Where a rank is empty, ``winner`` is -1 and the rest NaN."""

    p: np.ndarray
    n_groups: np.ndarray
    winner: np.ndarray
    n_obs: np.ndarray
    n_siblings: np.ndarray
    differences: np.ndarray
    excess: np.ndarray  # the winner's mean less the other isolates', on the unit scale
    auc: np.ndarray
    fpr: np.ndarray
    tpr: np.ndarray
    threshold: np.ndarray
    consistent: np.ndarray


def gather_evidence(
    values: np.ndarray,
    ranks: list[Rank],
    settings: dict[str, Any],
    held_out: Any = False,
    show_progress: bool = False,
) -> Evidence:
    """Test ``values`` (features by isolates).

    The intensities of ``held_out`` isolates are not used. They still count in ``n_obs`` and
    ``n_siblings``, which describe the library: otherwise a taxon with just enough isolates
    could never be validated.
    """
    shape = (len(values), len(ranks))
    arrays = {field.name: np.full(shape, np.nan) for field in fields(Evidence)}
    arrays |= {"winner": np.full(shape, -1), "n_groups": np.zeros(shape, int)}
    blocks = runs(len(values), _VALUES_AT_ONCE // values.shape[1])
    for run in progress(blocks, total=len(blocks), label="markers") if show_progress else blocks:
        block = np.where(held_out, np.nan, values[run])
        scaled, measured = unit_scale(block), ~np.isnan(values[run])
        for depth, rank in enumerate(ranks):
            if len(rank.taxa):
                out = {name: array[run, depth] for name, array in arrays.items()}
                _test_rank(block, scaled, measured, rank, settings, out)
    # The top rank has no parent; the method grants it one sibling.
    arrays["n_siblings"][arrays["winner"][:, 0] >= 0, 0] = 1
    arrays["consistent"] = _consistent(arrays["winner"], ranks)
    return Evidence(**arrays)


def _test_rank(
    values: np.ndarray,
    scaled: np.ndarray,
    measured: np.ndarray,
    rank: Rank,
    settings: dict[str, Any],
    out: dict[str, np.ndarray],
) -> None:
    size, alpha, variant = len(rank.taxa), settings["alpha"], settings["variant"]
    fit = anova(scaled, rank.codes, size)
    by_ranks = settings["test"] == "kruskal"
    out["p"][:] = kruskal_p(values, rank.codes, size) if by_ranks else anova_p(fit)
    out["n_groups"][:] = fit.n_groups

    rows = np.flatnonzero(out["p"] <= alpha)
    differences = count_differences(fit, rows, alpha, variant)
    most = differences.max(axis=1)
    leading = (differences == most[:, None]) & (fit.counts[rows] > 0)
    # Rounded, so that equal means fall to the first name whatever the order of the isolates.
    winner = np.argmax(np.where(leading, fit.means[rows].round(13), -np.inf), axis=1)
    named = ~rank.unnamed[winner]
    rows, winner, most = rows[named], winner[named], most[named]

    counts = group_sums(measured[rows], rank.codes, size)
    out["winner"][rows] = winner
    out["differences"][rows] = most
    out["n_obs"][rows] = counts[np.arange(len(rows)), winner]
    out["n_siblings"][rows] = (rank.siblings[winner] & (counts > 0)).sum(axis=1)
    others = np.nanmean(np.where(rank.outside[winner], scaled[rows], np.nan), axis=1)
    out["excess"][rows] = fit.means[rows, winner] - others

    curves = roc_curves(values[rows], rank.codes == winner[:, None], rank.outside[winner])
    out["auc"][rows] = area(curves)
    out["tpr"][rows], out["fpr"][rows], out["threshold"][rows] = operating_point(curves, variant)


def operating_point(curves: Curves, variant: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """TPR, FPR and threshold where false positives plus false negatives are fewest."""
    positives, negatives = curves.true[:, -1:], curves.false[:, -1:]
    if variant == "exact":
        errors = curves.false + positives - curves.true
        cost = errors * (positives + 1) - curves.true  # whole numbers; a tie goes to the higher TPR
    else:  # the same errors in floating point, where rounding settles a tie
        cost = curves.false / negatives - curves.true / positives / (negatives / positives)
    best = np.argmin(np.where(curves.cuts, cost, np.inf), axis=1)
    rows = np.arange(len(best))
    levels = np.pad(curves.levels, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
    lowest_called, highest_left = levels[rows, best], levels[rows, best + 1]
    threshold = np.where(np.isnan(highest_left), -np.inf, lowest_called / 2 + highest_left / 2)
    true, false = curves.true[rows, best], curves.false[rows, best]
    return true / positives[:, 0], false / negatives[:, 0], threshold


def _consistent(winner: np.ndarray, ranks: list[Rank]) -> np.ndarray:
    """False from the first rank whose winner lies outside the winner just above it."""
    agrees = np.ones(winner.shape, bool)
    for depth in range(1, len(ranks)):
        above, here = winner[:, depth - 1], winner[:, depth]
        both = (above >= 0) & (here >= 0)
        isolate = ranks[depth].example[here[both]]
        agrees[both, depth] = ~ranks[depth - 1].outside[above[both], isolate]
    return np.logical_and.accumulate(agrees, axis=1)
