"""Do held-out rates, and their intervals, describe what markers do on new isolates?"""

import numpy as np
import pandas as pd
from _record import record

from msibook import taxon_markers
from msibook.markers import simulate_isolates, validate_markers

LIBRARIES, NEW_ISOLATES = 200, 100
CASES = {
    "Strong markers, 6 isolates a species": (6, {}),
    "Weak (2.5-fold), 4 isolates": (4, {"fold_change": 2.5}),
    "Made by 70% of isolates, 3 isolates": (3, {"prevalence": 0.7}),
    "Made by 70% of isolates, 10 isolates": (10, {"prevalence": 0.7}),
}


def one_library(size, options, seed):
    intensities, taxonomy, _ = simulate_isolates(
        branching={"Species": 12}, isolates=size + NEW_ISOLATES, n_noise=50, seed=seed, **options
    )
    own = taxonomy.groupby("Species").cumcount() < size
    found = taxon_markers(intensities[own], taxonomy[own])
    markers = found.by_rank.query("failed == ''")
    called = intensities.loc[~own, markers["feature"]].to_numpy() > markers["threshold"].to_numpy()
    inside = taxonomy[~own].to_numpy() == markers["taxon"].to_numpy()
    checked = validate_markers(found, seed=seed)
    each = pd.Series((called & inside).sum(axis=0) / inside.sum(axis=0))
    return dict(
        checked.pooled.iloc[0].drop("rank"),
        new_tpr=called[inside].mean(),
        # Half a false positive is added, since finding none does not show that the rate is zero.
        new_fpr=(called[~inside].sum() + 0.5) / (~inside).sum(),
        each_covers=each.between(checked.table["tpr_lower"], checked.table["tpr_upper"]).mean(),
    )


def main():
    rows = []
    for case, (size, options) in CASES.items():
        runs = pd.DataFrame([one_library(size, options, seed) for seed in range(LIBRARIES)])
        covered = {
            rate: runs[f"new_{rate}"].between(runs[f"{rate}_lower"], runs[f"{rate}_upper"])
            for rate in ("tpr", "fpr")
        }
        rows.append(
            {
                "Case": case,
                "Apparent TPR": runs["apparent_tpr"].mean(),
                "Held-out TPR": runs["tpr"].mean(),
                "TPR on new isolates": runs["new_tpr"].mean(),
                "Coverage, pooled TPR (%)": 100 * np.mean(covered["tpr"]),
                "Coverage, pooled FPR (%)": 100 * np.mean(covered["fpr"]),
                "Coverage, each marker's TPR (%)": 100 * runs["each_covers"].mean(),
            }
        )
    record("markers_validation", rows)


if __name__ == "__main__":
    main()
