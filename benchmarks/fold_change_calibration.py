"""False positives, power, bias and coverage of fold_change, one feature at a time.

    python benchmarks/fold_change_calibration.py [patches] [blobs] [responses]

Needs the tumour data. Each part takes a few minutes.
"""

import sys

import numpy as np
from _record import record
from _studies import DESIGN, features_with_zeros, paired_t, patch_studies, percent
from scipy import ndimage, stats

import msibook as mb
from msibook.convolution import simulate_study

STUDIES, SAMPLED_STUDIES = 400, 200


def scan(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, moderate=False, draws=200, seed=0, **options).table


def patches():
    """Five pairs of 10 x 10 patches of tumour 5, not centred."""
    image, rows = mb.datasets.load_tumour(5), []
    cases = [
        ("none", features_with_zeros(image, 0, 0.01), {"most_zeros": 0}),
        ("1% to 90%", features_with_zeros(image, 0.01, 0.9), {}),
    ]
    for zeros, features, options in cases:
        rng = np.random.default_rng(1)
        tables = [patch_studies(image, features, [f] * STUDIES, rng, **options) for f in (1, 1.5)]
        methods = {"default": lambda t: scan(t)["p"], "paired t-test on ROI means": paired_t}
        if options:
            methods["published"] = published
            methods["t-test on pixels"] = pixel_t
        else:
            methods["two-part"] = lambda t: scan(t, zeros="two-part")["p"]
        for name, method in methods.items():
            null, changed = (np.asarray(method(table)) for table in tables)
            rows.append(
                {
                    "zeros": zeros,
                    "method": name,
                    "null studies tested": int(np.isfinite(null).sum()),
                    "false positives (%)": percent(null[np.isfinite(null)] < 0.05),
                    "significant at fold change 1.5 (%)": percent(changed < 0.05),
                }
            )
    record("fold_change_patches", rows, packages=("nutpie",))


def published(table):
    return scan(table.iloc[:, : len(DESIGN) + SAMPLED_STUDIES], variant="published")["p"]


def pixel_t(table):
    logs = np.log(table.drop(columns=DESIGN))
    return stats.ttest_ind(logs[table.tissue == "tumour"], logs[table.tissue == "margin"]).pvalue


def blobs():
    """A covariate with no effect, in blobs over 16 x 16 patches; new blobs every ten studies."""
    image, rng, rows = mb.datasets.load_tumour(5), np.random.default_rng(3), []
    features = features_with_zeros(image, 0, 0.5)
    for width in (1.5, 4.0):
        p, naive = [], []
        for _ in range(STUDIES // 10):
            chosen = list(rng.choice(features, 10))
            table = patch_studies(image, chosen, [1] * 10, rng, subjects=3, side=16)
            smooth = ndimage.gaussian_filter(rng.standard_normal((6, 16, 16)), (0, width, width))
            inside = (smooth > np.median(smooth, axis=(1, 2), keepdims=True)).ravel()
            p += list(scan(table.assign(blob=np.where(inside, "in", "out")), "~ blob")["p"])
            logs = np.log(table.drop(columns=DESIGN).replace(0, np.nan))
            logs -= logs.groupby(table["roi"]).transform("mean")
            naive += list(stats.ttest_ind(logs[inside], logs[~inside], nan_policy="omit").pvalue)
        p = np.array(p)[np.isfinite(p)]
        rows.append(
            {
                "blob smoothing sd (pixels)": width,
                "studies tested": len(p),
                "false positives, default (%)": percent(p < 0.05),
                "t-test on pixels within ROIs (%)": percent(np.array(naive) < 0.05),
            }
        )
    record("fold_change_blobs", rows, packages=("nutpie",))


def responses():
    """Five subjects with several ROIs of each tissue, which share the subject's response."""
    rng, rows = np.random.default_rng(4), []
    changes = np.repeat([1, 2], STUDIES)
    for counts, sd in [("4", 0.0), ("4", 0.3), ("1 to 4", 0.3)]:
        table = simulate_study(fold_change=changes, subjects=20, subject_sd=0, roi_sd=0.2, seed=rng)
        table["subject"], place = np.divmod(table["subject"] - 1, 4)
        tumour = (table["tissue"] == "tumour").astype(int)
        levels = rng.normal(0, sd, (5, 2, len(changes))) + rng.normal(0, 0.5, (5, 1, len(changes)))
        table.iloc[:, 5:] *= np.exp(levels[table["subject"], tumour])
        if counts != "4":
            table = table[place <= (table["subject"] + 2 * tumour) % 4]
        logs = np.log(table.iloc[:, 5:].groupby([table[name] for name in DESIGN[:3]]).mean())
        merged = table.assign(roi=2 * table["subject"] + tumour)
        found = {
            "default": scan(table)["p"].to_numpy(),
            "paired t-test on each subject's means": paired_t(merged),
            "ROIs as replicates": rois_as_replicates(logs),
        }
        rows += [
            {
                "ROIs of a tissue": counts,
                "interaction sd": sd,
                "method": method,
                "false positives (%)": percent(p[changes == 1] < 0.05),
                "significant at fold change 2 (%)": percent(p[changes != 1] < 0.05),
            }
            for method, p in found.items()
        ]
    record("fold_change_responses", rows, packages=("nutpie",))


def rois_as_replicates(logs):
    """Least squares on the ROI means, with a level for each subject."""
    labels = logs.index.to_frame()
    matrix = np.column_stack([labels["tissue"] == "tumour", np.eye(5)[labels["subject"]]])
    coefficients, squares, *_ = np.linalg.lstsq(matrix, logs.to_numpy())
    df = len(matrix) - matrix.shape[1]
    error = np.sqrt(squares / df * np.linalg.inv(matrix.T @ matrix)[0, 0])
    return 2 * stats.t.sf(abs(coefficients[0]) / error, df)


if __name__ == "__main__":
    parts = {"patches": patches, "blobs": blobs, "responses": responses}
    for part in sys.argv[1:] or parts:
        parts[part]()
