"""Made-up studies, and the simple tests that the fold-change benchmarks compare with."""

import numpy as np
import pandas as pd
from _limma import limma_study, log_of_mean
from anndata import AnnData
from scipy import ndimage, stats

from msibook.convolution import simulate_study, spike_in

DESIGN = ["subject", "roi", "tissue", "x", "y"]


def patch_studies(image, features, fold_changes, rng, *, subjects=5, side=10, **options):
    """Independent studies as the features of one table: each has its own m/z and patches."""
    table = simulate_study(subjects=subjects, side=side, seed=0)[DESIGN]
    columns = {}
    for k, change in enumerate(fold_changes):
        name = features[k % len(features)]
        columns[f"{500.0 + k}"] = spike_in(
            image, features=name, fold_change=change, subjects=subjects, side=side, seed=rng,
            **options,
        )[name]  # fmt: skip
    return table.join(pd.DataFrame(columns))


def large_study(shape=(100, 100), ions=500, *, subjects=10, zeros=0.4, seed=0):
    """A float32 AnnData with two ROIs of ``shape`` in each subject; every tenth ion is doubled.

    Each ROI has a smooth field and noise, and the lowest share ``zeros`` of each ion is censored.
    It is made a few ions at a time, so that making it takes little more memory than it does.
    """
    rng = np.random.default_rng(seed)
    subject, tumour, y, x = np.indices((subjects, 2, *shape)).reshape(4, -1)
    tissue = pd.Categorical.from_codes(tumour, ["margin", "tumour"])
    columns = [subject + 1, 2 * subject + tumour + 1, tissue, x + 1, y + 1]
    obs = pd.DataFrame(dict(zip(DESIGN, columns, strict=True))).rename(index=str)
    values = np.empty((len(obs), ions), np.float32)
    for block in np.array_split(np.arange(ions), -(-ions // 16)):
        size = (len(block), subjects, 2, *shape)
        white = rng.standard_normal(size, np.float32)
        logs = ndimage.gaussian_filter(white, (0, 0, 0, 3, 3), mode="wrap")
        logs *= 0.5 / logs.std()
        logs += 5 + 0.3 * rng.standard_normal(size, np.float32)
        logs += rng.normal(0, 0.5, (*size[:2], 1, 1, 1)) + rng.normal(0, 0.2, (*size[:3], 1, 1))
        logs[block % 10 == 0, :, 1] += np.log(2)
        logs = logs.reshape(len(block), -1)
        detected = logs >= np.quantile(logs, zeros, axis=1, keepdims=True)
        values[:, block[0] : block[-1] + 1] = (np.exp(logs) * detected).T
    return AnnData(values, obs=obs, var=pd.DataFrame(index=[f"{500.0 + k}" for k in range(ions)]))


def features_with_zeros(image, least, most):
    share = (np.asarray(image.X) == 0).mean(axis=0)
    return list(image.var_names[(least <= share) & (share < most)])


def differences(table):
    """Tumour minus margin in each subject, of the logs of the ROIs' means."""
    means = log_of_mean(table.drop(columns=DESIGN), table["roi"]).to_numpy()
    return means[1::2] - means[::2]


def paired_t(table):
    return np.nan_to_num(stats.ttest_1samp(differences(table), 0).pvalue, nan=1.0)


def limma_p(table, summary=log_of_mean):
    return limma_study(table, table.drop(columns=DESIGN), summary)["p"].to_numpy()


def percent(flags):
    return 100 * float(np.mean(flags))
