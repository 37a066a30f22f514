"""The rules that choose a number of PLS components from their cross-validated errors."""

import numpy as np
from scipy.special import chdtri

from ..._core.findings import Finding
from .._input.scaling import group_sums
from .resampling import LEVEL

LEAST_Q2 = 1 - 0.95**2
# N log(error / smaller error) has the form of a likelihood-ratio statistic, whose usual bar is
# the 95th percentile of chi-squared with one degree of freedom.
CLEARLY_WORSE = 3.84
# In cross-validation two samples each help to predict the other, which doubles the variance of a
# chance gain. benchmarks/pls_rules.py measures how often noise clears the doubled bar.
BEYOND_CHANCE = 2 * CLEARLY_WORSE
RULES = ("parsimonious", "q2", "any_response", "min_press")


def until_first_failure(q2: np.ndarray) -> int:
    """How many components reach the limit of Q² before the first that does not."""
    return int((q2 >= LEAST_Q2).cumprod().sum())


def effective_size(y: np.ndarray, groups: np.ndarray) -> float:
    """How many independent values the centred responses are worth.

    That is n for one response of n unrelated samples. It is the number of groups if these are of
    one size and share their response, and n q for q uncorrelated responses of equal variance.
    Chance gains most along the direction in which Y, or its sum over each group, varies most, so
    the total sum of squares is counted in units of that direction's.
    """
    y = np.nan_to_num(y)
    largest = _largest_square(y)
    if groups.max() + 1 < len(y):
        largest = max(largest, _largest_square(group_sums(y, groups)))
    return float(len(y) * (y**2).sum() / largest)


def _largest_square(values: np.ndarray) -> float:
    """The square of the largest singular value."""
    tall = values if len(values) >= values.shape[1] else values.T
    return float(np.linalg.eigvalsh(tall.T @ tall)[-1])


def needed_q2(size: float) -> float:
    """The cumulative Q² at which ``size * log(RSS_0 / PRESS)`` reaches `BEYOND_CHANCE`."""
    return float(1 - np.exp(-BEYOND_CHANCE / size))


def fewest_as_good(press: np.ndarray, size: float) -> int:
    """The smallest h, from 1, with ``size * log(PRESS_h / smallest PRESS) <= CLEARLY_WORSE``."""
    return 1 + int(np.argmax(press <= press.min() * np.exp(CLEARLY_WORSE / size)))


def parsimonious(q2_cumulative: np.ndarray, size: float) -> int:
    """No component unless the best model beats chance; then the fewest that do about as well."""
    if q2_cumulative.max() < needed_q2(size):
        return 0
    return fewest_as_good(1 - q2_cumulative, size)


def by_best_response(q2_cumulative: np.ndarray, y: np.ndarray, groups: np.ndarray) -> int:
    """The same for one response, since a few that are well predicted are lost among many.

    ``q2_cumulative`` is component by response. The bar has Bonferroni's correction.
    """
    if y.shape[1] == 1:
        return 0
    q2_cumulative = np.nan_to_num(q2_cumulative)
    best = int(q2_cumulative.max(axis=0).argmax())
    own = q2_cumulative[:, best]
    if own.max() <= 0:
        return 0
    size = effective_size(y[:, [best]], groups) * np.isfinite(y[:, best]).mean()
    if own.max() < 1 - np.exp(-2 * chdtri(1, 0.05 / y.shape[1]) / size):
        return 0
    return fewest_as_good(1 - own, size)


def doubt_choice(
    q2_cumulative: np.ndarray, choices: dict[str, int], rule: str, p: float
) -> list[Finding]:
    """A warning if the default rule or the permutations contradict the choice of some or none."""
    supported, significant = choices["parsimonious"], p <= LEVEL
    if supported and not choices[rule]:
        return [Finding("pls_choice.too_soon", count=supported, q2=q2_cumulative[supported - 1])]
    if significant and not choices[rule] and q2_cumulative.max() > 0:
        return [Finding("pls_choice.weak_signal")]
    if choices[rule] and not supported and not significant:
        return [Finding("pls_choice.may_be_noise")]
    return []
