"""A scan in words: what was compared, what was found, and what should not be trusted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core.numbers import counted, listing
from .._design.options import Options
from .._store.scan import Labels

if TYPE_CHECKING:
    from .._result import FoldChange

# Most features move the same way if this share of at least so many do, the typical one by this
# much, and a few of them are called.
_MOST, _LEAST_TESTED, _TYPICAL, _LEAST_CALLED = 0.75, 5, np.log(1.1), 3
RATIOS = {"means": "mean intensities", "geometric means": "geometric means"}


def findings(result: FoldChange, alpha: float) -> list[str]:
    options, labels, table = result._options, result._labels, result.table
    text = [
        f"{counted(len(labels.features), 'feature')} in {labels.pixels:,} pixels, "
        f"{len(labels.rois)} ROIs and {counted(len(labels.subjects), 'subject')}; "
        f"{options.variant} variant.",
        f"Fold changes are ratios of {RATIOS[options.ratio]}.",
    ]
    if result.zeros:
        text.append(result.zeros)
    for term, rows in table.groupby("term", sort=False):
        called = rows["log_fc"][rows["q"] < alpha]
        text.append(
            f"For {result.comparisons[term]}: {(called > 0).sum()} higher and "
            f"{(called < 0).sum()} lower at a false discovery rate of {100 * alpha:g}%."
        )
    untested = table.drop_duplicates("feature").query("p.isna()", engine="python")["status"]
    if len(untested):
        counts = ", ".join(f"{n} {word}" for word, n in untested.value_counts().items())
        text.append(f"Not tested: {counts}.")
    return text + _what_was_removed(result)


def how_zeros_were_read(options: Options, labels: Labels, details: pd.DataFrame) -> str:
    details = details.drop_duplicates("feature").query("zeros > 0")
    if details.empty and not labels.holes:
        return ""
    fitted = details[details["structure"].notna()]
    absent, unequal = (fitted["zeros_as"] == "two-part").sum(), fitted["unequal_limits"].sum()
    if labels.counts:
        reading = "counts of zero, since each pixel's values are multiples of its smallest"
    elif options.zeros == "censored":
        within = "" if options.slide is None else f" within each {options.slide}"
        reading = f"censored at the smallest positive intensity{within}"
    elif options.zeros == "two-part" or 0 < absent == len(fitted):
        reading = "true absences"
    else:
        reading = "signals too dim to be recorded"
        reading += f", and in {counted(absent, 'feature')} as true absences" if absent else ""
    clauses = [f"{'Blanks' if labels.blanks else 'Zeros'} were read as {reading}"]
    if details.empty:
        clauses = ["No tissue had a zero"]
    if unequal:
        clauses.append(
            f"in {counted(unequal, 'feature')} the conditions' detection limits differ, so a "
            "finding had to hold at the higher"
        )
    if labels.holes:
        were = "was" if labels.holes == 1 else "were"
        clauses.append(f"{counted(labels.holes, 'pixel')} with no signal at all {were} left out")
    return "; ".join(clauses) + "."


def _what_was_removed(result: FoldChange) -> list[str]:
    if result._adjusted is None or result.adjustment is None:
        return []
    what, learned_from = "median", f"{result._adjusted.references:,} features"
    if result._options.adjust == "factors":
        what = f"constant and {counted(result._adjusted.factors, 'factor')}"
    share = max(result.details["variance_removed"].median(), 0)
    text = [
        f"These changes are relative to the {what} of {learned_from}, whose removal took "
        f"{100 * share:.0f}% of the typical feature's variance between ROIs."
    ]
    for row in result.adjustment.query("component == 'constant'").itertuples():
        text.append(
            f"For {result.comparisons[row.term]}, the typical feature's fold change, which was "
            f"removed, is {row.fold_change:.2f} (95% interval {row.fold_change_lower:.2f} to "
            f"{row.fold_change_upper:.2f})."
        )
    return text


def cautions(result: FoldChange, alpha: float) -> list[str]:
    options, table, details = result._options, result.table, result.details
    text = []
    for term, rows in table.groupby("term", sort=False):
        words = result.comparisons[term]
        if result.adjustment is None:
            text += _same_way(rows, words, alpha)
        else:
            text += _removed_a_difference(result.adjustment, term, words, alpha)
    design = result._design
    confounded = [] if design is None else design.confounded_with_slides
    if columns := [name for name in confounded if name != options.slide]:
        text.append(
            f"The slides differ wherever {listing(columns)} does, so its effect cannot be told "
            "from theirs. Only a study with the conditions mixed on the slides, or with several "
            "slides for each, can show which it is."
        )
    sparse = details["feature"][details["zeros"] > 0.5]
    called = table["feature"][table["q"] < alpha]
    if options.zeros == "censored" and (unsure := len(set(sparse) & set(called))):
        text.append(
            f"In {unsure} of those found most pixels are zero, so the estimate leans on zeros "
            "being censored at one limit; compare with zeros='learned'."
        )
    if options.published:
        text.append("With no random effect for ROIs, this variant gives too many false positives.")
    return text


def _same_way(rows: pd.DataFrame, words: str, alpha: float) -> list[str]:
    rows = rows.dropna(subset="p")
    if len(rows) < _LEAST_TESTED or abs(typical := rows["log_fc"].median()) < _TYPICAL:
        return []
    along = rows[rows["log_fc"] * typical > 0]
    if len(along) < _MOST * len(rows) or (along["q"] < alpha).sum() < _LEAST_CALLED:
        return []
    return [
        f"Most features move the same way: for {words}, {len(along):,} of {len(rows):,} are "
        f"{'higher' if typical > 0 else 'lower'}, with a median fold change of "
        f"{np.exp(typical):.2f}. A difference in total signal, from the matrix or the ionisation, "
        "does this. If the data were not normalised, read them with normalise='tic'. To test each "
        "feature against the median feature, give adjust='median'."
    ]


def _removed_a_difference(table: pd.DataFrame, term: str, words: str, alpha: float) -> list[str]:
    rows = table[table["term"] == term]
    differing = rows["component"][rows["p"] < alpha / len(rows)]  # Bonferroni
    if not len(differing):
        return []
    names = ", ".join("the constant" if name == "constant" else name for name in differing)
    return [
        f"What was removed ({names}) itself differs for {words}. If that is biology and not "
        "technique, real changes were removed with it: report the result without adjust= too."
    ]
