"""Whether the layout lets a difference between slides pass for one between conditions."""

import itertools

import numpy as np
import pandas as pd

from .._core.pixels import in_any_case
from ._layout import BLANK, Labels, Layout
from ._measure import LEAST_FEATURES, Measures
from ._words import Words, times

_MOSTLY = 0.5  # of the variance of a condition that slides explain; 9:1 and 1:9 on two is 0.62
_NOTABLE = np.log(1.5)  # between the brightest slide and the dimmest


def check_slides(layout: Layout, measures: Measures, words: Words) -> None:
    if layout.factors and not layout.slides:
        words.notes.append(
            "No column names a slide or a batch, so confounding with one was not checked."
        )
    for factor, levels in layout.factors.items():
        found = (_confounding(layout, factor, levels, column) for column in layout.slides)
        if sentence := next(filter(None, found), None):
            words.find("slides", sentence)
    slide = layout.slide
    if slide is None or len(measures.common) < LEAST_FEATURES:
        return
    if 1 < len(slide.names) <= (layout.replicate.max() + 1) / 2:
        level = pd.Series(measures.level).groupby(slide.text()).median()
        if level.max() - level.min() >= _NOTABLE:
            words.notes.append(
                f"The typical feature is {times(level.max() - level.min())} times as high in "
                f"{next(iter(layout.slides))} {level.idxmax()!r} as in {level.idxmin()!r}."
            )


def _confounding(layout: Layout, factor: str, levels: Labels, column: str) -> str | None:
    units = pd.DataFrame(
        {
            "replicate": layout.replicate,
            "level": levels.text(),
            "slide": layout.slides[column].text(),
        }
    ).drop_duplicates()
    table = pd.crosstab(units["slide"], units["level"]).drop(index=BLANK, errors="ignore")
    partly = None
    for a, b in itertools.combinations([name for name in levels.names if name in table], 2):
        counts = table[[a, b]].to_numpy()
        counts = counts[counts.any(axis=1)]
        sizes = counts.sum(axis=1)
        # A slide for each replicate is part of the variation between replicates, and is harmless.
        if not counts.any(axis=0).all() or sizes[sizes > 1].sum() < sizes.sum() / 2:
            continue
        if not counts.all(axis=1).any():
            return (
                f"Condition {factor!r} is confounded with {column!r}: no {column} holds both "
                f"{a!r} and {b!r}, so whatever differs between them in preparation or measurement "
                "will look like biology. Neither normalising nor any model can separate the two. "
                f"Measure some {layout.replicates} of both conditions together, or report the "
                "comparison as confounded."
            )
        # The adjusted R² of the condition on the slides, since small slides explain much by chance.
        within = np.sum(counts.prod(axis=1) / sizes) / (sizes.sum() - len(sizes))
        overall = counts.sum(axis=0).prod() / sizes.sum() / (sizes.sum() - 1)
        if 1 - within / overall >= _MOSTLY and in_any_case(layout.modelled, column) is None:
            term = column if column.isidentifier() else f"`{column}`"
            partly = (
                f"Condition {factor!r} is partly confounded with {column!r}: {a!r} and {b!r} were "
                f"mostly measured apart. Add C({term}) to the formula, so that they are compared "
                f"within each {column}; the intervals will widen."
            )
    return partly
