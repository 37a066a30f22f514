"""Each marker's peak, its threshold, and each pixel's scores, as `detect_taxa` defines them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.arrays import ratio
from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import parse_mz
from ..._core.pixels import Pixels, in_any_case
from ..._core.refusals import refuse_infinite


def marker_list(markers: Any) -> pd.DataFrame:
    """``feature``, ``rank``, ``taxon`` and ``mz`` of each marker, from a search or a table."""
    table = markers if isinstance(markers, pd.DataFrame) else getattr(markers, "markers", None)
    columns = ["feature", "rank", "taxon"]
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise InputError.of("taxon_map.type", columns=columns)
    listed = table[columns].dropna(subset=["rank", "taxon"], how="all").drop_duplicates()
    if listed.empty:
        raise InputError.of("taxon_map.no_markers")
    if len(gaps := listed.index[listed.isna().any(axis=1)]):
        raise InputError.of("taxon_map.gap", row=gaps[0])
    mz = [parse_mz(name) for name in listed["feature"]]
    if unread := [name for name, value in zip(listed["feature"], mz, strict=True) if not value]:
        raise InputError.of("taxon_map.marker_names", names=unread)
    return listed.assign(mz=mz).reset_index(drop=True)


def match_peaks(listed: pd.DataFrame, data: Any, ppm: float) -> pd.DataFrame:
    """Give each marker the image's nearest ``peak``, its ``error_ppm`` and a ``status``."""
    names, mz = _peaks(data)
    nearest = [int(np.argmin(np.abs(mz - own))) for own in listed["mz"]]
    matches = listed.assign(
        peak=pd.Series([names[i] for i in nearest], dtype=object),
        error_ppm=1e6 * (mz[nearest] / listed["mz"] - 1),
    )
    close = matches[matches["error_ppm"].abs() <= ppm + 1e-9]
    close = close.sort_values("error_ppm", key=np.abs, kind="stable")
    repeated = close.duplicated(["peak", "rank", "taxon"])
    claims = close.loc[~repeated, "peak"]
    shared = close["peak"].isin(claims[claims.duplicated()])

    matches["status"] = "no peak"
    matches.loc[close.index, "status"] = np.select(
        [shared, repeated], ["ambiguous", "duplicate"], "matched"
    )
    matches["peak"] = matches["peak"].where(matches["status"] != "no peak", None)
    if not (matches["status"] == "matched").any():
        closest = matches.loc[matches["error_ppm"].abs().idxmin()]
        raise InputError.of("taxon_map.no_match", ppm=ppm, **closest)
    return matches


def _peaks(data: Any) -> tuple[list[Any], np.ndarray]:
    names = list(data.columns if isinstance(data, pd.DataFrame) else data.var_names)
    mz = np.array([parse_mz(name) for name in names], float)
    if not isinstance(data, pd.DataFrame) and "mz" in data.var:
        stored = pd.to_numeric(data.var["mz"], errors="coerce").to_numpy(float, na_value=np.nan)
        mz = np.where(np.isnan(stored), mz, stored)
    known = np.flatnonzero(~np.isnan(mz))
    if not len(known):
        raise InputError.of("taxon_map.peak_names", names=names)
    return [names[i] for i in known], mz[known]


def score_taxa(
    pixels: Pixels, matches: pd.DataFrame, sterile: np.ndarray | None, settings: dict[str, Any]
) -> tuple[pd.DataFrame, ...]:
    """The four tables of a `TaxonMap`. ``pixels`` has the matched markers' peaks, in order."""
    min_score, min_markers = settings["min_score"], settings["min_markers"]
    used, index = np.flatnonzero(matches["status"] == "matched"), pixels.obs.index
    values = pixels.values.astype(float)
    refuse_infinite(values, index, pixels.features)
    thresholds = _thresholds(values, sterile, settings.get("alpha"))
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
        scores[label] = ratio(count, measured)
        called = positive[label] = (scores[label] >= min_score) & (count >= min_markers)
        if len(matched) >= min_markers:
            row["n_pixels"] = called.sum()
            row["expected"] = _coincidences(detected[measured > 0], min_score, min_markers)
        if called.any():
            support = detected[called].mean(axis=0)
            matches.loc[matched, "support"] = support
            row["supporting"] = ", ".join(map(str, own.loc[matched[support >= 0.5], "feature"]))
    table = pd.DataFrame(rows).astype({"n_pixels": "Int64"})
    return table, matches, pd.DataFrame(scores, index), pd.DataFrame(positive, index)


def pixel_mask(name: str, chosen: Any, obs: pd.DataFrame) -> np.ndarray:
    """The pixels that the option ``name`` chooses, by a column or by an array."""
    if isinstance(chosen, str):
        if (column := in_any_case(obs.columns, chosen)) is None:
            raise InputError.of("pixels.no_column", absent=[chosen], columns=obs.columns)
        chosen = obs[column]
    mask = np.asarray(chosen)
    if mask.dtype != bool or mask.shape != (len(obs),):
        raise InputError.of("taxon_map.mask_type", name=name, pixels=len(obs))
    if isinstance(chosen, pd.Series) and not chosen.index.equals(obs.index):
        raise InputError.of("taxon_map.mask_index", name=name)
    if not mask.any():
        raise InputError.of("taxon_map.mask_empty", name=name)
    return mask


def _thresholds(values: np.ndarray, sterile: np.ndarray | None, alpha: Any) -> np.ndarray:
    """NaN for a peak that is missing throughout the background."""
    if sterile is None:
        lower, upper = pd.DataFrame(values).quantile([0.25, 0.75]).to_numpy()
        return upper + 3 * (upper - lower)
    if (sterile.sum() + 1) * alpha < 1:
        warn(Finding("taxon_map.few_controls", pixels=sterile.sum(), alpha=alpha))
    return pd.DataFrame(values[sterile]).quantile(1 - alpha, interpolation="higher").to_numpy()


def _coincidences(detected: np.ndarray, min_score: float, min_markers: int) -> float:
    """Positive pixels expected from independent markers, by the distribution of their count."""
    count = np.arange(detected.shape[1] + 1)
    chance = stats.poisson_binom.pmf(count, detected.mean(axis=0))
    enough = (count / detected.shape[1] >= min_score) & (count >= min_markers)
    return float(len(detected) * chance[enough].sum())
