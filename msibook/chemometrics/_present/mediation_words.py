"""What the result of `mediate` says, in phrases that the other mediation results share."""

from typing import Any

import pandas as pd

from ..._core.findings import Finding


def effects_in_words(rows: pd.DataFrame, alpha: float) -> Finding:
    """The direct, indirect and total effects."""
    effects = [Finding("mediation_summary.effect", **row) for _, row in rows.head(3).iterrows()]
    return Finding("mediation_summary.effects", percent=100 * (1 - alpha), effects=effects)


def population_in_words(settings: dict[str, Any]) -> Finding:
    """In whom the mediator was modelled."""
    if settings["prevalence"] is not None:
        return Finding("mediation_methods.weighted", share=settings["prevalence"])
    return Finding(
        "mediation_methods.controls" if settings["case_control"] else "mediation_methods.all"
    )


def regression_in_words(settings: dict[str, Any]) -> Finding:
    return Finding(
        "mediation_methods.matched" if settings["matched"] else "mediation_methods.plain"
    )


def one_mediator(table: pd.DataFrame, settings: dict[str, Any]) -> Finding:
    (low, high), effects = settings["contrast"], effects_in_words(table, settings["alpha"])
    return Finding("mediation_summary.contrast", low=low, high=high, effects=effects)
