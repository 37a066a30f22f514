"""Which sentences each result says. The sentences are in words.toml, in the same order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.findings import Finding
from ..._core.versions import versions
from .._classes.discriminant import TUNING_FOLDS
from .._classes.validation import Performance
from .._pls.blocks import which_scaled
from .._pls.resampling import LEVEL
from .._pls.rules import LEAST_Q2, needed_q2

Settings = dict[str, Any]
_SCALINGS = {1.0: "plsda_methods.unit", 0.5: "plsda_methods.pareto", 0.0: "plsda_methods.centred"}
_MOST_NAMED = 3  # features, mediators or components, and variables on each side of a component
_LONGEST_PATTERN = 80  # letters, so that the findings leave room for warnings on a report's screen


def srv_counts(table: pd.DataFrame, bins: int, settings: Settings) -> Finding:
    if table.empty:
        return Finding("srv_summary.none", size=settings["min_size"])
    kept, clusters = table["n_bins"].sum(), table["n_clusters"].sum()
    return Finding("srv_summary.counts", kept=kept, bins=bins, clusters=clusters, merged=len(table))


def srv_methods(losses: pd.DataFrame, settings: Settings) -> Iterator[Finding]:
    yield Finding("srv_methods.method", **settings)
    if not losses.empty:
        yield Finding("srv_methods.held", share=1 - losses["signal_dropped"][0])


def pls_choice(
    table: pd.DataFrame, responses: pd.DataFrame, kept: int, p: float, settings: Settings
) -> Iterator[Finding]:
    rule = Finding(f"pls_rule.{settings['rule']}", least=LEAST_Q2)
    if kept:
        r2, q2 = table["r2"][kept - 1], table["q2_cumulative"][kept - 1]
        yield Finding("pls_choice.keep", kept=kept, tried=len(table), rule=rule, r2=r2, q2=q2)
        own = responses[responses["component"] == kept].set_index("response")["q2_cumulative"]
        if q2 < LEAST_Q2 <= own.max():
            yield Finding("pls_choice.one_response", response=own.idxmax(), q2=own.max())
    elif settings["rule"] == "parsimonious":
        needed = needed_q2(settings["effective_size"])
        yield Finding("pls_choice.none", q2=table["q2_cumulative"].max(), needed=needed)
    else:
        yield Finding("pls_choice.none_by_rule", rule=rule, q2=table["q2"][0])
    if settings["permutations"]:
        yield Finding("pls_choice.permutations", count=settings["permutations"], p=p)


def plsda_summary(found: Performance, components: Finding) -> Iterator[str]:
    """A paragraph on the predictions and, if they beat chance, one on the leading features."""
    unit = Finding("pls_folds.groups" if found.settings["groups"] else "pls_folds.samples")
    error, guess = found.balanced_error, 1 - 1 / len(found.table)
    held_out = Finding("plsda_summary.held_out", unit=unit, error=error, guess=guess, auc=found.auc)
    chance = Finding("plsda_summary.untested")
    if len(found.null):
        kind = "plsda_summary.better" if found.p <= LEVEL else "plsda_summary.no_better"
        chance = Finding(kind, p=found.p, permutations=len(found.null))
    fit = Finding("plsda_summary.fit", components=components, r2=found.r2, q2=found.q2)
    yield " ".join([held_out, chance, fit])
    if found.p <= LEVEL:
        rows = found.features.head(_MOST_NAMED).itertuples()
        named = [Finding("plsda_summary.feature", name=r.feature, highest=r.highest) for r in rows]
        yield Finding("plsda_summary.leading", features=named)


def plsda_methods(found: Performance, components: Finding) -> Iterator[Finding]:
    settings = found.settings
    yield Finding(
        "plsda_methods.model",
        samples=found.table["samples"].sum(),
        classes=len(found.table),
        features=len(found.features),
        method=Finding("plsda_methods.opls" if settings["orthogonal"] else "plsda_methods.pls"),
        components=components,
    )
    yield Finding(_SCALINGS[which_scaled(settings["scale"])[0]])
    if found.features["missing"].any():
        yield Finding("plsda_methods.missing")
    yield Finding("plsda_methods.assigned")
    if settings["tuned"]:
        yield Finding("plsda_methods.tuned", folds=TUNING_FOLDS)
    repeats, groups = settings["repeats"], settings["groups"]
    yield Finding(
        "plsda_methods.validation",
        repeats=Finding("plsda_methods.repeats", count=repeats) if repeats > 1 else "",
        folds=settings["folds"],
        groups=Finding("plsda_methods.groups", count=groups) if groups else "",
        seed=settings["seed"],
    )
    if len(found.table) > 2:
        yield Finding("plsda_methods.mean_auc")
    if len(found.null):
        yield Finding("plsda_methods.permutations", count=len(found.null))
    yield Finding("plsda_methods.software", versions=versions("NumPy", "SciPy"))


def effects(rows: pd.DataFrame, alpha: float) -> Finding:
    """The direct, indirect and total effects."""
    each = [Finding("mediation_summary.effect", **row) for _, row in rows.head(3).iterrows()]
    return Finding("mediation_summary.effects", percent=100 * (1 - alpha), effects=each)


def _design(settings: Settings) -> dict[str, Finding]:
    """In whom the mediator was modelled, and by which regression the outcome was."""
    population = Finding("study.controls" if settings["case_control"] else "study.all")
    if settings["prevalence"] is not None:
        population = Finding("study.weighted", share=settings["prevalence"])
    regression = Finding("study.matched" if settings["matched"] else "study.unmatched")
    return {"population": population, "regression": regression}


def mediators_findings(table: pd.DataFrame, alpha: float) -> Iterator[Finding]:
    tested, found = table.dropna(subset="p"), table[table["q"] <= alpha]
    exposures = tested["exposure"].iloc[0]
    if (several := tested["exposure"].nunique()) > 1:
        exposures = Finding("mediators_summary.several", count=several)
    yield Finding(
        "mediators_summary.count" if len(found) else "mediators_summary.none",
        count=found["feature"].nunique(),
        tested=tested["feature"].nunique(),
        exposures=exposures,
        percent=100 * alpha,
    )
    for place, (_, row) in enumerate(found.head(_MOST_NAMED).iterrows(), start=1):
        more = place == _MOST_NAMED < len(found)
        rest = Finding("mediators_summary.more", count=len(found) - place) if more else ""
        yield Finding("mediators_summary.through", **row, more=rest)
    followers = tested[tested["explained_by"].notna() & ~tested["feature"].isin(found["feature"])]
    if len(followers):
        own, leaders = followers["feature"].unique(), followers["explained_by"].unique()
        yield Finding("mediators_summary.followers", features=own, leaders=leaders)


def mediators_methods(
    exposures: pd.DataFrame, levels: pd.DataFrame, predictors: list[Any], settings: Settings
) -> Iterator[Finding]:
    yield Finding("mediators_methods.test", features=levels.shape[1], samples=len(levels))
    within = Finding("mediators_methods.within_sets") if settings["matched"] else ""
    yield Finding("mediators_methods.legs", also=within, **_design(settings))
    if predictors:
        yield Finding("mediators_methods.predictors", features=predictors)
    if settings["confounders"]:
        yield Finding("mediators_methods.confounders", names=settings["confounders"])
    if exposures.shape[1] > 1:
        yield Finding("mediators_methods.exposures", count=exposures.shape[1])
    yield Finding("mediators_methods.rate", percent=100 * settings["alpha"])


def meet_summary(table: pd.DataFrame, outcome: pd.Series, settings: Settings) -> Iterator[Finding]:
    yield Finding("meet_summary.samples", cases=outcome.sum(), controls=(outcome == 0).sum())
    if table.empty:
        yield Finding("meet_summary.none")
    for h, rows in table.groupby("component"):
        ratios = effects(rows, settings["alpha"])
        yield Finding("meet_summary.component", component=h, effects=ratios)
    if settings["adjusted_for_others"]:
        yield Finding("meet_summary.adjusted")


def leading(table: pd.DataFrame, alpha: float) -> list[int]:
    """The components with a significant indirect effect, then the first."""
    indirect = table[table["effect"] == "indirect"]
    order = np.argsort(indirect["p"].to_numpy() > alpha, kind="stable")
    return indirect["component"].iloc[order[:_MOST_NAMED]].tolist()


def meet_findings(
    table: pd.DataFrame, x_loadings: pd.DataFrame, y_loadings: pd.DataFrame, alpha: float
) -> list[Finding]:
    significant = ((table["effect"] == "indirect") & (table["p"] <= alpha)).sum()
    lines = []
    for h in leading(table, alpha)[: max(1, significant)]:
        rows = table[table["component"] == h]
        sides = {"exposures": _pattern(x_loadings[h]), "metabolites": _pattern(y_loadings[h])}
        verdict = {"verdict": _verdict(rows, alpha), "effects": effects(rows, alpha)}
        lines.append(Finding("meet_findings.component", component=h, **sides, **verdict))
    if (fitted := x_loadings.shape[1]) > len(lines):
        kind = "meet_findings.some_of" if significant else "meet_findings.none_of"
        lines[0] = Finding(kind, count=significant, fitted=fitted, first=lines[0])
    return lines


def _verdict(rows: pd.DataFrame, alpha: float) -> Finding:
    """Which of a component's direct and indirect effects hold, and in which direction."""
    verbs = np.where(rows["log_or"] > 0, "meet_findings.raises", "meet_findings.lowers").tolist()
    direct, indirect = rows["p"].iloc[:2] <= alpha
    if indirect:
        kind = "meet_findings.both" if direct else "meet_findings.indirect"
    else:
        kind = "meet_findings.direct" if direct else "meet_findings.neither"
    return Finding(kind, direct=Finding(verbs[0]), indirect=Finding(verbs[1]))


def _pattern(loadings: pd.Series) -> Finding:
    """The variables that load at least half as much as the first, with their directions."""
    strong = loadings[loadings.abs() >= loadings.abs().max() / 2]
    strong = strong.sort_values(key=abs, ascending=False, kind="stable")
    unit = " ppm" if loadings.index.name == "ppm" else ""
    named = [
        Finding("meet_findings.high" if value > 0 else "meet_findings.low", name=name, unit=unit)
        for name, value in strong.head(_MOST_NAMED).items()
    ]
    if len("".join(named)) > _LONGEST_PATTERN:
        named = named[:1]
    more = len(strong) - len(named)
    kind = "meet_findings.long_pattern" if more else "meet_findings.pattern"
    return Finding(kind, named=named, more=more)


def meet_methods(samples: int, settings: Settings) -> Iterator[Finding]:
    count = settings["n_components"]
    yield Finding("meet_methods.pls", samples=samples, **settings)
    if settings["confounders"]:
        yield Finding("meet_methods.confounders", names=settings["confounders"])
    if settings["rule"] is None:
        yield Finding("meet_methods.fixed", count=count)
    else:
        rule = Finding(f"pls_rule.{settings['rule']}", least=LEAST_Q2)
        yield Finding("meet_methods.chosen", count=count, rule=rule)
    if not count:
        return
    term = Finding("meet_methods.with" if settings["interaction"] else "meet_methods.without")
    yield Finding("meet_methods.effects", term=term, **_design(settings))
    if settings["adjusted_for_others"]:
        yield Finding("meet_methods.adjusted")
    also = Finding("meet_methods.bootstrap", **settings) if settings["bootstrap"] else ""
    yield Finding("meet_methods.intervals", percent=100 * (1 - settings["alpha"]), also=also)
    if settings["variant"] == "held-out":
        yield Finding("meet_methods.widened")
