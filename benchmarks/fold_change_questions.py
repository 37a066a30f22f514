"""by=, test and beyond: false positives in studies of animals, and agreement with limma.

    python benchmarks/fold_change_questions.py [levels] [limma]

`levels` needs the tumour data, and `limma` needs R with limma. With `reference`, it also rewrites
the results of limma that the tests compare with.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _limma import run_r
from _record import record
from _studies import features_with_zeros, percent
from scipy import ndimage

import msibook as mb
from msibook.convolution import spike_in

TISSUES, GROUPS = np.array(["cortex", "medulla", "pelvis"]), np.array(["control", "treated"])
ANIMALS, SIDE, IONS, SCANS, LEAST = 8, 10, 200, 10, 1.5


def layout(rng, sections, shares):
    """Square sections of three concentric tissues, whose areas vary about ``shares``."""
    y, x = np.indices((SIDE, SIDE)).reshape(2, -1)
    parts = []
    for section in range(ANIMALS * sections):
        depth = np.hypot(x - rng.normal(SIDE / 2), y - rng.normal(SIDE / 2))
        own = 0.9 * rng.dirichlet(40 * np.array(shares)) + 0.1 / 3
        tissue = np.digitize((-depth).argsort().argsort() / len(x), own.cumsum()[:2])
        labels = {"subject": section // sections, "section": section, "tissue": TISSUES[tissue]}
        parts.append(pd.DataFrame(labels | {"x": x, "y": y}))
    obs = pd.concat(parts, ignore_index=True)
    return obs.assign(
        group=GROUPS[obs["subject"] // (ANIMALS // 2)],
        part=obs["section"].astype(str) + obs["tissue"],
    )


def simulated(rng, obs):
    """Every animal responds in its own way in each tissue, with heavy tails."""
    tissue, sections = pd.factorize(obs["tissue"], sort=True)[0], obs["section"].nunique()
    white = rng.standard_normal((sections, SIDE, SIDE, IONS))
    smooth = ndimage.gaussian_filter(white, (0, 1.5, 1.5, 0), mode="wrap").reshape(-1, IONS)
    logs = 5 + 0.3 * smooth / smooth.std() + rng.normal(0, 0.3, smooth.shape)
    logs += rng.normal(0, 0.7, (3, IONS))[tissue]
    logs += rng.normal(0, 0.2, (ANIMALS, IONS))[obs["subject"]]
    logs += rng.normal(0, 0.15, (sections, IONS))[obs["section"]]
    logs += 0.2 * rng.standard_t(5, (ANIMALS, 3, IONS))[obs["subject"], tissue]
    return np.exp(logs)


def real(rng, obs):
    """Each ion has its own patches of a tumour, zeros included, under tissues drawn at will."""
    image = mb.datasets.load_tumour(5)
    names = rng.choice(features_with_zeros(image, 0, 0.5), IONS)
    pairs = obs["section"].nunique() // 2
    patches = [
        spike_in(image, features=name, subjects=pairs, subject_sd=0, seed=rng)[name]
        for name in names
    ]
    return np.column_stack(patches)


CASES = [
    # data, sections of each animal, areas, ROI
    (simulated, 1, (0.6, 0.3, 0.1), "part"),
    (simulated, 1, (0.8, 0.15, 0.05), "section"),
    (simulated, 2, (0.6, 0.3, 0.1), "part"),
    (simulated, 2, (0.8, 0.15, 0.05), "section"),
    (real, 1, (0.6, 0.3, 0.1), "part"),
    (real, 1, (0.6, 0.3, 0.1), "section"),
]


def null_p_values(rng, make, sections, shares, roi):
    """Half the ions do not change, and half change by just the threshold of ``beyond``."""
    obs = layout(rng, sections, shares)
    values, names = make(rng, obs), np.array([f"{500.0 + k}" for k in range(IONS)])
    values[(obs["group"] == "treated").to_numpy(), IONS // 2 :] *= LEAST
    data = obs.join(pd.DataFrame(values, columns=names))
    result = mb.fold_change(data, "~ group * tissue", roi=roi, seed=0, draws=10, workers=1)
    unchanged = names[: IONS // 2]
    within = result.pairwise("group", by="tissue")
    beyond = result.pairwise("group", by="tissue", beyond=LEAST)
    found = {
        f"by, {tissue}": rows["p"][rows["feature"].isin(unchanged)]
        for tissue, rows in within.groupby("by")
    }
    found["test, group"] = result.test("group")["p"][: IONS // 2]
    found["test, interaction"] = result.test("group:tissue")["p"]
    for tissue, rows in beyond.groupby("by"):
        found[f"beyond, {tissue}"] = rows["p"][~rows["feature"].isin(unchanged)]
    return found


def levels():
    rows = []
    for number, (make, sections, shares, roi) in enumerate(CASES):
        rng = np.random.default_rng(number)
        scans = [null_p_values(rng, make, sections, shares, roi) for _ in range(SCANS)]
        rates = {
            name: percent(pd.concat([scan[name] for scan in scans]).dropna() < 0.05)
            for name in scans[0]
        }
        worst = max(rates.pop(f"beyond, {tissue}") for tissue in TISSUES)
        design = {
            "data": make.__name__,
            "ROI": "each tissue" if roi == "part" else "the section",
            "sections": sections,
        }
        rows.append(design | rates | {"beyond, worst tissue": worst})
        print(rows[-1], flush=True)
    record("fold_change_questions", rows)


SCRIPT = """
levels <- t(as.matrix(read.csv("levels.csv", header = FALSE)))
cell <- factor(read.csv("cells.csv", header = FALSE)[[1]])
fit <- limma::lmFit(levels, model.matrix(~ 0 + cell))
within <- rbind(-diag(3), diag(3))  # treated less control, in each tissue
by <- limma::contrasts.fit(fit, within)
differing <- limma::contrasts.fit(fit, within[, 2:3] - within[, 1])
found <- data.frame(
  log_fc = by$coefficients, by = limma::eBayes(by)$p.value,
  beyond = limma::treat(by, lfc = log(1.5))$p.value,
  group = limma::eBayes(by)$F.p.value, interaction = limma::eBayes(differing)$F.p.value
)
write.csv(found, "found.csv", row.names = FALSE)
"""


def balanced(rng, ions):
    """Log levels of 24 ROIs from as many animals: two groups by three tissues by four."""
    cell = np.arange(24) // 4
    effects = rng.normal(0, 0.6, (6, ions)) * (rng.random((6, ions)) < 0.3)
    sd = 0.3 * np.sqrt(6 / rng.chisquare(6, ions))
    levels = (5 + effects[cell] + sd * rng.standard_normal((24, ions))).round(4)
    return levels, run_r(SCRIPT, levels=levels, cells=cell)


def pixels_about(levels, rng):
    """Pixels whose mean in each ROI has just its level as its log."""
    noise = rng.normal(0, 0.2, (24, 25, levels.shape[1]))
    logs = levels[:, None] + noise - np.log(np.exp(noise).mean(axis=1, keepdims=True))
    roi, y, x = np.indices((24, 5, 5)).reshape(3, -1)
    obs = {"roi": roi, "group": GROUPS[roi // 12], "tissue": TISSUES[roi // 4 % 3], "x": x, "y": y}
    names = [f"{500.0 + k}" for k in range(levels.shape[1])]
    return pd.DataFrame(obs).join(pd.DataFrame(np.exp(logs).reshape(600, -1), columns=names))


def limma():
    rng = np.random.default_rng(0)
    levels, theirs = balanced(rng, 1000)
    result = mb.fold_change(pixels_about(levels, rng), "~ group * tissue", subject=None, seed=0)
    within = result.pairwise("group", by="tissue")
    ours = {
        ("by", "contrasts.fit", "by"): within,
        ("test, group", "F test", "group"): result.test("group"),
        ("test, interaction", "F test", "interaction"): result.test("group:tissue"),
        ("beyond", "treat", "beyond"): result.pairwise("group", by="tissue", beyond=LEAST),
    }
    rows = []
    for (name, function, column), table in ours.items():
        own, other = table["p"].to_numpy(), theirs.filter(regex=f"^{column}").to_numpy().ravel()
        ratio = (own / other)[(other > 1e-4) & (other < 0.5)]
        rows.append(
            {
                "question": name,
                "limma's": function,
                "tests": len(own),
                "ours with p < 0.05": int((own < 0.05).sum()),
                "limma's with p < 0.05": int((other < 0.05).sum()),
                "both": int(((own < 0.05) & (other < 0.05)).sum()),
                "median ratio of p": np.median(ratio),
                "5th percentile": np.quantile(ratio, 0.05),
                "95th percentile": np.quantile(ratio, 0.95),
            }
        )
    apart = within["log_fc"] - theirs.filter(like="log_fc").to_numpy().ravel()
    print("largest difference in log fold change:", apart.abs().max())
    record("fold_change_questions_limma", rows)


def reference():
    levels, theirs = balanced(np.random.default_rng(1), 100)
    table = pd.DataFrame(levels.T).add_prefix("roi.").join(theirs)
    folder = Path(__file__).parents[1] / "tests" / "convolution" / "reference"
    table.to_csv(folder / "limma.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    parts = {"levels": levels, "limma": limma, "reference": reference}
    for part in sys.argv[1:] or ["levels", "limma"]:
        parts[part]()
