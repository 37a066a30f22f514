"""What a scan gains by learning its prior: 4 pairs, 500 features, a tenth of them changed.

    python benchmarks/fold_change_discoveries.py [discoveries] [unusual]

Needs the tumour data, and R with limma and statmod.
"""

import sys
from functools import cache

import numpy as np
import pandas as pd
from _limma import SUMMARIES
from _record import record
from _studies import features_with_zeros, limma_p, paired_t, patch_studies

import msibook as mb
from msibook._core.stats import benjamini_hochberg
from msibook.convolution import simulate_study, spike_in

SCANS, CHANGE = 10, 3.0


@cache
def image():
    return mb.datasets.load_tumour(5)


def effects(count, rng):
    changes = np.ones(count)
    changes[rng.choice(count, count // 10, replace=False)] = CHANGE ** rng.choice(
        [-1, 1], count // 10
    )
    return changes


def simulated(rng):
    """Between-ROI variances are scaled inverse chi-square: 4 df, sd 0.2."""
    changes, roi_sd = effects(500, rng), 0.2 * np.sqrt(4 / rng.chisquare(4, 500))
    return simulate_study(fold_change=changes, subjects=4, roi_sd=roi_sd, seed=rng), changes


def own_patches(rng):
    changes = effects(500, rng)
    features = list(rng.permutation(features_with_zeros(image(), 0, 0.05)))
    return patch_studies(image(), features, changes, rng, subjects=4), changes


def patches_without_zeros(rng):
    changes = effects(500, rng)
    features = list(rng.permutation(features_with_zeros(image(), 0, 0.01)))
    return patch_studies(image(), features, changes, rng, subjects=4, most_zeros=0), changes


def shared_patches(rng):
    """Every m/z in the same patches, as in a real study: the features are correlated."""
    changes = effects(99, rng)
    table = spike_in(image(), subjects=4, subject_sd=0, seed=rng)
    # An effect lowers one tissue, and what falls below the detection limit becomes 0.
    tumour, values = (table["tissue"] == "tumour").to_numpy()[:, None], table.iloc[:, 5:]
    lowered = values * np.minimum(np.where(tumour, changes, 1 / changes), 1)
    table.iloc[:, 5:] = lowered.where(lowered >= values[values > 0].min(), 0)
    return table, changes


def scan(table, **options):
    return mb.fold_change(table, "~ tissue", seed=0, **options).table["p"].to_numpy()


def baselines(table):
    limma = {name: limma_p(table, summary) for name, summary in SUMMARIES.items()}
    return {"paired t-test": paired_t(table)} | limma


CASES = [
    ("simulated fields", simulated, SCANS),
    ("real patches, no zeros", patches_without_zeros, SCANS),
    ("real patches, under 5% zeros", own_patches, SCANS),
    ("all 99 m/z in shared patches", shared_patches, 2 * SCANS),
]


def discoveries():
    rows = []
    for name, make, scans in CASES:
        rng, counts = np.random.default_rng(1), []
        for _ in range(scans):
            table, changes = make(rng)
            found = {"default": scan(table), "moderate=False": scan(table, moderate=False)}
            found |= baselines(table)
            for method, p in found.items():
                called = benjamini_hochberg(p) <= 0.05
                true, false = (called & (changes != 1)).sum(), (called & (changes == 1)).sum()
                counts.append((method, true, 100 * false / max(called.sum(), 1)))
        counts = pd.DataFrame(counts, columns=["method", "true", "share"])
        for method, own in counts.groupby("method", sort=False):
            rows.append(
                {
                    "data": name,
                    "method": method,
                    "studies": len(own),
                    "true discoveries": own["true"].mean(),
                    "false discovery rate (%)": own["share"].mean(),
                    "its standard error": own["share"].sem(),
                }
            )
    record("fold_change_discoveries", rows)


def unusual():
    """Most features have a ROI sd of 0.25; a few are far quieter or noisier."""
    rng, counts = np.random.default_rng(2), []
    roi_sd = np.repeat([0.05, 0.25, 1.0, 3.0], [30, 400, 40, 30])
    for _ in range(8):
        changes = np.where(np.arange(500) % 5, 1, CHANGE)
        table = simulate_study(fold_change=changes, subjects=4, roi_sd=roi_sd, seed=rng)
        found = {"default": scan(table)} | baselines(table)
        for method, p in found.items():
            counts += zip(roi_sd, [method] * 500, changes != 1, p < 0.05, strict=True)
    counts = pd.DataFrame(counts, columns=["sd", "method", "changed", "called"])
    rows = [
        {
            "ROI sd": sd,
            "method": method,
            "null features": int((~own.changed).sum()),
            "false positives (%)": 100 * own.called[~own.changed].mean(),
            "power (%)": 100 * own.called[own.changed].mean(),
        }
        for (sd, method), own in counts.groupby(["sd", "method"], sort=False)
    ]
    record("fold_change_unusual", rows)


if __name__ == "__main__":
    parts = {"discoveries": discoveries, "unusual": unusual}
    for part in sys.argv[1:] or parts:
        parts[part]()
