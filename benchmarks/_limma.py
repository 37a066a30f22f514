"""Real limma on one number for each ROI and ion. Needs Rscript, with limma and statmod."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from msibook._core.stats import benjamini_hochberg

SCRIPT = """
levels <- t(as.matrix(read.csv("levels.csv", header = FALSE)))
design <- as.matrix(read.csv("design.csv", header = FALSE))
fit <- limma::eBayes(limma::lmFit(levels, design), trend = TRUE, robust = TRUE)
last <- ncol(design)
found <- data.frame(log_fc = fit$coefficients[, last], p = fit$p.value[, last])
write.csv(found, "found.csv", row.names = FALSE)
"""


def run_r(script, **tables):
    """The script reads each table from NAME.csv, and writes found.csv."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, table in tables.items():
            np.savetxt(folder / f"{stem}.csv", np.asarray(table, float), delimiter=",")
        (folder / "script.R").write_text(script)
        run = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(f"limma failed: {run.stderr}")
        return pd.read_csv(folder / "found.csv")


def limma(levels, design):
    """Test the last column of ``design`` in each column of ``levels``; both have a row a ROI.

    An ion that is missing or the same in every ROI is left out, as a user would filter it: it
    would distort the prior of the variances and add to the number of tests.
    """
    tested = levels.loc[:, levels.max() - levels.min() > 1e-9]
    found = run_r(SCRIPT, levels=tested, design=design).set_axis(tested.columns)
    found["q"] = benjamini_hochberg(found["p"].to_numpy())
    return found.reindex(levels.columns).rename_axis("feature").reset_index()


def limits(values):
    """Each ion's smallest positive value."""
    return values.where(values > 0).min()


def mean_of_logs(values, rois):
    """Each ROI's mean log intensity, with zeros at half the ion's limit."""
    logs = np.log(values.where(values > 0, limits(values) / 2, axis=1))
    return logs.groupby(rois, observed=True).mean()


def log_of_mean(values, rois):
    """The log of each ROI's mean intensity, zeros included.

    A ROI with nothing but zeros counts as if one pixel of a ROI of the median size had held half
    the ion's limit. Leaving it out would lose the ions that one tissue lacks, and using its own
    size would make the tissue with the larger ROIs look lower.
    """
    groups = values.groupby(rois, observed=True)
    means, floor = groups.mean(), limits(values) / 2 / groups.size().median()
    return np.log(means.where(means > 0, floor, axis=1))


SUMMARIES = {"limma, mean of logs": mean_of_logs, "limma, log of the mean": log_of_mean}


def limma_study(obs, values, summary=log_of_mean, *, condition="tissue", subject="subject"):
    """The second level of ``condition`` against the first, with a ROI for each in a subject.

    Subjects are fixed effects if they have both levels. The table has ``feature``, ``log_fc``,
    ``p`` and ``q``.
    """
    levels = summary(values, [obs[subject], obs[condition]])
    labels = levels.index.to_frame(index=False)
    second = pd.Categorical(labels[condition]).remove_unused_categories().codes == 1
    paired = labels[subject].duplicated().any()
    baseline = pd.get_dummies(labels[subject].astype(str)) if paired else np.ones(len(labels))
    return limma(levels, np.column_stack([baseline, second]))
