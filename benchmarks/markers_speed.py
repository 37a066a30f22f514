"""Time a small search beside the same search written with statsmodels, then a large one alone."""

import resource
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from _record import record
from sklearn.metrics import roc_curve
from statsmodels.stats.multicomp import pairwise_tukeyhsd
from statsmodels.stats.oneway import anova_oneway

from msibook import taxon_markers

SMALL = 120, 50, {"Phylum": 3, "Genus": 8, "Species": 20}
# The numbers of taxa in the library of Chen et al.
TAXA = {"Gram": 2, "Phylum": 5, "Class": 11, "Order": 23, "Family": 47, "Genus": 81, "Species": 233}
LARGE = 600, 10_000, TAXA


def library(rng, isolates, features, taxa):
    """Every feature marks some taxon, so that few ranks stop at the first test: the slow case."""
    members, codes = np.arange(isolates), {}
    for rank, count in reversed(taxa.items()):
        children = members.max() + 1
        parent = np.sort(np.r_[np.arange(count), rng.integers(count, size=children - count)])
        members = codes[rank] = parent[members]
    values = rng.lognormal(0, 0.25, (isolates, features))
    for feature, rank in enumerate(rng.choice(list(taxa), features)):
        values[codes[rank] == rng.integers(taxa[rank]), feature] *= 10
    return values, pd.DataFrame({rank: [f"{rank} {k}" for k in codes[rank]] for rank in taxa})


def marked_taxon(values, taxonomy):
    """The lowest taxon that one feature marks, by the default rules; "" if there is none."""
    marked, within = "", np.ones(len(values), bool)
    for depth, (_, taxa) in enumerate(taxonomy.items()):
        means = pd.Series(values).groupby(taxa).mean()
        several = taxa.duplicated(keep=False)
        if anova_oneway(values[several], taxa[several], use_var="equal").pvalue > 0.05:
            within = np.ones(len(values), bool)
            continue
        pairs = np.column_stack(np.triu_indices(len(means), 1))
        differ = pairs[pairwise_tukeyhsd(values, taxa).reject]
        differences = np.bincount(differ.ravel(), minlength=len(means))
        winner = means[differences == differences.max()].idxmax()
        inside = (taxa == winner).to_numpy()
        if not within[inside].all():
            break
        relatives = taxonomy.iloc[:, depth - 1] == taxonomy.iloc[inside.argmax(), depth - 1]
        fpr, tpr, _ = roc_curve(inside, values)
        best = np.argmin(fpr * (~inside).sum() + (1 - tpr) * inside.sum() - 1e-9 * tpr)
        distinct = differences.max() == len(means) - 1 and means[winner] > values[~inside].mean()
        testable = inside.sum() >= 3 and (depth == 0 or taxa[relatives].nunique() > 1)
        if distinct and testable and tpr[best] >= 0.8 and fpr[best] <= 0.1:
            marked = winner
        within = inside
    return marked


def by_statsmodels(values, taxonomy):
    return [marked_taxon(feature, taxonomy) for feature in values.T]


def by_msibook(values, taxonomy, **options):
    return list(taxon_markers(values, taxonomy, **options).table["taxon"].astype(object).fillna(""))


def timed(name, search, values, taxonomy):
    start = time.perf_counter()
    taxa = search(values, taxonomy)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return taxa, {
        "Search": name,
        "Isolates": len(values),
        "Features": len(taxa),
        "Ranks": taxonomy.shape[1],
        "Markers": sum(map(bool, taxa)),
        "Seconds": seconds,
        "Peak memory of the process (MB)": round(peak / (1e6 if sys.platform == "darwin" else 1e3)),
    }


def main():
    rng = np.random.default_rng(0)
    small = library(rng, *SMALL)
    ours, row = timed("msibook", by_msibook, *small)
    theirs, peer = timed("statsmodels and scikit-learn", by_statsmodels, *small)
    if ours != theirs:
        raise RuntimeError("The two searches did not find the same markers.")

    values, taxonomy = library(rng, *LARGE)
    blank = rng.random(values.shape) < rng.uniform(0, 0.5, values.shape[1])
    cases = [
        ("msibook", by_msibook, values),
        ("msibook, Kruskal-Wallis", partial(by_msibook, test="kruskal"), values),
        ("msibook, 0 to 50% of each feature missing", by_msibook, np.where(blank, np.nan, values)),
    ]
    large = [timed(*case, taxonomy)[1] for case in cases]
    record("markers_speed", [peer, row, *large], packages=("scipy", "statsmodels"))


if __name__ == "__main__":
    main()
