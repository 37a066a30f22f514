"""Each peak's threshold, and each pixel's score for each taxon, as `detect_taxa` defines them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.pixels import Pixels, in_any_case


class Scored(NamedTuple):
    """The tables of a `TaxonMap`."""

    table: pd.DataFrame
    matches: pd.DataFrame
    scores: pd.DataFrame
    positive: pd.DataFrame


def score_taxa(
    pixels: Pixels,
    matches: pd.DataFrame,
    sterile: np.ndarray | None,
    alpha: float,
    min_score: float,
    min_markers: int,
) -> Scored:
    """The features of ``pixels`` are the peaks of the matched markers, in their order."""
    used, index = np.flatnonzero(matches["status"] == "matched"), pixels.obs.index
    values = pixels.values.astype(float)
    if np.isinf(values).any():
        row, peak = np.argwhere(np.isinf(values))[0]
        raise InputError.of("taxon_map.infinite", peak=pixels.features[peak], row=index[row])
    thresholds = _thresholds(values, sterile, alpha)
    matches = matches.assign(threshold=np.nan, support=np.nan)
    matches.loc[used, "threshold"] = thresholds
    matches.loc[used[np.isnan(thresholds)], "status"] = "no values"

    rows, scores, positive = [], {}, {}
    for (rank, taxon), own in matches.groupby(["rank", "taxon"], sort=False, observed=True):
        matched = own.index[own["status"] == "matched"]
        row = {"rank": rank, "taxon": taxon, "n_markers": len(own), "n_matched": len(matched)}
        row |= {"n_pixels": None, "expected": np.nan, "supporting": ""}
        rows.append(row)
        if not len(matched):
            continue
        columns = np.searchsorted(used, matched)
        detected = values[:, columns] > thresholds[columns]
        count, measured = detected.sum(axis=1), (~np.isnan(values[:, columns])).sum(axis=1)
        label = f"{taxon} ({rank})"
        scores[label] = count / np.where(measured > 0, measured, np.nan)
        called = positive[label] = (scores[label] >= min_score) & (count >= min_markers)
        if len(matched) >= min_markers:
            row["n_pixels"] = called.sum()
            row["expected"] = _coincidences(detected[measured > 0], min_score, min_markers)
        if called.any():
            support = detected[called].mean(axis=0)
            matches.loc[matched, "support"] = support
            row["supporting"] = ", ".join(map(str, own.loc[matched[support >= 0.5], "feature"]))
    table = pd.DataFrame(rows).astype({"n_pixels": "Int64"})
    return Scored(table, matches, pd.DataFrame(scores, index), pd.DataFrame(positive, index))


def pixel_mask(name: str, chosen: Any, obs: pd.DataFrame) -> np.ndarray:
    """The pixels that the option ``name`` chooses, by a column or by an array."""
    if isinstance(chosen, str):
        if (column := in_any_case(obs.columns, chosen)) is None:
            raise InputError.of("taxon_map.mask_column", name=name, column=chosen)
        chosen = obs[column]
    mask = np.asarray(chosen)
    if mask.dtype != bool or mask.shape != (len(obs),):
        raise InputError.of("taxon_map.mask_type", name=name, pixels=len(obs))
    if isinstance(chosen, pd.Series) and not chosen.index.equals(obs.index):
        raise InputError.of("taxon_map.mask_index", name=name)
    if not mask.any():
        raise InputError.of("taxon_map.mask_empty", name=name)
    return mask


def _thresholds(values: np.ndarray, sterile: np.ndarray | None, alpha: float) -> np.ndarray:
    if sterile is not None and (sterile.sum() + 1) * alpha < 1:
        warn(Finding("taxon_map.few_controls", pixels=sterile.sum(), alpha=alpha))
    background = values if sterile is None else values[sterile]
    thresholds = np.full(values.shape[1], np.nan)
    some = ~np.isnan(background).all(axis=0)
    if some.any() and sterile is None:
        lower, upper = np.nanquantile(background[:, some], [0.25, 0.75], axis=0)
        thresholds[some] = upper + 3 * (upper - lower)
    elif some.any():
        thresholds[some] = np.nanquantile(background[:, some], 1 - alpha, axis=0, method="higher")
    return thresholds


def _coincidences(detected: np.ndarray, min_score: float, min_markers: int) -> float:
    """Positive pixels expected from independent markers, by the distribution of their count."""
    count = np.arange(detected.shape[1] + 1)
    chance = stats.poisson_binom.pmf(count, detected.mean(axis=0))
    enough = (count / detected.shape[1] >= min_score) & (count >= min_markers)
    return float(len(detected) * chance[enough].sum())
