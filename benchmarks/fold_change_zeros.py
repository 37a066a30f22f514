"""The three models of zeros, where the true fold change of a sparse ion is known.

    python benchmarks/fold_change_zeros.py [isotopes] [share] [simulated] [normalised] [counts]

`isotopes` needs the tumour and bladder data, and `share` the urothelial data; `normalised` needs R
with limma and statmod; `counts` needs reference/counts in the folder that MSIBOOK_TEST_FILES names.
"""

import itertools
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _limma import SUMMARIES, limma_study
from _record import record
from _studies import DESIGN, percent
from fold_change_urothelial import only, paired_cores, scan
from scipy import special

import msibook as mb
from msibook._core.grid import rescale_grid
from msibook._core.mz import CARBON_13
from msibook._core.pixels import find_feature
from msibook.convolution import simulate_study

MODELS = ["learned", "censored", "two-part"]
STUDIES, NORMALISED_STUDIES = 400, 5
SPARSE_IONS, ABUNDANT_IONS = 110, 40
PATCHES, SIDE = 8, 10

# Ions with an M+1 peak within 3 ppm. Peaks near M+2 are often the lipid with one double bond fewer.
TUMOUR_PARENTS, BLADDER_PARENTS = [703.575, 734.569], [741.531, 772.525]
ZEROS = [0, 0.3, 0.6]  # the share of an isotope's pixels that lie below the limit that is added
UROTHELIAL_PAIRS, UROTHELIAL_DA = 40, 0.05


def bright_and_dim(image, parent, least=0.98, share=1 / 3):
    """Eight bright and eight dim tiles of an image, ranked by the parent's mean intensity.

    They are evenly spaced in rank over the top and the bottom ``share`` of the tiles, which makes
    the parent's fold change about 2. Every model's error grows with that contrast.

    Only whole tiles count in which the parent is detected in a share ``least`` of the pixels, so
    that its fold change needs no model of zeros. That keeps the tiles on the tissue. Returns the
    pixels, and that log fold change.
    """
    cells = rescale_grid(image.obs["x"], image.obs["y"]).cells // SIDE
    tile = np.ravel_multi_index(cells.T, cells.max(axis=0) + 1)
    signal = image.to_df()[parent]
    tiles = pd.DataFrame({"size": 1, "seen": signal > 0, "total": signal}).groupby(tile).sum()
    usable = (tiles["size"] == SIDE**2) & (tiles["seen"] >= least * SIDE**2)
    levels = np.log(tiles["total"][usable]).sort_values()
    if len(levels) < 2 * PATCHES:
        raise ValueError(f"Only {len(levels)} tiles hold m/z {parent}.")
    ranks = np.linspace(0, max(share * len(levels), PATCHES) - 1, PATCHES).round().astype(int)
    dim, bright = levels.iloc[ranks], levels.iloc[-1 - ranks]
    kept = np.isin(tile, [*dim.index, *bright.index])
    data = image[kept].copy()
    group = pd.Categorical.from_codes(np.isin(tile[kept], bright.index) * 1, ["dim", "bright"])
    data.obs = data.obs[["x", "y"]].assign(roi=tile[kept], group=group)
    return data, bright.mean() - dim.mean()


def isotope_studies():
    """Six of: the image's name, the parent, its M+1 peak, the pixels and the true log change."""
    images = [(f"tumour {k}", mb.datasets.load_tumour(k), TUMOUR_PARENTS) for k in (2, 5)]
    for name, image, masses in [*images, ("bladder", mb.datasets.load_bladder(), BLADDER_PARENTS)]:
        for mz in masses:
            parent = find_feature(list(image.var_names), mz)
            isotope = (image.var["mz"] - float(parent) - CARBON_13).abs().idxmin()
            yield name, parent, isotope, *bright_and_dim(image, parent)


def with_limit(data, feature, share):
    """A copy in which the lowest ``share`` of a feature's pixels are zero."""
    table = data.obs.join(data.to_df())
    values = table[feature]
    return table.assign(**{feature: values.where(values >= values.quantile(share), 0)})


def isotope_estimates(models=MODELS):
    """A row for each pair and limit. Every ion is scanned, as in a study, to inform the priors."""
    rows = []
    for (name, parent, isotope, data, truth), share in itertools.product(isotope_studies(), ZEROS):
        pixels = with_limit(data, isotope, share)
        row = {
            "image": name,
            "parent": f"{float(parent):.3f}",
            "isotope": f"{float(isotope):.3f}",
            "limit (percentile)": round(100 * share),
            "zeros (%)": percent(pixels[isotope] == 0),
            "parent's log fold change": truth,
        }
        for model in models:
            table = mb.fold_change(pixels, "~ group", subject=None, zeros=model, seed=0).table
            row[model] = table.set_index("feature")["log_fc"][isotope]
        means = pixels.groupby("group", observed=True)[isotope].mean()
        with np.errstate(divide="ignore"):
            rows.append(row | {"ratio of means": np.log(means["bright"] / means["dim"])})
    return pd.DataFrame(rows).replace(np.inf, np.nan)


def isotopes():
    pairs, rows = isotope_estimates(), []
    limits = pairs.groupby("limit (percentile)")
    for (limit, own), method in itertools.product(limits, [*MODELS, "ratio of means"]):
        truth = own["parent's log fold change"]
        error = (own[method] - truth).abs()
        rows.append(
            {
                "limit (percentile)": limit,
                "method": method,
                "pairs estimated": error.count(),
                "mean error": error.mean(),
                "largest error": error.max(),
                "wrong signs": (own[method] * truth < 0).sum(),
            }
        )
    record("fold_change_isotopes", rows)
    record("fold_change_isotope_pairs", pairs.to_dict("records"))


def urothelial_pairs(data):
    """The places of parents with under half zeros, and of the peaks one carbon-13 above them.

    Such a peak may be another peptide, so only the pairs whose images agree best are kept.
    """
    mz, values = data.var["mz"].to_numpy(), np.asarray(data.X)
    apart = np.abs(mz - mz[:, None] - CARBON_13) < UROTHELIAL_DA
    pairs = np.argwhere(apart & ((values == 0).mean(axis=0) < 0.5)[:, None])
    likeness = [np.corrcoef(values[:, pair].T)[0, 1] for pair in pairs]
    return pairs[np.argsort(likeness)[-UROTHELIAL_PAIRS:]].T


def share():
    """Real zeros. The share is the slope, through 0, of the isotopes' log fold changes."""
    data, rows = only(paired_cores()), []
    parents, heavier = urothelial_pairs(data)
    for model in MODELS:
        log_fc = scan(data, zeros=model)["log_fc"].to_numpy()
        slope = log_fc[heavier] @ log_fc[parents] / (log_fc[parents] @ log_fc[parents])
        rows.append({"model": model, "pairs": len(parents), "share of the parent's effect": slope})
    record("fold_change_isotope_share", rows)


def zero_studies(rng, count=STUDIES, *, censored=0.0, dropped=0.0):
    """Fold change 2. The lowest share ``censored`` is zero; then pixels drop out at random."""
    table = simulate_study(fold_change=[2] * count, roi_sd=0.2, zeros=censored, seed=rng)
    table.iloc[:, 5:] *= rng.random((len(table), count)) >= dropped
    return table


def two_part_studies(rng, count, log_odds):
    """Fold change 2 in the overall mean; tumour also changes the odds of a signal."""
    table = simulate_study(fold_change=[2] * count, roi_sd=0.2, subject_sd=0, seed=rng)
    subject, roi = table["subject"] - 1, table["roi"] - 1
    first, second = rng.standard_normal((2, 5, count))
    odds = log_odds * ((table["tissue"] == "tumour").to_numpy()[:, None] - 0.5)
    chance = special.expit(odds + 0.5 * first[subject] + rng.normal(0, 0.3, (10, count))[roi])
    level = np.exp(0.5 * (0.6 * first + 0.8 * second))[subject]
    table.iloc[:, 5:] *= level * (rng.random(chance.shape) < chance) / chance
    return table


def simulated_cases(count=STUDIES):
    """Each case's name, its studies as the features of one table, and the models to fit."""
    rng = np.random.default_rng(2)
    for name, options in {
        "no zeros": {},
        "50% censored": {"censored": 0.5},
        "85% censored": {"censored": 0.85},
        "50% dropped at random": {"dropped": 0.5},
        "50% censored, then 50% dropped": {"censored": 0.5, "dropped": 0.5},
    }.items():
        yield name, zero_studies(rng, count, **options), MODELS if options else MODELS[:1]
    for odds in (0, 1):
        name = f"50% true zeros, log odds ratio {odds}"
        yield name, two_part_studies(rng, count, odds), ["learned", "two-part"]


def accuracy(table, model="learned"):
    result = mb.fold_change(table, "~ tissue", zeros=model, moderate=False, seed=0)
    found, truth = result.table.dropna(subset="p"), np.log(2)
    return {
        "studies tested": len(found),
        "bias": found["log_fc"].mean() - truth,
        "its standard error": found["log_fc"].sem(),
        "coverage (%)": percent((found["lower"] < truth) & (truth < found["upper"])),
    }


def simulated():
    rows = [
        {"data": name, "model": model} | accuracy(table, model)
        for name, table, models in simulated_cases()
        for model in models
    ]
    record("fold_change_zeros", rows)


def dim_tumour_study(rng, *, dimming=0.4):
    """Raw pixels in which no ion changes, but the tumour gives ``dimming`` of the signal.

    Returns the table and the names of its sparse ions. One limit applies to the raw signal. In the
    tumour, the sparse ions' typical levels lie below it, and the abundant ones' far above it.
    """
    count, limit = SPARSE_IONS + ABUNDANT_IONS, np.exp(5)
    table = simulate_study(
        fold_change=[1] * count, subjects=6, latent_sd=0.4, subject_sd=0.2, roi_sd=0.1, seed=rng
    )
    levels = np.r_[rng.uniform(0, 1, SPARSE_IONS), rng.uniform(3, 5, ABUNDANT_IONS)]
    gain = np.where(table["tissue"] == "tumour", dimming, 1) * rng.lognormal(0, 0.2, len(table))
    raw = table.drop(columns=DESIGN) * np.exp(levels) * gain[:, None]
    return table[DESIGN].join(raw.where(raw >= limit, 0)), list(raw.columns[:SPARSE_IONS])


def normalised_by_user(table):
    """As an export arrives: divided by the total ion current, with no record of it."""
    values = table.drop(columns=DESIGN)
    total = values.sum(axis=1)
    return table[DESIGN].join(values.mul(total.median() / total, axis=0))


def normalised():
    rng, found = np.random.default_rng(3), []
    for _ in range(NORMALISED_STUDIES):
        raw, ions = dim_tumour_study(rng)
        for who, normalise in {"msibook": mb.io.normalise, "the user": normalised_by_user}.items():
            data = normalise(raw)
            tables = {
                model: mb.fold_change(data, "~ tissue", zeros=model, seed=0).table
                for model in MODELS[:2]
            }
            for name, summary in SUMMARIES.items():
                tables[name] = limma_study(data, data[raw.columns.drop(DESIGN)], summary)
            for method, table in tables.items():
                own = table[table["feature"].isin(ions)]
                found.append((who, method, own["log_fc"].median(), (own["q"] < 0.05).sum()))
    found = pd.DataFrame(found, columns=["who", "method", "median", "called"])
    rows = [
        {
            "normalised by": who,
            "method": method,
            "studies": len(own),
            "median log fold change": own["median"].mean(),
            f"called of {SPARSE_IONS}, mean": own["called"].mean(),
            "called, most": own["called"].max(),
        }
        for (who, method), own in found.groupby(["who", "method"], sort=False)
    ]
    record("fold_change_normalised", rows)


def counts_study():
    """Spatial transcriptomics of eight breast tumours, and the 88 genes drawn at random.

    Counts per 10,000 from Andersson et al., almaan/her2st. The first 12 genes are known markers.
    """
    if "MSIBOOK_TEST_FILES" not in os.environ:
        sys.exit("Set MSIBOOK_TEST_FILES to the folder that holds reference/counts.")
    spots = pd.read_csv(Path(os.environ["MSIBOOK_TEST_FILES"]) / "reference/counts/spots.csv.gz")
    return spots, list(spots.columns[-88:])


def counts():
    (spots, genes), rows = counts_study(), []
    for model in MODELS[:2]:
        result = mb.fold_change(spots, "~ label", roi="label", zeros=model, seed=0)
        own = result.table[result.table["feature"].isin(genes)]
        rows.append(
            {
                "model": model,
                "random genes tested": own["p"].count(),
                "median fold change": own["fold_change"].median(),
                "median ratio of means": own["ratio_of_means"].median(),
            }
        )
    record("fold_change_counts", rows)


if __name__ == "__main__":
    parts = {
        "isotopes": isotopes,
        "share": share,
        "simulated": simulated,
        "normalised": normalised,
        "counts": counts,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
