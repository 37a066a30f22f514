"""Time and memory of a search of 600 isolates x 10,000 features x 7 ranks, beside statsmodels."""

import resource
import sys
import time

import numpy as np
import pandas as pd
from _record import record
from statsmodels.stats.multicomp import pairwise_tukeyhsd

from msibook import taxon_markers

ISOLATES, FEATURES = 600, 10_000
# The numbers of taxa in the library of Chen et al.
TAXA = {"Gram": 2, "Phylum": 5, "Class": 11, "Order": 23, "Family": 47, "Genus": 81, "Species": 233}


def library(rng):
    """Every feature marks some taxon, so that few ranks stop at the first test: the slow case."""
    members, codes = np.arange(ISOLATES), {}
    for rank, count in reversed(TAXA.items()):
        children = members.max() + 1
        parent = np.sort(np.r_[np.arange(count), rng.integers(count, size=children - count)])
        members = codes[rank] = parent[members]
    values = rng.lognormal(0, 0.25, (ISOLATES, FEATURES))
    for feature, rank in enumerate(rng.choice(list(TAXA), FEATURES)):
        values[codes[rank] == rng.integers(TAXA[rank]), feature] *= 10
    return values, pd.DataFrame({rank: codes[rank] for rank in TAXA})


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def main():
    rng = np.random.default_rng(0)
    values, taxonomy = library(rng)
    start = time.perf_counter()
    pairwise_tukeyhsd(values[:, 0], taxonomy["Genus"])
    peer = time.perf_counter() - start

    gappy = np.where(rng.random(values.shape) < rng.uniform(0, 0.5, FEATURES), np.nan, values)
    rows = []
    for case, intensities, test in [
        ("ANOVA", values, "anova"),
        ("Kruskal-Wallis", values, "kruskal"),
        ("ANOVA, 0 to 50% of each feature missing", gappy, "anova"),
    ]:
        start = time.perf_counter()
        taxon_markers(intensities, taxonomy, test=test)
        seconds = time.perf_counter() - start
        rows.append(
            {
                "Case": f"msibook, 10,000 features, 7 ranks: {case}",
                "Seconds": seconds,
                "ms a feature": 1000 * seconds / FEATURES,
                "Times faster": round(peer * FEATURES / seconds),
                "Peak memory of the process (MB)": peak_megabytes(),
            }
        )
    case = "statsmodels pairwise_tukeyhsd, 1 feature, genus only"
    rows.append({"Case": case, "Seconds": peer, "ms a feature": 1000 * peer, "Times faster": 1})
    record("markers_speed", rows, packages=("scipy", "statsmodels"))


if __name__ == "__main__":
    main()
