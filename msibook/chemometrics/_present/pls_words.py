"""What the results of a PLS cross-validation and of PC-PR2 say."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..._core.findings import Finding
from .._pls.rules import LEAST_Q2, needed_q2


def rule_in_words(rule: str) -> Finding:
    return Finding(f"pls_rule.{rule}", least=LEAST_Q2)


def choice(
    table: pd.DataFrame, responses: pd.DataFrame, kept: int, p: float, settings: dict[str, Any]
) -> Iterator[Finding]:
    """The number of components, and how well they predict."""
    rule = rule_in_words(settings["rule"])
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


def partial_r2(table: pd.DataFrame, r2: float, components: int) -> Finding:
    name, partial = table.loc[table["partial_r2"].idxmax()]
    return Finding("pc_pr2.summary", r2=r2, components=components, covariate=name, partial=partial)
