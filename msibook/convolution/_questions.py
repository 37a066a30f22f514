"""What is asked of a finished scan beyond its coefficients: other contrasts, and joint tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._core.stats import benjamini_hochberg
from .._core.threads import one_blas_thread
from ._design.coding import Comparison
from ._design.formula import Design
from ._design.groups import ratio_of_means
from ._fast.subjects.mixture import Mixture, describe, from_draws, joint_test, p_beyond
from ._fast.subjects.posterior import mixtures
from ._shared.estimates import RoiFit, stack
from ._shared.outcome import STATISTICS, Outcome
from ._shared.strata import Learned
from ._table import complete

_ESS, _R_HAT = STATISTICS.index("ess"), STATISTICS.index("r_hat")


@dataclass(frozen=True)
class Posteriors:
    """The coefficients of every feature. Contrasts have a first column for the intercept."""

    features: list
    surveys: list[RoiFit]  # after any adjustment
    outcomes: list[Outcome]
    priors: dict[str, Learned]
    design: Design | None  # to repeat step 2; if None, the stored draws are used

    def within_levels(self, comparisons: list[Comparison], plain: bool) -> pd.DataFrame:
        """``plain`` says that each comparison is of two groups, with no third covariate held."""
        contrasts = np.array([comparison.contrast for comparison in comparisons])
        estimates = self._ask(contrasts, describe)
        rows = []
        for name, survey, outcome, found in zip(
            self.features, self.surveys, self.outcomes, estimates, strict=True
        ):
            for comparison, estimate in zip(comparisons, found, strict=True):
                row = {"feature": name, "term": comparison.term, "by": comparison.level}
                row["status"] = _status(survey, outcome, comparison)
                if row["status"] in ("ok", "bound only") and outcome.statistics is not None:
                    worst = outcome.statistics[:, _ESS].min(), outcome.statistics[:, _R_HAT].max()
                    row |= dict(zip(STATISTICS, [*estimate, *worst], strict=True))
                if plain and survey.totals is not None:
                    sides = comparison.above, comparison.below
                    row["ratio_of_means"] = ratio_of_means(survey.totals, *sides)
                rows.append(row)
        return complete(rows, within="by").assign(by=[row["by"] for row in rows])

    def with_pairs(self, places: np.ndarray, contrasts: np.ndarray) -> list[Outcome]:
        """The outcomes, with statistics at these places for contrasts that the scan left out."""
        outcomes = []
        for outcome, found in zip(self.outcomes, self._ask(contrasts, describe), strict=True):
            if (known := outcome.statistics) is not None:
                statistics = np.full((places.max() + 1, len(STATISTICS)), np.nan)
                statistics[places, :_ESS] = found
                statistics[places, _ESS:] = known[:, _ESS].min(), known[:, _R_HAT].max()
                outcome = replace(outcome, statistics=statistics)
            outcomes.append(outcome)
        return outcomes

    def p_beyond(self, contrasts: np.ndarray, fold_change: float) -> np.ndarray:
        """In the order of a table's rows: by feature, then by contrast."""
        least = np.log(fold_change)
        return self._ask(contrasts, lambda mixture, own: p_beyond(mixture, own, least)).ravel()

    def test(self, term: str, contrasts: np.ndarray) -> pd.DataFrame:
        statistic, p = self._ask(contrasts, joint_test).T
        return pd.DataFrame(
            {
                "feature": self.features,
                "term": term,
                "F": statistic,
                "df": len(contrasts),
                "p": p,
                "q": benjamini_hochberg(p),
                "status": [outcome.status for outcome in self.outcomes],
            }
        )

    def _ask(
        self, contrasts: np.ndarray, question: Callable[[Mixture, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """An answer for each feature, which is NaN for one that was not fitted."""
        fitted = [k for k, outcome in enumerate(self.outcomes) if outcome.status == "ok"]
        size = contrasts.shape[1]
        with one_blas_thread():
            if not fitted:  # any posterior will do, for the shape of an answer
                unit = np.eye(size)[None, None]
                anything = Mixture(np.ones((1, 1)), unit[..., 0], unit, np.zeros(1))
                answers = question(anything, contrasts)[:0]
            elif self.design is not None:
                summaries = stack([self.surveys[k].summaries for k in fitted])
                found = mixtures(self.design, summaries, self.priors)
                answers = np.concatenate([question(mixture, contrasts) for mixture in found])
            else:
                draws = (self.outcomes[k].draws["log_fc"].reshape(-1, size - 1) for k in fitted)
                found = (from_draws(own.astype(float)) for own in draws)
                answers = np.concatenate([question(one, contrasts[:, 1:]) for one in found])
        everyone = np.full((len(self.features), *answers.shape[1:]), np.nan)
        everyone[fitted] = answers
        return everyone


def _status(survey: RoiFit, outcome: Outcome, comparison: Comparison) -> str:
    if outcome.status != "ok" or survey.totals is None:
        return outcome.status
    seen = survey.totals[0] if survey.signal is None else survey.signal
    signal = [seen @ side > 0 for side in (comparison.above, comparison.below)]
    if all(signal):
        return "ok"
    return "bound only" if any(signal) else "nearly all zero"
