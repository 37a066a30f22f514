"""How well nested risk models tell cases from controls."""

import numpy as np
import pandas as pd
from scipy import special, stats

from ._logistic import Study, fit_logistic


def area(risk: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The area under the ROC curve and its standard error, from each sample's placement."""
    ranks = stats.rankdata(risk)
    cases, controls = (
        (ranks[own] - stats.rankdata(risk[own])) / (~own).sum() for own in (y == 1, y == 0)
    )
    return float(cases.mean()), float(np.hypot(stats.sem(cases), stats.sem(controls)))


def compare_models(
    study: Study, t: np.ndarray, u: np.ndarray, alpha: float
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The table of areas, and everyone's log odds under each model."""
    x_names, y_names = ([f"{b}-score {h + 1}" for h in range(t.shape[1])] for b in "XY")
    models = {"confounders": (t[:, :0], list[str]())}
    if x_names:
        models["+ X-scores"], models["+ Y-scores"] = (t, x_names), (u, y_names)
    fits = {name: fit_logistic(study, *model) for name, model in models.items()}
    rows, z = [], special.ndtri(1 - alpha / 2)
    for name, fit in fits.items():
        auc, se = area(fit.risk, study.y)
        gain = 2 * (fit.log_likelihood - fits["confounders"].log_likelihood)
        p = stats.chi2.sf(gain, len(fit.coef)) if len(fit.coef) else np.nan
        rows.append((name, auc, max(auc - z * se, 0), min(auc + z * se, 1), p))
    table = pd.DataFrame(rows, columns=["model", "auc", "lower", "upper", "p"])
    return table, {name: fit.risk for name, fit in fits.items()}
