"""How often the 95% interval of the indirect effect holds the truth, in simulated cohorts.

Run with no argument for the delta method (about 3 minutes), or with ``bootstrap`` (about 6).
One component is always fitted, even where cross-validation would keep none.
"""

import sys

import numpy as np
from _record import record

import msibook as mb
from msibook.chemometrics import simulate_cohort

SCENARIOS = {
    "300 pairs, 24 metabolites": {},
    "Pathway does not affect risk": {"mediator_effect": 0},
    "Pattern does not affect pathway": {"link": 0},
    "Neither": {"link": 0, "mediator_effect": 0},
    "Weak link, 0.2": {"link": 0.2},
    "100 sets, two controls each": {"n_sets": 100, "controls": 2},
    "Interaction": {"interaction_effect": 0.2},
    "114 sets, two controls each, 285 metabolites": {
        "n_sets": 114,
        "controls": 2,
        "n_metabolites": 285,
    },
}


def study(number, name, cohorts, bootstrap):
    options, rows = SCENARIOS[name], []
    for cohort in range(cohorts):
        seed = 10_000 * number + cohort
        c = simulate_cohort(**options, seed=seed)
        result = mb.meet_in_the_middle(
            c.exposures,
            c.metabolites,
            c.outcome,
            strata=c.strata,
            confounders=c.confounders,
            n_components=1,
            interaction="interaction_effect" in options,
            bootstrap=bootstrap,
            seed=seed,
        )
        rows.append(result.table.iloc[1].drop("effect").astype(float))
    truth = c.truth["indirect"]

    def share(holds):
        return f"{np.mean([holds(row) for row in rows]):.1%}"

    row = {
        "Scenario": name,
        "Cohorts": cohorts,
        "True odds ratio": truth,
        "Median estimate": np.median([row.odds_ratio for row in rows]),
    }
    if bootstrap:
        return row | {"Coverage": share(lambda r: r.boot_lower <= truth <= r.boot_upper)}
    return row | {
        "Coverage": share(lambda r: r.lower <= truth <= r.upper),
        "Published variant": share(lambda r: abs(r.log_or - np.log(truth)) <= 1.96 * r.se),
    }


if __name__ == "__main__":
    if sys.argv[1:] == ["bootstrap"]:
        rows = [study(k, list(SCENARIOS)[k], 150, 99) for k in (0, 1, 2, 7)]
        record("chemometrics_coverage_bootstrap", rows, packages=("statsmodels",))
    else:
        rows = [study(k, name, 500, 0) for k, name in enumerate(SCENARIOS)]
        record("chemometrics_coverage", rows, packages=("statsmodels",))
