"""How well PLS scores tell cases from controls: each alone, and those of each block together."""

import numpy as np
import pandas as pd
from scipy import special, stats

from ..._core.roc import area, roc_curves
from .logistic import fit_logistic, wald
from .study import Study


def score_odds_ratios(study: Study, t: np.ndarray, u: np.ndarray, alpha: float) -> pd.DataFrame:
    fits = [
        fit_logistic(study, scores[:, [h]], [f"{block}-score {h + 1}"])
        for h in range(t.shape[1])
        for block, scores in (("X", t), ("Y", u))
    ]
    table = wald(np.ravel([f.coef for f in fits]), np.ravel([f.covariance for f in fits]), alpha)
    table.insert(0, "component", np.arange(len(fits)) // 2 + 1)
    table.insert(1, "score", ["X", "Y"] * t.shape[1])
    return table


def compare_models(
    study: Study, t: np.ndarray, u: np.ndarray, alpha: float
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The table of areas, and everyone's log odds under each model."""
    x_names, y_names = ([f"{b}-score {h + 1}" for h in range(t.shape[1])] for b in "XY")
    models = {"confounders": (t[:, :0], list[str]())}
    if x_names:
        models["+ X-scores"], models["+ Y-scores"] = (t, x_names), (u, y_names)
    fits = {name: fit_logistic(study, *model) for name, model in models.items()}
    rows, case, z = [], study.y == 1, special.ndtri(1 - alpha / 2)
    for name, fit in fits.items():
        auc = area(roc_curves(fit.risk[None], case[None], ~case[None]))[0]
        se = _standard_error(fit.risk, case)
        gain = 2 * (fit.log_likelihood - fits["confounders"].log_likelihood)
        p = stats.chi2.sf(gain, len(fit.coef)) if len(fit.coef) else np.nan
        rows.append((name, auc, max(auc - z * se, 0), min(auc + z * se, 1), p))
    table = pd.DataFrame(rows, columns=["model", "auc", "lower", "upper", "p"])
    return table, {name: fit.risk for name, fit in fits.items()}


def _standard_error(risk: np.ndarray, case: np.ndarray) -> float:
    """Of the AUC, from each sample's placement: the share of the other group that it outranks."""
    ranks = stats.rankdata(risk)
    placements = ((ranks[own] - stats.rankdata(risk[own])) / (~own).sum() for own in (case, ~case))
    return float(np.hypot(*map(stats.sem, placements)))
