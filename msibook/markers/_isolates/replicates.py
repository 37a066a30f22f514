"""Replicate spectra of one isolate: their one lineage, and noticing them. Features are in rows."""

import re

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.arrays import ratio, runs
from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.stats import row_medians
from .taxonomy import Rank, lineage_codes

_MOST_FEATURES = 400  # enough to know the distance between two rows to about 6%
_FEWEST_SHARED = 5  # two rows with fewer detected features in common are not compared
_NEIGHBOURS = 24  # the most replicates of one isolate that can be noticed
_ROWS_AT_ONCE = 200
# Replicates are at most this far apart, as a share of the distance to the next nearest row.
_WITHIN_A_TAXON = 0.7
_WHOLE_TAXON = 0.6  # stricter, since the isolates of one species are truly alike
# The log of a ratio of two distances over m features has a standard error of about 1.65 / sqrt(m).
_THREE_ERRORS = 5.0
_SHARE_OF_ROWS = 0.1  # a few close pairs are to be expected, and do little harm
_NUMBERED_REPLICATE = re.compile(r"(?<=\w)[\W_]+(rep|replicate|tech)[\W_]*\d+$", re.IGNORECASE)


def merge_lineages(ranks: list[Rank], isolates: np.ndarray, names: pd.Index) -> pd.DataFrame:
    """One lineage an isolate. A rank that is blank in one spectrum is taken from the others."""
    lineages = {}
    for rank in ranks:
        labels = pd.Series(np.array([*rank.taxa, None], object)[rank.codes]).groupby(isolates)
        if (mixed := labels.nunique() > 1).any():
            first = int(mixed.idxmax())
            name, taxa = names[first], labels.get_group(first).dropna().unique()
            raise InputError.of("library_isolates.mixed", name=name, rank=rank.name, taxa=taxa)
        lineages[rank.name] = labels.first()
    return pd.DataFrame(lineages).set_axis(names)


def replicate_warning(values: np.ndarray, ranks: list[Rank], names: pd.Index) -> list[Finding]:
    """Say so if the rows that the search takes for isolates look like replicates."""
    remedy = Finding("library_isolates.remedy")
    lineages = lineage_codes(ranks)
    stems = [_NUMBERED_REPLICATE.sub("", str(name)) for name in names]
    # Rows that are merely numbered within each taxon share a number, but not a lineage.
    named = pd.DataFrame({"name": stems, "lineage": lineages})
    repeated = named.duplicated(keep=False)
    if repeated.any() and (named.groupby("name")["lineage"].nunique() == 1).all():
        shared, rows = named["name"][repeated].unique(), repeated.sum()
        return [Finding("library_isolates.same_names", rows=rows, names=shared, remedy=remedy)]
    groups = _close_groups(values, lineages)
    n_rows = sum(map(len, groups))
    if n_rows < _SHARE_OF_ROWS * len(names):
        return []
    said = {"rows": n_rows, "total": len(names), "groups": len(groups), "remedy": remedy}
    return [Finding("library_isolates.alike", example=names[list(groups[0])], **said)]


def _close_groups(values: np.ndarray, lineages: np.ndarray) -> list[tuple[int, ...]]:
    """Groups of rows of one taxon, each of which is much nearer to the others than to the rest."""
    profiles = _profiles(values)
    if min(profiles.shape) < _FEWEST_SHARED:
        return []
    nearest, distances, shared = _neighbours(profiles)
    sizes = np.bincount(lineages)
    votes: dict[tuple[int, ...], list[float]] = {}
    for row, lineage in enumerate(lineages):
        # Try the first k neighbours as this row's replicates, for every k.
        nearer = ratio(distances[row, :-1], distances[row, 1:])
        whole_taxon = np.arange(2, len(nearer) + 2) == sizes[lineage]
        beyond_chance = np.exp(-_THREE_ERRORS / np.sqrt(np.maximum(shared[row, :-1], 1)))
        limit = np.minimum(np.where(whole_taxon, _WHOLE_TAXON, _WITHIN_A_TAXON), beyond_chance)
        same_taxon = np.logical_and.accumulate(lineages[nearest[row, :-1]] == lineage)
        for last in np.flatnonzero(same_taxon & (nearer <= limit)):
            group = tuple(sorted([row, *nearest[row, : last + 1].tolist()]))
            votes.setdefault(group, []).append(nearer[last])
    agreed = [group for group, ratios in votes.items() if len(ratios) > len(group) / 2]
    groups, taken = [], set[int]()
    for group in sorted(agreed, key=lambda group: np.mean(votes[group])):  # the clearest first
        if taken.isdisjoint(group):
            groups.append(group)
            taken.update(group)
    return sorted(groups)


def _profiles(values: np.ndarray) -> np.ndarray:
    """Rows by features: logs of the detected values, for the features detected most often."""
    detected = ~np.isnan(values) & (values != 0)
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    chosen = np.argsort(-detected.sum(axis=1), kind="stable")
    chosen = chosen[varies[chosen]][:_MOST_FEATURES]
    profiles = np.where(detected[chosen], values[chosen], np.nan).T
    return profiles if (profiles < 0).any() else np.log(profiles)  # negative values are logs


def _neighbours(profiles: np.ndarray) -> list[np.ndarray]:
    """Each row's nearest rows, nearest first, their distances, and the features behind those.

    The distance is the median absolute deviation of two rows' differences. Being a median, it
    ignores true markers, which are a minority of the features, and a difference in total signal.
    """
    # Comparing all pairs so would be slow, so candidates are first picked by rank correlation.
    order = stats.rankdata(np.nan_to_num(profiles, nan=-np.inf), axis=0)
    order -= order.mean(axis=1, keepdims=True)
    order /= np.maximum(np.linalg.norm(order, axis=1, keepdims=True), 1e-9)
    count = min(_NEIGHBOURS, len(profiles) - 1)
    pieces = []
    for run in runs(len(profiles), _ROWS_AT_ONCE):
        rows = np.arange(len(profiles))[run]
        likeness = order[rows] @ order.T
        likeness[np.arange(len(rows)), rows] = -np.inf
        candidates = np.argpartition(-likeness, count - 1, axis=1)[:, :count]
        gaps = profiles[candidates] - profiles[rows, None]
        shared = np.count_nonzero(~np.isnan(gaps), axis=2)
        spread = row_medians(np.abs(gaps - row_medians(gaps)[..., None]))
        spread[shared < _FEWEST_SHARED] = np.nan
        by_distance = np.argsort(spread, axis=1)
        pieces.append([np.take_along_axis(a, by_distance, 1) for a in (candidates, spread, shared)])
    return [np.vstack(own) for own in zip(*pieces, strict=True)]
