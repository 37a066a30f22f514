"""The figure of one feature at every rank."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._plot import BLUE, GREY, ORANGE, plain
from ._library import Library
from ._roc import roc_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_feature(
    library: Library, row: int, winners: np.ndarray, verdicts: pd.DataFrame, ax: Any
) -> np.ndarray:
    axes = _grid(ax, len(library.ranks))
    values = library.values[row]
    # One order for every panel, in which each taxon's isolates are side by side.
    order = np.lexsort([rank.codes for rank in library.ranks[::-1]])
    for depth, (rank, winner) in enumerate(zip(library.ranks, winners, strict=True)):
        verdict, (left, right) = verdicts.iloc[depth], axes[depth]
        colour = BLUE if verdict["failed"] else ORANGE
        inside = (rank.codes == winner) & (winner >= 0)
        _draw_intensities(left, values[order], rank.codes[order], inside[order], colour)
        outcome = f"fails: {verdict['failed']}" if verdict["failed"] else "passes"
        title = f"{rank.name}: {verdict['taxon'] if winner >= 0 else 'no winner'} ({outcome})"
        left.set_title(plain(textwrap.fill(title, 85)), loc="left", fontsize=9)
        right.set(xlim=(-0.05, 1.05), ylim=(-0.08, 1.08), ylabel="TPR")
        right.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        right.plot([0, 1], [0, 1], color=GREY, linewidth=0.6, linestyle=":")
        if winner >= 0:
            if np.isfinite(verdict["threshold"]):
                left.axhline(verdict["threshold"], color=colour, linewidth=0.8, linestyle="--")
            curve = roc_curves(values[None], inside[None], rank.outside[[winner]])
            false, true = curve.false[curve.cuts], curve.true[curve.cuts]
            right.plot(false / false[-1], true / true[-1], color=colour)
            right.plot(verdict["fpr"], verdict["tpr"], "o", color=colour)
            right.set_title(f"AUC {verdict['auc']:.3f}", fontsize=9)
    axes[-1, 0].set_xlabel("isolates, in taxonomic order")
    axes[-1, 1].set_xlabel("FPR")
    if ax is None:
        axes[0, 0].figure.suptitle(plain(f"Feature {library.features[row]}"), fontsize=10)
    return axes


def _grid(ax: Any, n_ranks: int) -> np.ndarray:
    if ax is not None:
        if np.size(ax) != 2 * n_ranks:
            raise InputError(f"ax must hold {n_ranks} rows and 2 columns of axes, one row a rank.")
        return np.reshape(ax, (n_ranks, 2))
    import matplotlib.pyplot as plt

    size = (8, 0.8 + 1.2 * n_ranks)
    return plt.subplots(
        n_ranks, 2, figsize=size, width_ratios=[5, 1], sharex="col", squeeze=False,
        layout="constrained",
    )[1]  # fmt: skip


def _draw_intensities(
    ax: Axes, values: np.ndarray, codes: np.ndarray, inside: np.ndarray, colour: str
) -> None:
    position = np.arange(len(values))
    edges = np.concatenate([[0], np.flatnonzero(np.diff(codes)) + 1, [len(codes)]]) - 0.5
    bands = list(zip(edges[:-1], np.diff(edges), strict=True))[1::2]
    ax.broken_barh(bands, (0, 1), transform=ax.get_xaxis_transform(), color="0.93", linewidth=0)
    ax.scatter(position[~inside], values[~inside], s=7, color=GREY, linewidths=0)
    ax.scatter(position[inside], values[inside], s=14, color=colour, linewidths=0)
    ax.set(xlim=(-1, len(values)), ylabel="intensity")
    ax.margins(y=0.1)
