"""What the result of meeting in the middle says."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.findings import Finding
from .mediation_words import effects_in_words, population_in_words, regression_in_words
from .names import short
from .pls_words import rule_in_words

_LONGEST_PATTERN = 80  # letters, so that the findings leave room for warnings on a report's screen
_MOST_DESCRIBED = 3  # components in the findings, and variables that name each side of one
# A loading, as a share of the component's largest, that brings in a noticeable part of an effect.
_MOST_SHARED = 0.25


def summary(table: pd.DataFrame, outcome: pd.Series, settings: dict[str, Any]) -> Iterator[Finding]:
    yield Finding("meet_summary.samples", cases=outcome.sum(), controls=(outcome == 0).sum())
    if table.empty:
        yield Finding("meet_summary.none")
    for h, rows in table.groupby("component"):
        effects = effects_in_words(rows, settings["alpha"])
        yield Finding("meet_summary.component", component=h, effects=effects)
    if settings["adjusted_for_others"]:
        yield Finding("meet_summary.adjusted")


def leading(table: pd.DataFrame, alpha: float) -> list[int]:
    """The components with a significant indirect effect, then the first."""
    indirect = table[table["effect"] == "indirect"]
    order = np.argsort(indirect["p"].to_numpy() > alpha, kind="stable")
    return indirect["component"].iloc[order[:_MOST_DESCRIBED]].tolist()


def findings(
    table: pd.DataFrame, x_loadings: pd.DataFrame, y_loadings: pd.DataFrame, alpha: float
) -> list[Finding]:
    significant = ((table["effect"] == "indirect") & (table["p"] <= alpha)).sum()
    lines = []
    for h in leading(table, alpha)[: max(1, significant)]:
        rows = table[table["component"] == h]
        lines.append(
            Finding(
                "meet_findings.component",
                component=h,
                exposures=_pattern(x_loadings[h]),
                metabolites=_pattern(y_loadings[h]),
                verdict=_verdict(rows.iloc[0], rows.iloc[1], alpha),
                effects=effects_in_words(rows, alpha),
            )
        )
    if (fitted := x_loadings.shape[1]) > len(lines):
        kind = "meet_findings.some_of" if significant else "meet_findings.none_of"
        lines[0] = Finding(kind, count=significant, fitted=fitted, first=lines[0])
    return lines


def _verdict(direct: pd.Series, indirect: pd.Series, alpha: float) -> Finding:
    def verb(effect: pd.Series) -> Finding:
        return Finding("meet_findings.raises" if effect["log_or"] > 0 else "meet_findings.lowers")

    kinds = {
        (True, True): "meet_findings.both",
        (True, False): "meet_findings.indirect",
        (False, True): "meet_findings.direct",
        (False, False): "meet_findings.neither",
    }
    kind = kinds[indirect["p"] <= alpha, direct["p"] <= alpha]
    return Finding(kind, indirect=verb(indirect), direct=verb(direct))


def _pattern(loadings: pd.Series) -> Finding:
    """The variables that load at least half as much as the first, with their directions."""
    strong = loadings[loadings.abs() >= loadings.abs().max() / 2]
    strong = strong.iloc[np.argsort(-strong.abs().to_numpy(), kind="stable")]
    unit = " ppm" if loadings.index.name == "ppm" else ""
    named = [
        Finding("meet_findings.high" if value > 0 else "meet_findings.low", name=short(name) + unit)
        for name, value in strong.head(_MOST_DESCRIBED).items()
    ]
    if len("".join(named)) > _LONGEST_PATTERN:
        named = named[:1]
    more = len(strong) - len(named)
    kind = "meet_findings.long_pattern" if more else "meet_findings.pattern"
    return Finding(kind, named=named, more=more)


def doubt_sharing(loadings: pd.DataFrame, table: pd.DataFrame, alpha: float) -> list[Finding]:
    """A warning if a component with an effect carries the exposure that leads another."""
    active = table.loc[table["p"] <= alpha, "component"].unique()
    shares = loadings[active].abs() / loadings[active].abs().max()
    for h in reversed(active):
        for other in active:
            leader = shares[other].idxmax()
            if other != h and shares.loc[leader, h] > _MOST_SHARED:
                return [Finding("meet.shared", component=h, exposure=short(leader), other=other)]
    return []


def methods(samples: int, settings: dict[str, Any]) -> Iterator[Finding]:
    count = settings["n_components"]
    yield Finding("meet_methods.pls", samples=samples, **settings)
    if settings["confounders"]:
        yield Finding("meet_methods.confounders", names=settings["confounders"])
    if settings["rule"] is None:
        yield Finding("meet_methods.fixed", count=count)
    else:
        yield Finding("meet_methods.chosen", count=count, rule=rule_in_words(settings["rule"]))
    if not count:
        return
    term = Finding("meet_methods.with" if settings["interaction"] else "meet_methods.without")
    yield Finding("meet_methods.effects", regression=regression_in_words(settings), term=term)
    yield Finding("meet_methods.mediator", population=population_in_words(settings))
    if settings["adjusted_for_others"]:
        yield Finding("meet_methods.adjusted")
    also = Finding("meet_methods.bootstrap", **settings) if settings["bootstrap"] else ""
    yield Finding("meet_methods.intervals", percent=100 * (1 - settings["alpha"]), also=also)
    if settings["variant"] == "held-out":
        yield Finding("meet_methods.widened")
