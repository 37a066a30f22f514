"""The hierarchical variant's prior on the variances of its random terms.

Each is stated for a stratum's total variance: its own, plus what it inherits from below. Flat in
the log of that total, it gives the t-test's answer in a balanced design. A scan replaces the flat
part by a distribution learned from all its features (equations 12 and 13). Where a factor's effect
is tested, each of its levels multiplies the stratum's variance by a ratio (equation 13a).
"""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..._core.stats import row_medians
from .._design.terms import Design, Term, between_units
from .estimates import Summaries, level_variances

SD_SCALE = 2.5  # of the half-t with 3 df that keeps the prior of each sd proper
# A variance cannot be negative, so subjects that differ little put a ceiling on the ROI variance.
# Left alone, that gives 9% false positives in five pairs. A factor 1 + weight * share**power,
# in the share of its total that a stratum inherits, says that such subjects are no surprise.
ALIKE_WEIGHT, ALIKE_POWER = 16.0, 8
HEAVY_DF = 1.0  # of the part of a learned prior that is left to unusual features
# The sd of a level's log variance, with nothing learned. The first comes close to Welch's test.
# Two groups of one size need less: their standard error is the same whatever the ratio.
RATIO_SD, _BALANCED_RATIO_SD = 2.5, 0.75


@dataclass(frozen=True)
class Learned:
    """A scaled inverse chi-square prior, mixed with others for features that it does not fit."""

    trend: list[float]  # of the log scale on the features' `predictors`
    df: float
    unusual: float  # the weight of a part with heavy tails
    wider: float  # the log of its scale over the usual one
    limits: list[list[float]]  # of the predictors seen; the trend is not extrapolated
    alike: bool = False  # whether ALIKE_WEIGHT applies too; a learned prior has no need of it
    others: list[list[float]] = field(default_factory=list)  # further `parts`
    ratios: dict[str, list[list[float]]] = field(default_factory=dict)  # by factor, as in `Ratio`

    @property
    def parts(self) -> np.ndarray:
        """A row for each: its weight, the log of its scale over the usual one, and its df."""
        usual = 1 - self.unusual - sum(weight for weight, _, _ in self.others)
        return np.array([[usual, 0, self.df], [self.unusual, self.wider, HEAVY_DF], *self.others])


class Ratio(NamedTuple):
    """In one stratum, the log variances of a factor's levels differ by ``contrasts @ r``."""

    stratum: int
    factor: str
    code: np.ndarray  # the level of each of the stratum's units
    contrasts: np.ndarray  # level by axis
    prior: np.ndarray  # of r, a mixture of normals: a row of weight, sd and centre for each
    names: list[str]  # of each level's sd, in a posterior


@dataclass(frozen=True)
class Strata:
    """The priors of a feature's variances; a total is ``floor + inherit @ sd**2``.

    For stacked features, ``floor`` and ``log_scale`` have a first axis of features.
    """

    names: list[str]
    floor: np.ndarray
    inherit: np.ndarray
    alike: np.ndarray  # ALIKE_WEIGHT for a stratum in which no effect is tested, and otherwise 0
    log_scale: np.ndarray  # of a learned prior's usual part
    learned: dict[int, np.ndarray]  # its parts, for the strata that have one
    ratios: list[Ratio]

    def totals(self, variances: np.ndarray) -> np.ndarray:
        """Feature by node by stratum, as the variances are."""
        return self.floor[:, None] + variances @ self.inherit.T

    def by_ratio(self, log_ratios: np.ndarray) -> list[tuple[Ratio, np.ndarray]]:
        """Each ratio, with its own axes of an array whose last dimension holds them all."""
        ends = np.cumsum([ratio.contrasts.shape[1] for ratio in self.ratios], dtype=int)
        return list(zip(self.ratios, np.split(log_ratios, ends, axis=-1), strict=False))


def strata(design: Design, summaries: Summaries, learned: dict[str, Learned]) -> Strata:
    """A stratum that is not among the ``learned`` has the flat prior."""
    terms, inherit = design.random, design.analysis.inherit.copy()
    names, variances = [term.name for term in terms], level_variances(summaries)
    floor = _typical(variances[..., :1], summaries)[..., None] * inherit[:, 0]
    if names[-1] == "slope":
        share = np.mean(1 / np.bincount(design.slope_unit))  # what a unit's mean keeps
        floor[..., -1] = _typical(variances[..., 1:], summaries) * share
    priors = {k: learned[name] for k, name in enumerate(names) if name in learned}
    log_scale = np.zeros(floor.shape)
    for k, prior in priors.items():
        least, most = prior.limits
        own = predictors(summaries, floor[..., k])[..., : len(prior.trend)]
        log_scale[..., k] = np.clip(own, least, most) @ prior.trend
    for low, high in itertools.combinations(priors, 2):
        # A total inherits the usual variance from below, not this feature's. Otherwise a large
        # ROI variance would count as unusual twice, and be shrunk far too much.
        usual = np.maximum(np.exp(log_scale[..., low]) - floor[..., low], 0)
        floor[..., high] += inherit[high, low] * usual
        inherit[high, low] = 0
    ratios = [
        _ratio(design, k, factor, priors[k].ratios if k in priors else {})
        for k, name in enumerate(names)
        for factor in sorted(design.classes.get(name, {}))
    ]
    alike = ALIKE_WEIGHT * np.array([_tests_nothing(design, term) for term in terms])
    alike *= [name not in learned or learned[name].alike for name in names]
    parts = {k: prior.parts for k, prior in priors.items()}
    return Strata(names, floor, inherit, alike, log_scale, parts, ratios)


def predictors(summaries: Summaries, floor: np.ndarray) -> np.ndarray:
    """A feature that varies much within ROIs tends to vary much between them.

    The floor matters only once it is a good part of the total, so its trend may bend. The square
    is divided to make it about as large as the rest.
    """
    log_floor, log_pixel = np.log(floor), np.log(summaries.pixel_variance)
    return np.stack([np.ones(floor.shape), log_pixel, log_floor, log_floor**2 / 10], axis=-1)


def log_inverse_chi_square(log_ratio: np.ndarray, df: float | np.ndarray) -> np.ndarray:
    """The log density of a log variance; ``log_ratio`` is the log of the scale over it."""
    constant = df / 2 * np.log(df / 2) - special.gammaln(df / 2)
    return constant + df * (log_ratio - np.exp(log_ratio)) / 2


def _ratio(design: Design, stratum: int, factor: str, learned: dict[str, list]) -> Ratio:
    term, levels = design.random[stratum], design.coding.levels[factor]
    code = design.classes[term.name][factor][np.unique(term.unit, return_index=True)[1]]
    # Orthonormal, so that no level is special; and by name, so that the reference moves no node.
    contrasts = linalg.helmert(len(levels)).T[np.argsort(np.argsort(levels))]
    # The stratum's own variance is nearly the largest level's, which tells most about it.
    units = np.bincount(code)
    contrasts = contrasts - np.average(contrasts, axis=0, weights=units**2)
    sd = _BALANCED_RATIO_SD if len(units) == 2 and units[0] == units[1] else RATIO_SD
    wide = np.r_[1, sd, np.zeros(len(levels) - 1)][None]
    names = [f"{term.name}_sd_{factor}_{level}" for level in levels]
    return Ratio(stratum, factor, code, contrasts, np.array(learned.get(factor, wide)), names)


def _tests_nothing(design: Design, term: Term) -> bool:
    """Whether every effect is measured within the units of a stratum above the ROIs."""
    unit = design.above.get(term.name)
    if term.name == "slide" and design.slides is not None:
        unit = np.unique(design.slides.argmax(axis=1), return_inverse=True)[1]
    return unit is not None and between_units(design.rows, unit) == 1


def _typical(variances: np.ndarray, summaries: Summaries) -> np.ndarray:
    """The median over the ROIs, or if none has an estimate, the variance of one pixel."""
    middle = row_medians(variances.reshape(*variances.shape[:-2], -1))
    return np.where(np.isnan(middle), summaries.pixel_variance, middle)
