"""The steps of statistical recoupling (Blaise et al. 2009). Bins are in ascending ppm."""

import numpy as np
import pandas as pd

from ..._core.findings import Finding
from .._input.scaling import Scaling, unit_scaled

# Clean spectra lose about 5% in the tails of their lines, so only more than this is a warning.
_TOLERATED_LOSS = 0.1
_TALLEST = 50  # about as many peaks as a reader can pick out of a spectrum by eye
_NOISE_BAND = 3  # standard errors of the mean spectrum, which noise seldom exceeds


def mean_and_sd(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each bin; a constant bin has an sd of exactly 0."""
    # Blocks of columns stay in the processor's cache.
    blocks = [Scaling.of(values[:, j : j + 256]) for j in range(0, values.shape[1], 256)]
    mean = np.concatenate([block.mean for block in blocks])
    return mean, np.concatenate([block.sd * (block.gain > 0) for block in blocks])


def cut(landscape: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's first and last bin. One ends at each strict minimum, and at each NaN."""
    ends = np.isnan(landscape)
    ends[1:-1] |= (landscape[1:-1] < landscape[:-2]) & (landscape[1:-1] < landscape[2:])
    last = np.flatnonzero(ends)
    first = np.r_[0, last[:-1] + 1]
    return first[usable[first]], last[usable[first]]


def losses(mean: np.ndarray, noise: float, widths: np.ndarray, min_size: int) -> pd.DataFrame:
    """What each minimum size drops of a mean spectrum that clusters of these widths divide.

    Empty if nothing rises above the noise, as in spectra that were centred.
    """
    from scipy.signal import find_peaks

    signal = np.maximum(mean - np.median(mean) - _NOISE_BAND * noise, 0) if len(mean) else mean
    if not signal.any():
        return pd.DataFrame()
    # A wiggle of noise on a line's tail rises by at most the whole band, from below to above.
    peaks, _ = find_peaks(signal, prominence=2 * _NOISE_BAND * noise)
    peaks = peaks[np.argsort(-signal[peaks], kind="stable")[:_TALLEST]]
    width_at = np.repeat(widths, widths)
    sizes = np.arange(min(min_size, widths.max() + 1), 0, -1)

    def narrower(width: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.cumsum(np.bincount(width, weights, minlength=sizes[0]))[sizes - 1]

    return pd.DataFrame(
        {
            "min_size": sizes,
            "n_clusters": len(widths) - narrower(widths),
            "signal_dropped": narrower(width_at, signal) / signal.sum(),
            "peaks_dropped": narrower(width_at[peaks]),
            "n_peaks": len(peaks),
        }
    )


def loss(losses: pd.DataFrame, row: int) -> Finding:
    """What a row of `losses` drops."""
    lost, peaks = losses["peaks_dropped"][row], losses["n_peaks"][row]
    kind = "srv_summary.signal_and_peaks" if peaks else "srv_summary.signal"
    return Finding(kind, share=losses["signal_dropped"][row], lost=lost, peaks=peaks)


def doubts(losses: pd.DataFrame) -> list[Finding]:
    """If much is lost, a warning with the largest size that keeps the signal and the peaks."""
    if losses.empty:
        return []
    peaks = losses["peaks_dropped"] / losses["n_peaks"].clip(lower=1)
    row = int(np.argmax(np.maximum(losses["signal_dropped"], peaks) <= _TOLERATED_LOSS))
    size, clusters = int(losses["min_size"][row]), losses["n_clusters"][row]
    drops = {"loss": loss(losses, 0), "less": loss(losses, row)}
    return [Finding("srv_summary.lost", size=size, clusters=clusters, **drops)] if row else []


def cluster_sums(values: np.ndarray, clusters: pd.DataFrame) -> np.ndarray:
    """Each cluster's sum over its bins, a column each."""
    sums = np.empty((len(clusters), len(values)))
    for row, first, last in zip(sums, clusters["first"], clusters["last"], strict=True):
        np.einsum("ij->i", values[:, first : last + 1], out=row)
    return sums.T


def merge(sums: np.ndarray, stretch: np.ndarray, least: float, most: int) -> np.ndarray:
    """The super-cluster of each cluster. Only those in one unbroken ``stretch`` may merge."""
    z = unit_scaled(sums)
    correlation = np.einsum("ij,ij->j", z[:, :-1], z[:, 1:]) / (len(z) - 1)
    linked = (np.minimum(correlation, 1) > least) & (np.diff(stretch) == 0)
    labels, size = np.zeros(len(stretch), int), 1
    for k, link in enumerate(linked, start=1):
        size = size + 1 if link and size < most else 1
        labels[k] = labels[k - 1] + (size == 1)
    return labels


def super_clusters(clusters: pd.DataFrame) -> pd.DataFrame:
    groups = clusters.assign(size=clusters["last"] - clusters["first"] + 1).groupby("super_cluster")
    merged = groups.agg(
        first=("first", "min"),
        last=("last", "max"),
        ppm_low=("ppm_low", "min"),
        ppm_high=("ppm_high", "max"),
        n_clusters=("size", "count"),
        n_bins=("size", "sum"),
    )
    merged.insert(4, "ppm", ((merged["ppm_low"] + merged["ppm_high"]) / 2).round(8))
    return merged.reset_index(drop=True)


def intensities(
    sums: np.ndarray, clusters: pd.DataFrame, merged: pd.DataFrame, samples: pd.Index
) -> pd.DataFrame:
    starts = np.flatnonzero(~clusters["super_cluster"].duplicated())
    means = np.add.reduceat(sums, starts, axis=1) / merged["n_bins"].to_numpy()
    return pd.DataFrame(means, samples, pd.Index(merged["ppm"]), copy=False)
