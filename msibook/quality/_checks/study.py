"""Every check of a study, and the tables of what they measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import ratio
from ..._core.findings import Finding
from ..._core.stats import members
from .._study.layout import Layout
from .._study.measure import Measures
from .conditions import check_conditions
from .drift import check_drift, find_trends
from .outliers import check_outliers, find_outliers
from .slides import check_slides
from .stripes import check_stripes, find_stripes


@dataclass(frozen=True)
class Checked:
    """All that a result shows."""

    layout: Layout
    measures: Measures
    stripes: pd.DataFrame  # as from `find_stripes`
    parts: pd.DataFrame  # with the columns of the table of ROIs
    said: list[Finding]  # faults and notes


def check_study(layout: Layout, measures: Measures) -> Checked:
    trends = find_trends(layout, measures)
    lines = find_stripes(layout, measures)
    stripes = lines[lines["striped"]]
    outliers = find_outliers(layout, measures)
    said = [
        *check_slides(layout, measures),
        *check_conditions(layout, measures),
        *check_drift(layout, measures, trends),
        *check_stripes(layout, measures, lines),
        *check_outliers(layout, outliers),
    ]
    if measures.negatives:
        said.append(Finding("quality_note.negatives", count=measures.negatives))

    parts = pd.DataFrame({"roi": np.array(layout.roi.names, object)[layout.part_roi]})
    for name, labels in {"subject": layout.subject, "slide": layout.slide}.items():
        if labels is not None:
            parts[name] = labels.text()
    parts["condition"], parts["pixels"] = layout.condition.text(), layout.pixels
    for name, total in {"signal": measures.total, "raw_signal": measures.raw_total}.items():
        if total is not None:
            parts[name] = np.bincount(layout.part, total) / layout.pixels
    parts = parts.assign(
        level=np.exp(measures.level),
        zeros=measures.zero_share,
        drift=np.exp(trends.typical)[layout.part_roi],
        stripes=np.bincount(stripes["roi"], minlength=len(layout.roi.names))[layout.part_roi],
        distance=np.exp(outliers.distance),
        outlying=parts.index.isin(outliers.reason),
    )
    return Checked(layout, measures, stripes, parts, said)


def by_roi(checked: Checked) -> pd.DataFrame:
    parts, roi = checked.parts, checked.layout.part_roi
    table = parts.groupby(roi)[[n for n in ("roi", "subject", "slide") if n in parts]].first()
    if checked.layout.factors:
        names = parts["condition"].to_numpy()
        table["condition"] = [" + ".join(names[rows]) for rows in members(roi)]
    return _with_measures(table, checked, roi, stripes="first", distance="max", outlying="any")


def by_condition(checked: Checked) -> pd.DataFrame:
    code = checked.layout.condition.code
    groups = checked.parts.groupby(code)
    table = groups[["condition"]].first().assign(rois=groups.size())
    if "subject" in checked.parts:
        table["subjects"] = groups["subject"].nunique()
    return _with_measures(table, checked, code, stripes="sum", distance="median", outlying="sum")


def _with_measures(
    table: pd.DataFrame, checked: Checked, group: np.ndarray, **statistics: str
) -> pd.DataFrame:
    """Add the measures of each group of parts. ``statistics`` says how to combine the last ones."""
    parts, groups = checked.parts, checked.parts.groupby(group)

    def weighted(name: str, weights: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(parts[name].to_numpy())
        return ratio(np.bincount(group, values * weights), np.bincount(group, weights))

    table["pixels"] = groups["pixels"].sum()
    for name in parts.columns.intersection(["signal", "raw_signal"]):
        table[name] = weighted(name, checked.layout.pixels)
    table["level"] = groups["level"].median()
    table["zeros"] = weighted("zeros", checked.measures.counts.sum(axis=1))
    return table.join(groups.agg({"drift": "median", **statistics})).reset_index(drop=True)
