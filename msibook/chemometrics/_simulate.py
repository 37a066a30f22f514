"""Simulated NMR spectra, and a matched case-control study with a known mediated effect."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_count, check_fraction, check_positive
from .._core.seed import choose_seed
from ._input.tables import as_frame, numbers

_MULTIPLETS = ([1.0], [0.5, 0.5], [0.25, 0.5, 0.25])
_SPLITTING, _HALF_WIDTH = 0.012, 0.002  # ppm
_EXPOSURES = ["alcohol", "tobacco", "red_meat", "sugar", "coffee", "exercise"]
_IN_PATTERN, _IN_PATHWAY = 4, 8


@dataclass(repr=False, eq=False)
class SimulatedSpectra:
    """What :func:`simulate_spectra` returns.

    Attributes
    ----------
    spectra : DataFrame
        A row for each sample; columns from -0.1 to 4.5 ppm in steps of 0.001.
    peaks : DataFrame
        Each ``metabolite``, the ``ppm`` of its multiplet and its number of ``lines``.
    dilution : Series
        The factor by which each sample's metabolites were multiplied.
    """

    spectra: pd.DataFrame
    peaks: pd.DataFrame
    dilution: pd.Series


def simulate_spectra(
    concentrations: Any,
    *,
    noise: float = 0.02,
    dilution_sd: float = 0.0,
    shift_sd: float = 0.0,
    seed: int | None = None,
) -> SimulatedSpectra:
    """Simulate NMR spectra: a multiplet for each metabolite, and a reference singlet at 0 ppm.

    Multiplets are evenly spaced from 0.8 to 4.2 ppm, and are singlets, doublets and triplets in
    turn. Their lines are Lorentzian, 0.004 ppm wide at half height and 0.012 ppm apart.

    Parameters
    ----------
    concentrations : DataFrame or array
        A row for each sample and a column for each metabolite: the height of a singlet.
    noise : float
        The standard deviation of the noise in each bin.
    dilution_sd : float
        The standard deviation of the log of each sample's dilution factor.
    shift_sd : float
        The standard deviation, in ppm, of a shift of each whole spectrum.
    seed : int, optional

    Returns
    -------
    SimulatedSpectra

    Examples
    --------
    >>> simulate_spectra([[1, 2], [3, 4], [5, 6]], seed=0).spectra.shape
    (3, 4601)
    """
    for name, value in (("noise", noise), ("dilution_sd", dilution_sd), ("shift_sd", shift_sd)):
        if value != 0:
            check_positive(name, value)
    table = as_frame(concentrations, "concentrations")
    rng, (n, count) = np.random.default_rng(choose_seed(seed)), table.shape
    dilution, shifts = np.exp(rng.normal(0, dilution_sd, n)), rng.normal(0, shift_sd, n)
    amounts = numbers(table, "concentrations", missing=False) * dilution[:, None]
    amounts = np.column_stack([np.full(n, 10.0), amounts])
    ppm, centres = np.arange(-100, 4501) / 1000, np.linspace(0.8, 4.2, count).round(3)
    # Drawn on a finer axis, so that shifting by interpolation keeps the lines' shape.
    fine = np.arange(-1000, 45001) / 10000 if shift_sd else ppm
    patterns = [_MULTIPLETS[j % 3] for j in range(count)]
    shapes = np.zeros((count + 1, len(fine)))
    for shape, centre, lines in zip(shapes, [0, *centres], [[1.0], *patterns], strict=True):
        for k, height in enumerate(lines):
            position = centre + (k - (len(lines) - 1) / 2) * _SPLITTING
            shape += height / (1 + ((fine - position) / _HALF_WIDTH) ** 2)
    values = rng.normal(0, noise, (n, len(ppm)))
    for row, amount, shift in zip(values, amounts, shifts, strict=True):
        row += np.interp(ppm - shift, fine, amount @ shapes)
    return SimulatedSpectra(
        spectra=pd.DataFrame(values, table.index, pd.Index(ppm, name="ppm")),
        peaks=pd.DataFrame(
            {"metabolite": table.columns, "ppm": centres, "lines": list(map(len, patterns))}
        ),
        dilution=pd.Series(dilution, table.index, name="dilution"),
    )


@dataclass(repr=False, eq=False)
class SimulatedCohort:
    """What :func:`simulate_cohort` returns. Every table has the same sample ids.

    Attributes
    ----------
    exposures : DataFrame
        Six habits in arbitrary units; the first four form the harmful pattern.
    metabolites : DataFrame
        Concentrations; the first eight form the pathway, six rising and two falling.
    outcome, strata : Series
    confounders : DataFrame
        ``age``, ``sex`` and ``batch``, which are matched, and ``deprivation``, which is not.
    scores : DataFrame
        The true pattern ``x`` and pathway ``y``.
    truth : dict
        The true ``direct``, ``indirect`` and ``total`` odds ratios as ``x`` rises from 0 to 1.
    """

    exposures: pd.DataFrame
    metabolites: pd.DataFrame
    outcome: pd.Series
    strata: pd.Series
    confounders: pd.DataFrame
    scores: pd.DataFrame
    truth: dict[str, float]
    _spectra_seed: int

    @cached_property
    def spectra(self) -> pd.DataFrame:
        """The metabolites as NMR spectra, by :func:`simulate_spectra`."""
        return simulate_spectra(self.metabolites, seed=self._spectra_seed).spectra


def simulate_cohort(
    n_sets: int = 300,
    *,
    controls: int = 1,
    n_metabolites: int = 24,
    link: float = 0.5,
    direct_effect: float = 0.3,
    mediator_effect: float = 0.6,
    interaction_effect: float = 0.0,
    seed: int | None = None,
) -> SimulatedCohort:
    r"""Simulate a matched case-control study of a rare disease, with a known mediated effect.

    Given the confounders, a pattern of exposures :math:`x` and a metabolic pathway :math:`y` are
    standard normal in the population, with correlation :math:`\beta_1`. Risk is proportional to
    :math:`\exp(\theta_1 x + \theta_2 y + \theta_3 x y)`, and rises with deprivation. Without
    interaction, the indirect log odds ratio is :math:`\beta_1 \theta_2`.

    Parameters
    ----------
    n_sets : int
        Matched sets, each with one case.
    controls : int
        Controls in each set.
    n_metabolites : int
        At least 8.
    link : float
        :math:`\beta_1`, from 0 to below 1.
    direct_effect, mediator_effect, interaction_effect : float
        :math:`\theta_1`, :math:`\theta_2` and :math:`\theta_3`.
    seed : int, optional

    Returns
    -------
    SimulatedCohort

    Examples
    --------
    >>> cohort = simulate_cohort(50, controls=2, seed=0)
    >>> cohort.metabolites.shape, round(cohort.truth["indirect"], 2)
    ((150, 24), 1.35)
    """
    check_count("n_sets", n_sets, 2, most=10_000_000)
    check_count("controls", controls, most=10_000)
    check_count("n_metabolites", n_metabolites, _IN_PATHWAY, most=1_000_000)
    check_fraction("link", link)
    if not (link < 1 and -1 / (1 - link) < interaction_effect < 1 / (1 + link)):
        raise InputError.of("simulated_cohort.infinite_risk")
    rng, size = np.random.default_rng(choose_seed(seed)), controls + 1
    sets, n = np.repeat(np.arange(n_sets), size), n_sets * size
    case = np.arange(n) % size == 0

    # Cases are the population weighted by risk, and a normal weighted so is still normal.
    population = np.array([[1, link], [link, 1]])
    among_cases = np.linalg.inv(np.linalg.inv(population) - interaction_effect * (1 - np.eye(2)))
    draws = rng.normal(size=(n, 2))
    scores = draws @ np.linalg.cholesky(population).T
    scores[case] = draws[case] @ np.linalg.cholesky(among_cases).T
    scores[case] += among_cases @ [direct_effect, mediator_effect]

    age, male = rng.integers(40, 71, n_sets)[sets], rng.integers(2, size=n_sets)[sets]
    batch, deprivation = rng.integers(3, size=n_sets)[sets], rng.normal(size=n) + 0.4 * case
    background = (0.03 * (age - 55) + 0.4 * male + 0.4 * deprivation)[:, None]
    habits = _block(scores[:, 0], background, _IN_PATTERN, len(_EXPOSURES), rng)
    levels = _block(scores[:, 1], background, _IN_PATHWAY, n_metabolites, rng)
    levels[:, _IN_PATHWAY - 2 : _IN_PATHWAY] *= -1
    levels += 10 + rng.normal(0, 0.5, (3, n_metabolites))[batch]

    sigma2 = 1 - link**2
    direct = direct_effect + interaction_effect * sigma2 * (
        mediator_effect + interaction_effect / 2
    )
    indirect = (mediator_effect + interaction_effect) * link
    logs = {"direct": direct, "indirect": indirect, "total": direct + indirect}
    ids = pd.Index([f"P{i + 1:04d}" for i in range(n)], name="sample")
    confounders = {
        "age": age,
        "sex": np.where(male, "male", "female"),
        "batch": np.array(["A", "B", "C"])[batch],
        "deprivation": deprivation,
    }
    return SimulatedCohort(
        exposures=pd.DataFrame(habits, ids, _EXPOSURES),
        metabolites=pd.DataFrame(levels, ids, [f"m{j + 1:02d}" for j in range(n_metabolites)]),
        outcome=pd.Series(case.astype(int), ids, name="case"),
        strata=pd.Series(sets + 1, ids, name="set"),
        confounders=pd.DataFrame(confounders, ids),
        scores=pd.DataFrame(scores, ids, ["x", "y"]),
        truth={name: float(np.exp(value)) for name, value in logs.items()},
        _spectra_seed=int(rng.integers(2**32)),
    )


def _block(
    score: np.ndarray, background: np.ndarray, inside: int, width: int, rng: np.random.Generator
) -> np.ndarray:
    """Noisy columns, of which the first ``inside`` average to the score plus the background."""
    values = rng.normal(size=(len(score), width))
    own = values[:, :inside]
    own += score[:, None] + background - own.mean(axis=1, keepdims=True)
    return values
