"""Whether the layout lets a difference between slides pass for one between conditions."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.findings import Finding
from ..._core.pixels import in_any_case
from .._study.layout import BLANK, Labels, Layout
from .._study.measure import Measures
from .shared import LEAST_FEATURES, fold

_MOSTLY = 0.5  # of the variance of a condition that slides explain; 9:1 and 1:9 on two is 0.62
_NOTABLE = np.log(1.5)  # between the brightest slide and the dimmest


def check_slides(layout: Layout, measures: Measures) -> Iterator[Finding]:
    if layout.factors and not layout.slides:
        yield Finding("quality_note.no_slides")
    for factor, levels in layout.factors.items():
        found = (_confounding(layout, factor, levels, column) for column in layout.slides)
        if first := next(filter(None, found), None):
            yield first
    slide = layout.slide
    if slide is None or len(measures.common) < LEAST_FEATURES:
        return
    if 1 < len(slide.names) <= (layout.replicate.max() + 1) / 2:
        level = pd.Series(measures.level).groupby(slide.text()).median()
        if (span := level.max() - level.min()) >= _NOTABLE:
            ends = {"column": layout.slide_column, "high": level.idxmax(), "low": level.idxmin()}
            yield Finding("quality_note.slide_levels", fold=fold(span), **ends)


def _confounding(layout: Layout, factor: str, levels: Labels, column: str) -> Finding | None:
    units = pd.DataFrame({"level": levels.text(), "slide": layout.slides[column].text()})
    units = units.assign(replicate=layout.replicate).drop_duplicates()
    table = pd.crosstab(units["slide"], units["level"]).drop(index=BLANK, errors="ignore")
    partly = None
    for a, b in itertools.combinations([name for name in levels.names if name in table], 2):
        counts = table[[a, b]].to_numpy()
        counts = counts[counts.any(axis=1)]
        sizes = counts.sum(axis=1)
        # A slide for each replicate is part of the variation between replicates, and is harmless.
        if not counts.any(axis=0).all() or sizes[sizes > 1].sum() < sizes.sum() / 2:
            continue
        names = {"factor": factor, "column": column, "a": a, "b": b}
        if not counts.all(axis=1).any():
            return Finding("quality_slides.confounded", replicates=layout.replicates, **names)
        # The adjusted R² of the condition on the slides, since small slides explain much by chance.
        within = np.sum(counts.prod(axis=1) / sizes) / (sizes.sum() - len(sizes))
        overall = counts.sum(axis=0).prod() / sizes.sum() / (sizes.sum() - 1)
        if 1 - within / overall >= _MOSTLY and in_any_case(layout.modelled, column) is None:
            term = column if column.isidentifier() else f"`{column}`"
            partly = Finding("quality_slides.partly", term=term, **names)
    return partly
