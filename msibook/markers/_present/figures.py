"""The figures of a search, of its two checks, and of taxa in tissue."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.frame import Frame
from ..._core.roc import roc_curves
from ..._draw.labels import plain, text_height, wrapped
from ..._draw.maps import draw_map
from ..._draw.panels import Panels, find_sections, new_figure
from ..._draw.style import BLUE, GREY, ORANGE, get_axes, legend_above
from .._search.rules import Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TAXA, _MOST_RATES = 100, 40  # rows of a figure
_SCORE = "share of markers detected"
_LABEL_WIDTH, _LABEL_POINTS = 3.6, 8  # inches, and the size of the font


def _labelled_rows(labels: list[str], ax: Axes | None, width: float) -> Axes:
    """Axes with a row for each label, from the top, tall enough for labels of several lines."""
    labels = [wrapped(label, _LABEL_WIDTH, _LABEL_POINTS) for label in labels]
    tallest = max((text_height(label, _LABEL_POINTS) for label in labels), default=0)
    ax = get_axes(ax, (width, 1.2 + (tallest + 0.08) * len(labels)))
    ax.set_yticks(range(len(labels)), labels, fontsize=_LABEL_POINTS)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    return ax


def draw_markers(search: Search, table: pd.DataFrame, ax: Axes | None) -> Axes:
    marked = table.dropna(subset="rank")
    if marked.empty:
        raise InputError.of("markers.nothing_to_draw")
    best_first = marked.sort_values(["auc", "p"], ascending=[False, True], kind="stable")
    best = best_first.drop_duplicates(["rank", "taxon"]).index.to_numpy()
    library, evidence, rows = search.library, search.evidence, best[:_MOST_TAXA]
    depths = search.depth[rows]
    winners = evidence.winner[rows, depths]
    order = np.lexsort([winners, depths])
    rows, depths, winners = rows[order], depths[order], winners[order]
    ranks = [library.ranks[depth] for depth in depths]
    labels = [
        f"{rank.taxa[winner]} ({rank.name}): {library.features[row]}"
        for row, rank, winner in zip(rows, ranks, winners, strict=True)
    ]
    ax = _labelled_rows(labels, ax, 8.0)

    values = library.values[rows]
    low = np.minimum(np.nanmin(values, axis=1, keepdims=True), 0)
    span = np.nanmax(values, axis=1, keepdims=True) - low
    x, line = (values - low) / span, np.arange(len(rows))
    # Multiples of the golden ratio spread the dots evenly over the height of a row.
    y = line[:, None] + 0.6 * ((np.arange(values.shape[1]) * 0.618) % 1 - 0.5)
    inside = np.array([rank.codes == winner for rank, winner in zip(ranks, winners, strict=True)])
    outside = np.array([rank.outside[winner] for rank, winner in zip(ranks, winners, strict=True)])
    for band in line[::2]:
        ax.axhspan(band - 0.5, band + 0.5, color="0.95", linewidth=0, zorder=0)
    ax.scatter(x[outside], y[outside], s=6, color=GREY, linewidths=0, label="other isolates")
    ax.scatter(x[inside], y[inside], s=11, color=ORANGE, linewidths=0, label="the taxon's")
    cuts = (evidence.threshold[rows, depths] - low[:, 0]) / span[:, 0]
    ax.plot(cuts, line, "|", color="black", markersize=11, label="threshold")
    ax.set(xlim=(-0.03, 1.03), xlabel="intensity, as a share of the feature's highest")
    ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, fontsize=9,
        handletextpad=0, columnspacing=0.8,
    )  # fmt: skip
    if len(rows) < len(best):
        ax.set_ylabel(f"the best {len(rows)} of {len(best):,} marked taxa")
    return ax


def draw_feature(search: Search, row: int, ax: Any) -> np.ndarray:
    library, verdicts = search.library, search.explain(row)
    values, count = library.values[row], len(library.ranks)
    if ax is None:
        figure = new_figure(8, 0.5 + 1.2 * count, f"Feature {library.features[row]}")
        ax = figure.subplots(count, 2, width_ratios=[5, 1], sharex="col")
    if np.size(ax) != 2 * count:
        raise InputError.of("markers.axes", ranks=count)
    axes = np.reshape(ax, (count, 2))
    # One order for every panel, in which each taxon's isolates are side by side.
    order = np.lexsort([rank.codes for rank in library.ranks[::-1]])
    for depth, rank in enumerate(library.ranks):
        winner = search.evidence.winner[row, depth]
        verdict, (left, right) = verdicts.iloc[depth], axes[depth]
        colour = BLUE if verdict["failed"] else ORANGE
        inside = (rank.codes == winner) & (winner >= 0)
        _draw_intensities(left, values[order], rank.codes[order], inside[order], colour)
        outcome = f"fails: {verdict['failed']}" if verdict["failed"] else "passes"
        title = f"{rank.name}: {verdict['taxon'] if winner >= 0 else 'no winner'} ({outcome})"
        left.set_title(wrapped(title, 5.6, 9), loc="left", fontsize=9)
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
    return axes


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


def draw_rates(table: pd.DataFrame, ax: Axes | None) -> Axes:
    shown = table.nsmallest(_MOST_RATES, "tpr_lower").sort_index()
    labels = [f"{row.feature}  {row.taxon} (n = {row.n_obs})" for row in shown.itertuples()]
    ax, y = _labelled_rows(labels, ax, 7.5), np.arange(len(shown))
    ax.hlines(y, shown["tpr_lower"], shown["tpr_upper"], color=BLUE)
    ax.plot(shown["tpr"], y, "o", color=BLUE, label="held out, with interval")
    ax.plot(shown["apparent_tpr"], y, "x", color=ORANGE, label="apparent")
    ax.set(xlim=(-0.02, 1.03), xlabel="true positive rate")
    legend_above(ax)
    if len(shown) < len(table):
        ax.set_ylabel(f"the {len(shown)} least certain of {len(table):,} markers")
    return ax


def draw_counts(table: pd.DataFrame, counts: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, x = get_axes(ax), np.arange(len(table))
    ax.bar(x - 0.2, table["observed"], 0.4, color=ORANGE, label="true labels")
    reach = [table["expected"] - counts.min().to_numpy(), table["most"] - table["expected"]]
    label = "shuffled: mean and range"
    ax.bar(x + 0.2, table["expected"], 0.4, yerr=reach, capsize=3, color=GREY, label=label)
    ax.set_xticks(x, [plain(rank) for rank in table["rank"]])
    ax.set(xlabel="rank", ylabel="number of markers")
    ax.locator_params(axis="y", integer=True)
    legend_above(ax)
    return ax


def draw_taxon(score: pd.Series, frame: Frame, ax: Axes | None) -> Axes:
    x, y = frame.points.T
    ax = draw_map(x, y, score.to_numpy(), label=_SCORE, ax=ax, frame=frame, vmin=0, vmax=1)
    ax.set_title(plain(score.name))
    return ax


def draw_sections(score: pd.Series, frame: Frame, obs: pd.DataFrame, by: list[str]) -> np.ndarray:
    panels = Panels(frame, find_sections(obs, by))
    figure = new_figure(panels.width, panels.height, str(score.name))
    return panels.draw(score.to_numpy(), _SCORE, figure, limits=(0, 1))
