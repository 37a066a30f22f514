"""The tests' hard cases on other seeds, each with its own rates.

    python benchmarks/fold_change_trials.py [trials] [real]

`real` needs the urothelial data, and reference/counts in the folder that MSIBOOK_TEST_FILES names.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _record import record
from fold_change_zeros import counts_study

import msibook as mb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "convolution"))

from test_trials import NAMES, Trials, judge
from test_zeros import thinned_counts, with_losses

SEEDS = range(100, 110)
PERCENTS = {
    "false positives": "unchanged with p < 0.05 (%)",
    "false calls": "unchanged with q < 0.05 (%)",
    "found": "changed, found (%)",
    "covered": "covered (%)",
}


def trials():
    rows = []
    for name in NAMES:
        met, figures = zip(*(judge(getattr(Trials(seed), name)()) for seed in SEEDS), strict=True)
        means = pd.DataFrame(figures).mean()
        row = {"study": name.replace("_", " "), f"runs missed, of {len(SEEDS)}": met.count(False)}
        row |= {label: 100 * means[key] for key, label in PERCENTS.items() if key in means}
        rows.append(row | ({"share of the true size": means["size"]} if "size" in means else {}))
    record("fold_change_trials", rows)


def real():
    losses = partial(with_losses, mb.datasets.load_urothelial())
    counts = partial(thinned_counts, counts_study()[0])
    cases = {
        "counts thinned to a half": partial(counts, 0.5),
        "counts thinned to a fifth": partial(counts, 0.2),
        "limit raised 4-fold": partial(losses, 1, 4, 0),
        "limit raised 1.3-fold": partial(losses, 1, 1.3, 0),
        "limit raised 4-fold for a third of the ions": partial(losses, 3, 4, 0),
        "limit raised 1.3-fold for a third of the ions": partial(losses, 3, 1.3, 0),
        "20% holes": partial(losses, 1, 0, 0.2),
    }
    rows = []
    for name, analyse in cases.items():
        tables = [analyse(np.random.default_rng(seed)).table for seed in SEEDS[:3]]
        tested = pd.concat(tables).dropna(subset="p")
        rows.append(
            {
                "in half of the pixels": name,
                "features tested, mean": len(tested) / len(tables),
                "p < 0.05 (%)": 100 * (tested["p"] < 0.05).mean(),
                "called (%)": 100 * (tested["q"] < 0.05).mean(),
                "median fold change": tested["fold_change"].median(),
            }
        )
    record("fold_change_real_zeros", rows)


if __name__ == "__main__":
    parts = {"trials": trials, "real": real}
    for part in sys.argv[1:] or parts:
        parts[part]()
