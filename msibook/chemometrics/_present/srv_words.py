"""What the result of SRV says."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..._core.findings import Finding
from .._spectra.recoupling import largest_harmless_size


def counts(table: pd.DataFrame, bins: int, settings: dict[str, Any]) -> Finding:
    if table.empty:
        return Finding("srv_summary.none", size=settings["min_size"])
    kept, clusters = table["n_bins"].sum(), table["n_clusters"].sum()
    return Finding("srv_summary.counts", kept=kept, bins=bins, clusters=clusters, merged=len(table))


def dropped(losses: pd.DataFrame) -> Finding:
    return Finding("srv_summary.dropped", loss=_loss(losses, 0))


def doubts(losses: pd.DataFrame) -> list[Finding]:
    """What was lost, and the largest ``min_size`` that keeps it, if the loss is large."""
    if losses.empty or not (row := largest_harmless_size(losses)):
        return []
    size, clusters = losses.loc[row, ["min_size", "n_clusters"]].astype(int).tolist()
    loss, less = _loss(losses, 0), _loss(losses, row)
    return [Finding("srv_summary.lost", loss=loss, size=size, less=less, clusters=clusters)]


def _loss(losses: pd.DataFrame, row: int) -> Finding:
    share, lost, peaks = (
        losses[name][row] for name in ("signal_dropped", "peaks_dropped", "n_peaks")
    )
    kind = "srv_summary.signal_and_peaks" if peaks else "srv_summary.signal"
    return Finding(kind, share=share, lost=lost, peaks=peaks)


def methods(losses: pd.DataFrame, settings: dict[str, Any]) -> Iterator[Finding]:
    yield Finding("srv_methods.method", **settings)
    if not losses.empty:
        yield Finding("srv_methods.held", share=1 - losses["signal_dropped"][0])
