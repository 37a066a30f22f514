"""The figures of mediation."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.metrics import roc_curve

from ..._core.errors import check_count
from ..._draw.labels import plain, shortened
from ..._draw.style import BLUE, GREY, ORANGE, PALETTE, get_axes, legend_above, ratio_axis
from .plots import roc_axes, short_names, written

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_SMALLEST_P = 1e-300


def _odds_ratio_rows(ax: Axes, labels: list[str], label: str) -> Axes:
    """Finish a forest plot, whose first row is at the top."""
    ax.axvline(1, color=GREY, lw=0.8)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ratio_axis(ax, label)
    return ax


def forest(table: pd.DataFrame, labels: Iterable[str], label: str, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (6.0, 1.3 + 0.35 * len(table)))
    rows = np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, label="delta method")
    ax.plot(table["odds_ratio"], rows, "o", color=BLUE)
    if "boot_lower" in table:
        limits = table["boot_lower"], table["boot_upper"]
        ax.hlines(rows + 0.2, *limits, color=ORANGE, ls="--", label="bootstrap")
        legend_above(ax)
    if table.empty:
        ax.set(xlim=(0.5, 2), title="No component is significant")
    return _odds_ratio_rows(ax, list(labels), label)


def effects(table: pd.DataFrame, top: int, alpha: float, ax: Axes | None) -> Axes:
    check_count("top", top)
    shown = table.dropna(subset=["p", "odds_ratio"]).head(top)
    ax = get_axes(ax, (7.5, 1.3 + 0.36 * len(shown)))
    rows, found = np.arange(len(shown)), (shown["q"] <= alpha).to_numpy()
    kinds = ((found, ORANGE, "D", f"q ≤ {alpha:g}"), (~found, GREY, "o", f"q > {alpha:g}"))
    for own, colour, marker, label in kinds:
        if own.any():
            ax.hlines(rows[own], shown["lower"][own], shown["upper"][own], color=colour)
            ax.plot(shown["odds_ratio"][own], rows[own], marker, color=colour, ms=5, label=label)
    legend_above(ax)
    if table["exposure"].nunique() > 1:
        pairs = list(
            zip(*(short_names(shown[c], 44) for c in ("exposure", "feature")), strict=True)
        )
        wide = max(len(a + m) for a, m in pairs) > 44
        labels = [f"{a}\n→ {m}" if wide else f"{a} → {m}" for a, m in pairs]
    else:
        labels = short_names(shown["feature"], 40)
    return _odds_ratio_rows(ax, labels, "indirect odds ratio")


def legs(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (5.0, 4.0))
    table = table.dropna(subset="p")
    x, y = (-np.log10(table[leg].clip(lower=_SMALLEST_P)) for leg in ("p_exposure", "p_outcome"))
    found = table["q"] <= alpha
    alone = (table["q_alone"] <= alpha) & ~found
    ax.scatter(x[~found & ~alone], y[~found & ~alone], s=10, color=GREY, lw=0, rasterized=True)
    if alone.any():
        ax.scatter(x[alone], y[alone], s=24, fc="none", ec=BLUE, label="passes only alone")
    if found.any():
        ax.scatter(x[found], y[found], s=30, color=ORANGE, marker="D", label=f"q ≤ {alpha:g}")
    if (found | alone).any():
        legend_above(ax)
    ax.axvline(-np.log10(alpha / 2), color=GREY, lw=0.8, ls="--")
    ax.axhline(-np.log10(alpha / 2), color=GREY, lw=0.8, ls="--")
    ax.set(xlabel="exposure to metabolite (−log₁₀ p)", ylabel="metabolite to outcome (−log₁₀ p)")
    return ax


def people(exposure: pd.Series, level: pd.Series, outcome: pd.Series, ax: Axes | None) -> Axes:
    """A dot for each sample, and the least-squares line of the cases and of the controls."""
    ax = get_axes(ax, (4.5, 3.6))
    x, y = exposure.to_numpy(float), level.to_numpy(float)
    values = np.unique(x)
    jitter = np.zeros(len(x))
    if 1 < len(values) <= 10:
        jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(x)) * np.diff(values).min()
    for status, colour, marker, label in ((0, BLUE, "o", "controls"), (1, ORANGE, "^", "cases")):
        own = (outcome.to_numpy() == status) & ~np.isnan(y)
        ax.scatter((x + jitter)[own], y[own], s=10, c=colour, marker=marker, lw=0, alpha=0.5)
        if len(np.unique(x[own])) > 1:
            ends, line = np.polynomial.Polynomial.fit(x[own], y[own], 1).linspace(2)
            ax.plot(ends, line, color=colour, marker=marker, ms=4, label=label, zorder=3)
    names = (shortened(written(column.name), 44) for column in (exposure, level))
    across, up = (plain(textwrap.fill(name, 26)) for name in names)
    ax.set(xlabel=across, ylabel=up)
    if ax.lines:
        legend_above(ax)
    return ax


def roc(risks: pd.DataFrame, areas: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = roc_axes(ax, (4.2, 4.0))
    for row, shade, dash in zip(areas.itertuples(), PALETTE, (":", "--", "-"), strict=False):
        false, true, _ = roc_curve(risks["outcome"], risks[row.model])
        ax.plot(false, true, dash, color=shade, label=f"{row.model} ({row.auc:.2f})")
    ax.set_aspect("equal")
    ax.legend(title="model (AUC)", loc="lower right")
    return ax
