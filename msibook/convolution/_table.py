"""A scan's tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.stats import benjamini_hochberg
from ._design.options import Options
from ._shared.estimates import RoiFit
from ._shared.outcome import STATISTICS, Outcome
from ._store.scan import Labels

_COLUMNS = [
    "feature", "term", "log_fc", "sd", "lower", "upper", "fold_change", "p", "q", "ess", "r_hat",
    "status", "log2_fc", "fold_change_lower", "fold_change_upper", "ratio_of_means",
]  # fmt: skip
# What a notebook displays: every number that stands beside a fold change is on its scale.
SHOWN = [
    "feature", "comparison", "fold_change", "fold_change_lower", "fold_change_upper", "log2_fc",
    "ratio_of_means", "p", "q", "status",
]  # fmt: skip
_DETECTION = [
    "detection_limit",
    "detection_a",
    "detection_b",
    "detection_ceiling",
    "detection_log_b_sd",
]


def tabulate(
    labels: Labels, surveys: list[RoiFit], outcomes: list[Outcome], factor: str
) -> pd.DataFrame:
    """The pairs of a factor's levels, or for the factor "", the formula's coefficients."""
    chosen = [k for k, owner in enumerate(labels.factors) if owner == factor]
    rows = []
    for name, survey, outcome in zip(labels.features, surveys, outcomes, strict=True):
        for k in chosen:
            # A survey's lists begin with the intercept, which is not reported.
            bound = outcome.status == "ok" and survey.bound[1 + k]
            row = {"feature": name, "term": labels.terms[k]}
            row["status"] = "bound only" if bound else outcome.status
            if outcome.statistics is not None:
                row |= dict(zip(STATISTICS, outcome.statistics[k], strict=True))
            if survey.ratios is not None:
                row["ratio_of_means"] = survey.ratios[1 + k]
            rows.append(row)
    return complete(rows, within="term")


def complete(rows: list[dict[str, Any]], within: str) -> pd.DataFrame:
    """Add the columns that follow from the others; q is adjusted ``within`` groups of rows."""
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.loc[table["status"] == "not converged", ["log_fc", "sd", "lower", "upper", "p"]] = np.nan
    return table.assign(
        fold_change=np.exp(table["log_fc"]),
        fold_change_lower=np.exp(table["lower"]),
        fold_change_upper=np.exp(table["upper"]),
        log2_fc=table["log_fc"] / np.log(2),
        q=table.groupby(pd.Series([row[within] for row in rows]))["p"].transform(
            benjamini_hochberg
        ),
    )


def tabulate_details(
    options: Options, labels: Labels, surveys: list[RoiFit], outcomes: list[Outcome]
) -> pd.DataFrame:
    rows = []
    for name, survey, outcome in zip(labels.features, surveys, outcomes, strict=True):
        for k, kind in enumerate(labels.classes):
            own: dict[str, Any] = {"zeros_as": options.zeros, "unequal_limits": False}
            own |= {n: v[k] if isinstance(v, list) else v for n, v in survey.details.items()}
            own |= {"retried": outcome.retried, "approximations": _approximations(options, own)}
            rows.append({"feature": name, "class": kind} | own)
    columns = ["feature"] if options.process_by is None else ["feature", "class"]
    columns += ["zeros", "missing", "range", "structure", "kernel_sd", "retried", "approximations"]
    columns += ["zeros_as", "unequal_limits"]
    if options.zeros == "learned":
        columns += _DETECTION
    return pd.DataFrame(rows, columns=columns).astype({"range": float, "kernel_sd": float})


def _approximations(options: Options, details: dict[str, Any]) -> str:
    made = []
    if "structure" in details and options.method == "quadrature":
        made.append("ROI summaries")
    if details.get("tile"):
        made.append(f"tiles of {details['tile']}")
    if details.get("sampled_pairs"):
        made.append("sampled pairs")
    return ", ".join(made)
