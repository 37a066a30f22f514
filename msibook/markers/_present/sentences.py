"""Which sentences each result says. They are worded in words.toml."""

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._core.findings import Finding
from .._search.rules import Search

_MOST_BY_CHANCE = 0.1  # the usual upper limit for a false discovery rate
_MOST_TAXA = 8  # in the summary of an image


def search_findings(search: Search) -> list[Finding]:
    library, n_markers = search.library, search.counts.sum()
    each = zip(library.rank_names, search.counts, strict=True)
    counts = [Finding("markers.count", rank=rank, count=count) for rank, count in each]
    said = [Finding("markers.found", markers=n_markers, counts=counts, **_scope(search))]
    said += library.notes
    untested = search.failures["untestable"]
    if ranks := [library.rank_names[depth] for depth in np.flatnonzero(untested.all(axis=0))]:
        said.append(Finding("markers.untested_ranks", ranks=ranks))
    if idle := untested.all(axis=1).sum():
        said.append(Finding("markers.untested_features", count=idle))
    if n_markers:
        said.append(Finding("markers.apparent"))
    elif not untested.all():
        said.append(verdict(search, search.nearest_miss()))
    return said


def search_methods(search: Search) -> Finding:
    each = zip(search.library.rank_names, search.settings["exceptions"], strict=True)
    allowed = [Finding("markers.allowed", rank=rank, count=count) for rank, count in each if count]
    sought = [Finding("markers.sought", **_scope(search)), *search.library.notes]
    values = search.settings | {"anova": search.settings["test"] == "anova"}
    return Finding("markers.methods", sought=sought, allowed=allowed or ["none"], **values)


def _scope(search: Search) -> dict[str, Any]:
    features, isolates = search.library.values.shape
    return {"features": features, "isolates": isolates, **search.settings}


def verdict(search: Search, row: int) -> Finding:
    """What a feature marks, or else the rules that its best candidate breaks."""
    feature, ranks = search.library.features[row], search.explain(row)
    if search.depth[row] >= 0:
        best = ranks.iloc[search.depth[row]]
        return Finding("marker_verdict.marks", feature=feature, others=best["n_groups"] - 1, **best)
    if ranks["p"].isna().all():
        return Finding("marker_verdict.untestable", feature=feature)
    candidates = ranks[ranks["taxon"].notna()][::-1]
    if candidates.empty:
        return Finding("marker_verdict.no_winner", feature=feature)
    best = candidates.loc[candidates["failed"].str.count(",").idxmin()]
    each = [Finding(f"marker_verdict.fails_{rule}", **best) for rule in best["failed"].split(", ")]
    reasons = reduce(lambda a, b: Finding("marker_verdict.both", first=a, second=b), each)
    return Finding("marker_verdict.near", feature=feature, reasons=reasons, **best)


def fold_findings(
    table: pd.DataFrame, pooled: pd.DataFrame, settings: dict[str, Any]
) -> list[Finding]:
    stable, folds = (table["stability"] == 1).sum(), settings["folds"]
    opening = Finding("marker_folds.stable", stable=stable, markers=len(table), folds=folds)
    tested = pooled.dropna(subset=["tpr", "fpr"])
    if tested.empty:
        return [opening, Finding("marker_folds.no_rates")]
    rates = [Finding("marker_folds.rates", **row) for _, row in tested.iterrows()]
    return [opening, Finding("marker_folds.level", percent=100 * (1 - settings["alpha"])), *rates]


def fold_warnings(pooled: pd.DataFrame, limits: dict[str, Any]) -> list[Finding]:
    """The ranks with markers whose held-out rates miss the search's limits."""
    said, remedy = [], Finding("marker_folds.remedy")
    tpr, fpr = (pooled[pooled["n_markers"] > 0].set_index("rank")[rate] for rate in ("tpr", "fpr"))
    for kind, limit, missed in [
        ("marker_folds.tpr", limits["min_tpr"], tpr[tpr < limits["min_tpr"]]),
        ("marker_folds.fpr", limits["max_fpr"], fpr[fpr > limits["max_fpr"]]),
    ]:
        if rates := [Finding("marker_folds.rate", rank=k, rate=v) for k, v in missed.items()]:
            said.append(Finding(kind, limit=limit, rates=rates, remedy=remedy))
    return said


def shuffle_warnings(table: pd.DataFrame) -> list[Finding]:
    shares = [
        Finding("marker_shuffles.share", rank=row.rank, share=row.false_share)
        for row in table[table["false_share"] > _MOST_BY_CHANCE].itertuples()
    ]
    return [Finding("marker_shuffles.chance", shares=shares)] if shares else []


def map_findings(table: pd.DataFrame, ppm: float) -> list[Finding]:
    matched, markers = table["n_matched"].sum(), table["n_markers"].sum()
    said = [Finding("taxon_map.matched", matched=matched, markers=markers, ppm=ppm)]
    judged = table.dropna(subset="n_pixels")
    seen = judged[judged["n_pixels"] > 0].sort_values("n_pixels", ascending=False, kind="stable")
    taxa = [Finding("taxon_map.pixels", **row) for _, row in seen.head(_MOST_TAXA).iterrows()]
    if len(seen) > _MOST_TAXA:
        taxa.append(Finding("taxon_map.more", count=len(seen) - _MOST_TAXA))
    if taxa:
        said.append(Finding("taxon_map.positive", taxa=taxa))
    elif len(judged):
        said.append(Finding("taxon_map.none_positive"))
    if unjudged := len(table) - len(judged):
        said.append(Finding("taxon_map.unjudged", count=unjudged))
    return said


def map_methods(settings: dict[str, Any]) -> Finding:
    threshold = Finding("taxon_map.fence")
    if pixels := settings.get("control_pixels"):
        threshold = Finding("taxon_map.control", percent=100 * settings["alpha"], pixels=pixels)
    return Finding("taxon_map.methods", threshold=threshold, **settings)
