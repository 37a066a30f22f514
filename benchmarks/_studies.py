"""Made-up studies, and the simple tests that the fold-change benchmarks compare with."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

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


def features_with_zeros(image, least, most):
    share = (np.asarray(image.X) == 0).mean(axis=0)
    return list(image.var_names[(least <= share) & (share < most)])


def differences(table):
    """Tumour minus margin in each subject, of the ROIs' mean logs; a zero is half the limit."""
    values = table.drop(columns=DESIGN)
    logs = np.log(values.where(values > 0, values[values > 0].min() / 2, axis=1))
    means = logs.groupby(table["roi"]).mean().to_numpy()
    return means[1::2] - means[::2]


def paired_t(table):
    return np.nan_to_num(stats.ttest_1samp(differences(table), 0).pvalue, nan=1.0)


def moderated_t(table):
    """Paired t-tests whose variances are shrunk to one prior, fitted by moments of their logs."""
    change = differences(table)
    df, squares = len(change) - 1, np.maximum(change.var(axis=0, ddof=1), 1e-12)
    logs = np.log(squares) - special.digamma(df / 2) + np.log(df / 2)
    excess = max(logs.var(ddof=1) - special.polygamma(1, df / 2), 1e-6)
    prior_df = 2 * optimize.brentq(lambda h: special.polygamma(1, h) - excess, 1e-3, 1e8)
    prior = np.exp(logs.mean() + special.digamma(prior_df / 2) - np.log(prior_df / 2))
    variance = (prior_df * prior + df * squares) / (prior_df + df)
    return 2 * stats.t.sf(np.abs(change.mean(axis=0)) / np.sqrt(variance / (df + 1)), df + prior_df)


def percent(flags):
    return 100 * float(np.mean(flags))
