"""The figures of SRV, PLS and PLS-DA."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_curve

from ..._core.errors import InputError
from ..._draw.labels import plain, told_apart
from ..._draw.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    SEQUENTIAL,
    SKY,
    YELLOW,
    get_axes,
    legend_above,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 25
_DEPTH, _TICK_GAP = 0.6, 0.1  # of a log axis below 0, where the stretch from 0 to 1 has length 1
_PPM = "chemical shift (ppm)"
_NAMED = 5  # features at each end of an S-plot
_GOLDEN = 0.618  # its multiples, less their whole parts, spread dots evenly with no random draw


def written(name: Any) -> str:
    """A column's name as text; a chemical shift without its rounding error."""
    return f"{name:.8g}" if isinstance(name, float) else str(name)


def short_names(names: Iterable[Any], letters: int = 26) -> list[str]:
    return told_apart(map(written, names), letters)


def clusters(
    profile: pd.DataFrame, found: pd.DataFrame, limits: tuple[float, float] | None, ax: Axes | None
) -> Axes:
    low, high = sorted(limits or (profile["ppm"].min(), profile["ppm"].max()))
    shown = profile[profile["ppm"].between(low, high)]
    if shown.empty:
        raise InputError.of("srv.no_bin", low=low, high=high)
    ax = get_axes(ax, (7.5, 3.2))
    half = profile["ppm"].diff().abs().median() / 2
    found = found[(found["ppm_high"] >= low) & (found["ppm_low"] <= high)]
    ax.broken_barh(
        list(zip(found.ppm_low - half, found.ppm_high - found.ppm_low + 2 * half, strict=True)),
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolors=[(SKY, YELLOW)[k % 2] for k in found["super_cluster"]],
        edgecolors="white",
        linewidths=1.5 if len(found) < 40 else 0,
        alpha=0.3,
    )
    mean = shown["mean"].where(shown["landscape"].notna())
    ax.plot(shown["ppm"], mean, color="black", lw=0.9, label="mean spectrum")
    root = np.sqrt(shown["landscape"])
    ax.plot(shown["ppm"] + half, root, color=ORANGE, lw=0.9, label="square root of landscape")
    ax.set(xlim=(high, low), xlabel=_PPM, ylabel="intensity")
    legend_above(ax)
    return ax


def _class_style(k: int) -> dict[str, Any]:
    """A class has the same colour and marker in every figure."""
    return {"color": PALETTE[k % len(PALETTE)], "marker": "o^sDv"[k % 5], "linewidths": 0}


def _scatter_classes(ax: Axes, points: np.ndarray, classes: np.ndarray, names: Any) -> None:
    for k, name in enumerate(short_names(names)):
        own = points[classes == k]
        ax.scatter(own[:, 0], own[:, 1], s=20, label=name, **_class_style(k))


def scores(points: np.ndarray, names: list[str], colour: pd.Series | None, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (5.0, 3.8))
    x, y = points.T
    if colour is None:
        ax.scatter(x, y, s=14, color=BLUE)
    elif colour.dtype.kind in "fiu" and colour.nunique() > len(PALETTE):
        shades = colour.to_numpy(float, na_value=np.nan)
        drawn = ax.scatter(x, y, s=14, c=shades, cmap=SEQUENTIAL)
        ax.figure.colorbar(drawn, ax=ax, label=plain(colour.name))
    else:
        _scatter_classes(ax, points, *pd.factorize(colour, sort=True, use_na_sentinel=False))
        ax.legend(title=plain(colour.name), frameon=True)
    ax.set(xlabel=names[0], ylabel=names[1])
    return ax


def variables(values: pd.Series, label: str, line: float, ax: Axes | None) -> Axes:
    """Sticks along the axis if the names are ppm or positions; otherwise bars, largest first."""
    kind = values.index.dtype.kind
    if kind == "f" or (kind in "iu" and len(values) > _MOST_BARS):
        ax = get_axes(ax, (7.5, 3.0))
        ax.vlines(values.index, 0, values, color=BLUE, lw=1.2)
        ax.axhline(line, color=GREY, lw=0.8)
        ax.set(xlabel=_PPM if values.index.name == "ppm" else "variable", ylabel=label)
        ax.xaxis.set_inverted(values.index.name == "ppm")
        return ax
    shown = values.iloc[np.argsort(-values.abs().to_numpy(), kind="stable")[:_MOST_BARS]]
    ax = get_axes(ax, (5.5, 1.2 + 0.18 * len(shown)))
    ax.barh(range(len(shown)), shown, color=BLUE)
    ax.set_yticks(range(len(shown)), short_names(shown.index, 36))
    ax.axvline(line, color=GREY, lw=0.8)
    cut = f" (largest {len(shown)} of {len(values)})" if len(shown) < len(values) else ""
    ax.set(xlabel=label + cut, ylim=(len(shown) - 0.4, -0.6))
    return ax


def q2(table: pd.DataFrame, least: float | None, kept: int, ax: Axes | None) -> Axes:
    ax = get_axes(ax)
    h = table["component"]
    ax.bar(h, table["q2"], color=SKY, width=0.6, label="Q² of the component")
    ax.plot(h, table["r2"], "s-", color=GREEN, ms=4, label="R²")
    ax.plot(h, table["q2_cumulative"], "o-", color=ORANGE, ms=4, label="cumulative Q²")
    if least is not None:
        ax.axhline(least, color=GREY, ls="--", lw=0.8, label=f"limit {least:.4f}")
    if kept:
        chosen = table["q2_cumulative"].iloc[kept - 1]
        ax.plot(kept, chosen, "o", ms=10, mfc="none", color="black", label="kept")
    ax.axhline(0, color="black", lw=0.6)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    ax.set(xlabel="component", ylabel="share of Y")
    values = table[["q2", "q2_cumulative", "r2"]].to_numpy(float)
    lowest = values[np.isfinite(values)].min(initial=0)
    # Late components divide by a tiny RSS; on a linear axis their bars would flatten the rest.
    if lowest < -1:
        _log_below_zero(ax, lowest)
        ax.set_ylabel("share of Y (log scale below 0)")
    legend_above(ax)
    return ax


def _log_below_zero(ax: Axes, lowest: float) -> None:
    """Keep y linear from 0 to 1. Below 0 it follows log(1 - Q²), the log of PRESS over RSS."""
    gain = _DEPTH / np.log1p(-lowest)

    def place(value: np.ndarray) -> np.ndarray:
        return np.maximum(value, 0) - gain * np.log1p(-np.minimum(value, 0))

    def value_at(height: np.ndarray) -> np.ndarray:
        return np.maximum(height, 0) - np.expm1(-np.minimum(height, 0) / gain)

    ax.set_yscale("function", functions=(place, value_at))
    bottom = float(value_at(np.array(-_DEPTH - 0.05)))
    steps = (1, 2, 5) if lowest > -10 else (1,)
    candidates = np.outer(-(10.0 ** np.arange(int(np.log10(-bottom)) + 1)), steps).ravel()
    ticks = [1.0, 0.75, 0.5, 0.25, 0.0]
    for tick in candidates[candidates >= bottom]:
        if place(np.array(ticks[-1])) - place(tick) >= _TICK_GAP:
            ticks.append(tick)
    ax.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    ax.set_ylim(bottom, 1.05)


def permutations(null: np.ndarray, observed: float, label: str, ax: Axes | None) -> Axes:
    if not len(null):
        raise InputError.of("pls_folds.no_permutations")
    ax = get_axes(ax)
    ax.hist(null[np.isfinite(null)], bins=20, color=GREY, label="permuted")
    ax.axvline(observed, color=ORANGE, lw=2, label="observed")
    ax.locator_params(axis="x", nbins=5)
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel=label, ylabel="permutations")
    legend_above(ax)
    return ax


def roc_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """With the diagonal of guessing."""
    ax = get_axes(ax, size)
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.8)
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
    return ax


def _legend_beside(ax: Axes, entries: int) -> None:
    size = 9 if entries <= 12 else 7
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=size, handletextpad=0.3)


def _height(entries: int) -> float:
    """Tall enough for a legend with this many lines."""
    return max(3.8, 0.8 + 0.16 * entries)


def class_scores(
    t: np.ndarray, classes: np.ndarray, names: np.ndarray, labels: list[str], ax: Axes | None
) -> Axes:
    """The first two scores; a single one is drawn in a row for each class."""
    if t.shape[1] == 1:
        return _strip(t[:, 0], classes, names, labels[0], ax)
    ax = get_axes(ax, (6.5, _height(len(names))))
    _scatter_classes(ax, t, classes, names)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    _legend_beside(ax, len(names))
    return ax


def _strip(
    values: np.ndarray, classes: np.ndarray, names: np.ndarray, label: str, ax: Axes | None
) -> Axes:
    """A dot for each sample, in a row for each class, with a stroke at the median."""
    ax = get_axes(ax, (6.5, 1.6 + 0.3 * len(names)))
    for k in range(len(names)):
        own = values[(classes == k) & ~np.isnan(values)]
        rows = k + 0.6 * ((0.5 + _GOLDEN * np.arange(len(own))) % 1 - 0.5)
        ax.scatter(own, rows, s=14, alpha=0.8, **_class_style(k))
        if len(own):
            ax.vlines(np.median(own), k - 0.38, k + 0.38, color="black", lw=1.5)
    ax.set_yticks(range(len(names)), short_names(names))
    ax.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    return ax


def held_out(margins: np.ndarray, classes: np.ndarray, names: np.ndarray, ax: Axes | None) -> Axes:
    if len(names) == 2:
        values, label = margins[:, 1], "held-out margin (0 divides the classes)"
    else:
        values = margins[np.arange(len(classes)), classes]
        label = "held-out margin (below 0: misclassified)"
    ax = _strip(values, classes, names, label, ax)
    ax.axvline(0, color="black", lw=0.8)
    return ax


def features(
    values: pd.DataFrame, classes: np.ndarray, names: np.ndarray, label: str
) -> np.ndarray:
    import matplotlib.pyplot as plt

    count = values.shape[1]
    columns = min(count, 3)
    rows = -(-count // columns)
    size = (8, rows * (1.3 + 0.22 * len(names)))
    _, axes = plt.subplots(
        rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for ax, title, column in zip(
        axes.flat, short_names(values.columns, 44), values.to_numpy().T, strict=False
    ):
        _strip(column, classes, names, plain(label), ax)
        ax.set_title(textwrap.fill(title, 24), fontsize=9)
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    for ax in axes.flat[count:]:
        ax.set_axis_off()
    return axes.ravel()[:count]


def s_plot(table: pd.DataFrame, classes: np.ndarray, ax: Axes | None) -> Axes:
    """The ends are named in the two corners that an S leaves empty."""
    ax = get_axes(ax, (7.0, 4.2))
    x, y = table["covariance"].to_numpy(), table["correlation"].to_numpy()
    ax.scatter(x, y, s=14, color=GREY, linewidths=0)
    order, names = np.argsort(x * np.abs(y), kind="stable"), short_names(table.index, 32)
    for side, end, colour in [(1, order[::-1], ORANGE), (-1, order, BLUE)]:
        named = [j for j in end[:_NAMED] if side * y[j] > 0]
        ax.scatter(x[named], y[named], s=22, color=colour, linewidths=0)
        line = {"arrowstyle": "-", "color": colour, "lw": 0.5, "relpos": (side > 0, 0.5)}
        for place, j in enumerate(sorted(named, key=lambda j: -side * y[j])):
            ax.annotate(
                names[j],
                (x[j], y[j]),
                (0.5 - 0.02 * side, 0.5 + side * (0.46 - 0.065 * place)),
                textcoords="axes fraction",
                ha="right" if side > 0 else "left",
                va="center",
                fontsize=8,
                color=colour,
                arrowprops=line,
            )
    if len(classes) == 2:
        first, second = short_names(classes)
        ax.set_title(f"← higher in {first}", loc="left", color=BLUE, fontsize=9)
        ax.set_title(f"higher in {second} →", loc="right", color=ORANGE, fontsize=9)
    ax.axhline(0, color="black", lw=0.5)
    ax.axvline(0, color="black", lw=0.5)
    reach = 1.08 * np.abs(x).max()
    ax.set(xlim=(-reach, reach), ylim=(-1.05, 1.05))
    ax.set(xlabel="covariance with the predictive score", ylabel="correlation with that score")
    return ax


def roc(margins: np.ndarray, classes: np.ndarray, table: pd.DataFrame, ax: Axes | None) -> Axes:
    two = len(table) == 2
    ax = roc_axes(ax, (4.0 if two else 6.8, _height(len(table))))
    names = short_names(table["class"])
    for k in range(two, len(table)):
        false, true, _ = roc_curve(classes == k, margins[:, k])
        dash = ("-", "--", ":")[k // len(PALETTE) % 3]
        label = f"{names[k]} (AUC {table['auc'][k]:.2f})"
        ax.plot(false, true, dash, color=_class_style(k)["color"], label=label)
    if two:
        ax.legend(loc="lower right", fontsize=8)
    else:
        _legend_beside(ax, len(table))
    return ax


def confusion(counts: pd.DataFrame, ax: Axes | None) -> Axes:
    side = min(3.6 + 0.3 * len(counts), 8.5)
    ax = get_axes(ax, (side, side - 0.4))
    values, names = counts.to_numpy(), short_names(counts.index)
    shares = values / values.sum(axis=1, keepdims=True)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    size = min(9, 200 / len(counts))
    for row, column in zip(*np.nonzero(values), strict=True):
        shade = "white" if shares[row, column] > 0.6 else "black"
        text = f"{round(values[row, column], 1):g}"
        ax.text(column, row, text, ha="center", va="center", color=shade, fontsize=size)
    ax.set_yticks(range(len(names)), names, fontsize=size)
    ax.set_xticks(range(len(names)), names, fontsize=size, rotation=90)
    ax.set(xlabel="predicted when held out", ylabel="true class")
    return ax
