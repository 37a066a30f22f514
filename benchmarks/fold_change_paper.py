"""The simulation study of Miller et al. (2020), with the published variant.

    python benchmarks/fold_change_paper.py [WORKERS | levels]

The paper's tables take about six hours of one core. Finished data sets are kept in
results/.paper.csv, so it can be stopped and started again; delete that file to begin afresh.
`levels` makes only the last table, in which ROIs have levels of their own, in a few minutes.
"""

import itertools
import sys
from functools import cache

import joblib
import numpy as np
import pandas as pd
from _record import RESULTS, record
from scipy.spatial.distance import cdist

import msibook as mb
from msibook.convolution import simulate_study, support_sites, variogram

PROGRESS = RESULTS / ".paper.csv"
STRUCTURES = ["5x", "6x", "8alt", "9x", "10x", "12x", "14alt", "23alt", "33alt", "46alt"]
LEVELS = ["overall", "subject", "roi"]
PIXELS = np.mgrid[1:11, 1:11].reshape(2, -1).T
COLUMNS = ["set", "study", "kernel_sd", "a", "b", "fold_change", "log_fc", "lower", "upper", "mse"]

# The paper's type I error (%) and mean squared error, in the order in which one_set fits them.
TABLE_1 = [
    (0.0, 0.649), (0.0, 0.658), (1.0, 0.623), (2.0, 0.646), (1.5, 0.425), (0.0, 0.517),
    (1.5, 0.409), (19.0, 0.432), (0.0, 0.308), (3.0, 0.348), (7.5, 0.102), (0.0, 0.116),
]  # fmt: skip
TABLE_D3 = [
    (0.0, 0.427), (0.5, 0.428), (0.0, 0.429), (0.5, 0.429), (0.5, 0.431), (0.0, 0.432),
    (0.5, 0.432), (0.0, 0.434), (1.0, 0.436),
    (1.5, 0.142), (0.5, 0.141), (1.5, 0.141), (1.5, 0.142), (1.0, 0.142), (1.5, 0.142),
    (1.5, 0.143), (1.0, 0.143), (1.5, 0.143),
    (12.2, 0.114), (8.9, 0.114), (7.3, 0.114), (12.0, 0.114), (8.7, 0.114), (9.6, 0.114),
    (11.4, 0.114), (9.8, 0.114), (7.8, 0.114),
]  # fmt: skip


@cache
def placed(structure, buffer):
    """A structure's sites on the 10 x 10 grid, and the largest distance from a pixel to one."""
    sites = support_sites(structure, 4.5, buffer=buffer) + 5.5
    return sites, cdist(PIXELS, sites).min(axis=1).max()


def rule(reach, buffer, scaled_distance):
    """The paper's choice of structure and kernel sd, for any c and d."""
    kernel_sd = reach / np.sqrt(2)
    if reach > np.hypot(9, 9):
        return "5x", placed("5x", buffer)[1]
    for structure in STRUCTURES:
        if placed(structure, buffer)[1] <= scaled_distance * kernel_sd:
            return structure, kernel_sd
    return "46alt", placed("46alt", buffer)[1]


def fitter(number, kernel_sd, fold_change):
    """One simulated study's range, and a function that fits it; equal fits are made once."""
    data = simulate_study(
        kernel_sd=kernel_sd,
        fold_change=fold_change,
        seed=[number, int(10 * kernel_sd), int(10 * fold_change)],
    )

    @cache
    def fit(structure, width, buffer, variances=("roi", "roi")):
        result = mb.fold_change(
            data,
            "~ tissue",
            variant="published",
            sites=placed(structure, buffer)[0],
            kernel_sd=width,
            variances=variances,
            draws=150,
            seed=number,
        )
        mse = float((result.posterior().posterior["error_sd"] ** 2).mean())
        return *result.table.loc[0, ["log_fc", "lower", "upper"]], mse

    return variogram(data.x, data.y, np.log(data.intensity), roi=data.roi).range, fit


def one_set(number):
    rows = []
    for kernel_sd in (0.5, 1.0, 2.0):
        reach, fit = fitter(number, kernel_sd, 1.0)
        if kernel_sd < 2:
            for structure, times in itertools.product(["5x", "10x", "46alt"], [1.0, 1.5]):
                found = fit(structure, times * placed(structure, 0.5)[1], 0.5)
                rows.append(("defaults", kernel_sd, structure, times, 1.0, *found))
        for levels in itertools.product(LEVELS, LEVELS):
            found = fit(*rule(reach, 0.5, 1.0), 0.5, levels)
            rows.append(("variances", kernel_sd, *levels, 1.0, *found))
        if kernel_sd > 0.5 and number % 2 == 0:  # this part of the paper has half as many sets
            for c, d in itertools.product([0.1, 0.3, 0.5, 0.7, 1.0], [0.5, 1.0, 1.5, 2.0]):
                rows.append(("placement", kernel_sd, c, d, 1.0, *fit(*rule(reach, c, d), c)))
            for change in (1.5, 2.0, 3.0):
                other, refit = fitter(number, kernel_sd, change)
                for d in (0.5, 1.0):
                    found = refit(*rule(other, 0.1, d), 0.1)
                    rows.append(("placement", kernel_sd, 0.1, d, change, *found))
    return pd.DataFrame([(number, *row) for row in rows], columns=COLUMNS)


def rates(own):
    """Among the fits that converged: the percentage significant, and its standard error."""
    good = own.dropna()
    share = ((good.lower > 0) | (good.upper < 0)).mean()
    return good, 100 * share, 100 * np.sqrt(share * (1 - share) / len(good))


def beside_the_paper(fits, study, names, published):
    rows = []
    groups = fits[fits.study == study].groupby(["kernel_sd", "a", "b"], sort=False)
    for ((kernel_sd, *levels), own), (rate, mse) in zip(groups, published, strict=True):
        good, ours, error = rates(own)
        paper_error = np.sqrt(rate * (100 - rate) / 200)
        rows.append(
            {"true kernel sd": kernel_sd}
            | dict(zip(names, levels, strict=True))
            | {
                "converged": len(good),
                "type I error (%)": f"{ours:.1f} ± {error:.1f}",
                "published (%)": f"{rate:.1f} ± {paper_error:.1f}",
                "MSE": f"{good.mse.mean():.3f} ± {good.mse.sem():.3f}",
                "published MSE": mse,
            }
        )
    record(f"fold_change_paper_{study}", rows, packages=("pymc", "nutpie"))


def placement(fits):
    rows = []
    groups = fits[fits.study == "placement"].groupby(["fold_change", "kernel_sd", "b"])
    for (change, kernel_sd, d), own in groups:
        row = {"fold change": change, "true kernel sd": kernel_sd, "d*": d}
        for c, at_c in own.groupby("a"):
            row[f"c = {c}"] = "{:.0f} ± {:.0f}".format(*rates(at_c)[1:])
        rows.append(row | {"MSE at c = 0.1": own.mse[own.a == "0.1"].mean()})
    record("fold_change_paper_placement", rows, packages=("pymc", "nutpie"))


def roi_levels(studies=50):
    """Both variants' false positives, with and without the ROI effect that the paper leaves out."""
    rows = []
    for roi_sd in (0.0, 0.6):
        data = simulate_study(fold_change=[1] * studies, roi_sd=roi_sd, latent_sd=0.5, seed=1)
        options = {"moderate": False, "draws": 150, "workers": 1, "seed": 0}
        published = mb.fold_change(data, "~ tissue", variant="published", **options)
        default = mb.fold_change(data, "~ tissue", **options)
        stats = [published.posterior(ion).sample_stats for ion in published.table["feature"]]
        rows.append(
            {
                "sd of ROIs": roi_sd,
                "studies": studies,
                "called by the published variant": (published.table["p"] < 0.05).sum(),
                "by the default": (default.table["p"] < 0.05).sum(),
                "divergences": sum(int(own["diverging"].sum()) for own in stats),
                "largest R-hat": published.table["r_hat"].max(),
            }
        )
    record("fold_change_paper_levels", rows, packages=("pymc", "nutpie"))


def tables(workers):
    done = set(pd.read_csv(PROGRESS)["set"]) if PROGRESS.exists() else set()
    jobs = (joblib.delayed(one_set)(k) for k in range(200) if k not in done)
    for table in joblib.Parallel(workers, return_as="generator")(jobs):
        table.to_csv(PROGRESS, mode="a", header=not PROGRESS.exists(), index=False)
    fits = pd.read_csv(PROGRESS, dtype={"a": str, "b": str})
    beside_the_paper(fits, "defaults", ("structure", "kernel sd / d"), TABLE_1)
    beside_the_paper(fits, "variances", ("error sd", "process sd"), TABLE_D3)
    placement(fits)


if __name__ == "__main__":
    if sys.argv[1:] != ["levels"]:
        tables(int(sys.argv[1]) if len(sys.argv) > 1 else -1)
    roi_levels()
