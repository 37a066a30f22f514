"""The figures of the tests of single mediators."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import check_count
from .._draw.labels import plain
from .._draw.style import BLUE, GREY, ORANGE, get_axes, legend_above, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST_P = 1e-300


def written(label: Any) -> str:
    """A column's name as text; a chemical shift without its rounding error."""
    return f"{label:.8g}" if isinstance(label, float) else str(label)


def short(label: Any, most: int = 44) -> str:
    """A name cut in the middle, since long names often differ only at one end."""
    text = written(label)
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
    return text


def _axis_label(column: pd.Series) -> str:
    return plain("\n".join(textwrap.wrap(short(column.name), 26)))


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


def effects(table: pd.DataFrame, top: int, alpha: float, ax: Axes | None) -> Axes:
    check_count("top", top)
    several = table["exposure"].nunique() > 1
    shown = table.dropna(subset=["p", "odds_ratio"]).head(top)
    ax = get_axes(ax, (7.5, 1.3 + 0.36 * len(shown)))
    rows, found = np.arange(len(shown)), (shown["q"] <= alpha).to_numpy()
    kinds = ((found, ORANGE, "D", f"q ≤ {alpha:g}"), (~found, GREY, "o", f"q > {alpha:g}"))
    for own, colour, marker, label in kinds:
        if own.any():
            ax.hlines(rows[own], shown["lower"][own], shown["upper"][own], color=colour)
            ax.plot(shown["odds_ratio"][own], rows[own], marker, color=colour, ms=5, label=label)
    if several:
        pairs = [(short(row.exposure), short(row.feature)) for row in shown.itertuples()]
        wide = max(len(a + m) for a, m in pairs) > 44
        labels = [f"{a}\n→ {m}" if wide else f"{a} → {m}" for a, m in pairs]
    else:
        labels = [short(feature, 40) for feature in shown["feature"]]
    ax.axvline(1, color=GREY, lw=0.8)
    ax.set_yticks(rows, map(plain, labels))
    ax.set_ylim(len(shown) - 0.4, -0.6)
    legend_above(ax)
    ratio_axis(ax, "indirect odds ratio")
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
    ax.set(xlabel=_axis_label(exposure), ylabel=_axis_label(level))
    if ax.lines:
        legend_above(ax)
    return ax
