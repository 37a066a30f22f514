"""The figures of SRV and PLS, and the parts that those of PLS-DA and mediation share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._draw.labels import plain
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
from .names import short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_BARS = 25
_DEPTH, _TICK_GAP = 0.6, 0.1  # of a log axis below 0, where the stretch from 0 to 1 has length 1
_PPM = "chemical shift (ppm)"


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


def class_style(k: int) -> dict[str, Any]:
    """A class has the same colour and marker in every figure."""
    return {"color": PALETTE[k % len(PALETTE)], "marker": "o^sDv"[k % 5], "linewidths": 0}


def scatter_classes(ax: Axes, points: np.ndarray, classes: np.ndarray, names: Any) -> None:
    for k, name in enumerate(short_names(names)):
        own = points[classes == k]
        ax.scatter(own[:, 0], own[:, 1], s=20, label=name, **class_style(k))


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
        scatter_classes(ax, points, *pd.factorize(colour, sort=True, use_na_sentinel=False))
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
