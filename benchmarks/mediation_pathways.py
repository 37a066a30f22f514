"""Whether meet_in_the_middle credits a harmless pathway that follows a harmful one (2 minutes).

Two patterns of exposure each move a pathway of metabolites, and only the first affects the risk.
The harmless component is the one whose X-score is closest to the second pattern. An argument sets
the number of studies, and then nothing is recorded.
"""

import sys
from dataclasses import dataclass

import numpy as np
from _record import record

import msibook as mb

DIRECT, EFFECT = 0.3, 0.6


@dataclass
class Design:
    pairs: int = 300
    links: tuple[float, float] = (0.6, 0.5)  # from each pattern to its pathway
    pathways: float = 0.4  # their correlation, given the patterns
    patterns: float = 0.0  # their correlation
    n_components: int | None = 2


DESIGNS = {
    "Pathways correlate at 0.4": Design(),
    "At 0.6": Design(pathways=0.6),
    "At 0.4, components cross-validated": Design(n_components=None),
    "At 0.4, 120 pairs": Design(pairs=120),
    "Components equally strong": Design(links=(0.4, 0.6)),
    "Patterns correlate too, at 0.3": Design(patterns=0.3),
}


def simulate(design, rng):
    """Exposures, metabolites, outcome, and the true patterns."""
    link, spread = np.diag(design.links), np.sqrt(1 - np.square(design.links))
    patterns = np.array([[1, design.patterns], [design.patterns, 1]])
    own = np.outer(spread, spread) * [[1, design.pathways], [design.pathways, 1]]
    covariance = np.block(
        [[patterns, patterns @ link], [link @ patterns, link @ patterns @ link + own]]
    )
    case = np.arange(2 * design.pairs) % 2 == 0
    scores = rng.multivariate_normal(np.zeros(4), covariance, len(case), method="cholesky")
    # With a rare outcome, cases are the population shifted by this much.
    scores[case] += covariance @ [DIRECT, 0, EFFECT, 0]
    blocks = []
    for score, width in zip(scores.T, (4, 3, 8, 6), strict=True):
        errors = rng.normal(size=(len(case), width))
        blocks.append(score[:, None] + errors - errors.mean(axis=1, keepdims=True))
    exposures = np.hstack([*blocks[:2], rng.normal(size=(len(case), 2))])
    metabolites = np.hstack([*blocks[2:], rng.normal(size=(len(case), 10))])
    return exposures, metabolites, case, scores[:, :2]


def verdicts(result, patterns, design):
    table = result.table.set_index(["component", "effect"])
    closeness = np.abs(result.scores.filter(like="x").to_numpy().T @ patterns)
    harmless = closeness[:, 1].argmax()
    closeness[harmless] = -1
    harmful = table.loc[(closeness[:, 0].argmax() + 1, "indirect")]
    return {
        "Harmless: covered": table.loc[(harmless + 1, "indirect"), "p"] > 0.05,
        "Harmless: false direct effect": table.loc[(harmless + 1, "direct"), "p"] <= 0.05,
        "Harmful: covered": harmful.lower <= np.exp(EFFECT * design.links[0]) <= harmful.upper,
        "Warned of mixing": any(w.kind in ("meet.mixed", "meet.shared") for w in result.warnings),
    }


def study(number, name, variant, count):
    design, found = DESIGNS[name], []
    for k in range(count):
        *tables, patterns = simulate(design, np.random.default_rng([number, k]))
        strata = np.arange(design.pairs).repeat(2)
        result = mb.meet_in_the_middle(
            *tables, strata=strata, n_components=design.n_components, variant=variant
        )
        if result.n_components > 1:
            found.append(verdicts(result, patterns, design))
    shares = {key: f"{np.mean([each[key] for each in found]):.1%}" for key in found[0]}
    if variant == "published":
        shares["Warned of mixing"] = "–"
    return {"Scenario": name, "Variant": variant, "Studies": len(found)} | shares


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    rows = [
        study(number, name, variant, count)
        for number, name in enumerate(DESIGNS)
        for variant in ("held-out", "published")
    ]
    if sys.argv[1:]:
        print(*rows, sep="\n")
    else:
        record("mediation_pathways", rows, packages=("statsmodels",))
