"""Step 2 for a block of features: each contrast's posterior, a mixture of normals (equation 17)."""

from collections.abc import Iterator

import numpy as np

from ..._design.terms import Design
from ..._shared.estimates import CHAINS, Outcome, RoiFit, Summaries, batches, stack
from ..._shared.strata import Learned, Strata, strata
from .mixture import Mixture, describe
from .quadrature import Grid, batch_size, integrate

_MOST_DRAWS = 50_000  # made at once
_MOST_PAIRS = 10  # of levels; with more, they are described only when they are asked for
_BLUR = 0.25  # of a drawn node's log variances, in their posterior sds, to fill the gaps


def posteriors(
    design: Design, fits: list[RoiFit], priors: dict[str, Learned], seeds: list, draws: int
) -> list[Outcome]:
    """The seeds, one for each feature, affect the draws and none of the estimates."""
    outcomes, size = [], min(batch_size(design), max(_MOST_DRAWS // (CHAINS * draws), 1))
    terms, contrasts = design.rows.shape[-1], design.contrasts
    if len(contrasts) > terms + _MOST_PAIRS:
        contrasts = contrasts[:terms]
    unused = iter(seeds)
    for own in batches(stack([fit.summaries for fit in fits]), size):
        prior = strata(design, own, priors)
        grid = integrate(design, own, prior)
        mixture = _mixture(grid, own)
        estimates = describe(mixture, contrasts[1:])  # the intercept is not reported
        generators = [np.random.default_rng(next(unused)) for _ in own.centre]
        coefficients, sds = _draw(prior, grid, mixture, generators, draws)
        effects = coefficients @ contrasts.T
        effects[..., 0] += own.centre[:, None, None]
        r_hat = _split_r_hat(effects[..., 1:])
        ess = np.full(r_hat.shape, CHAINS * draws)  # the draws are independent
        statistics = np.concatenate([estimates, ess[..., None], r_hat[..., None]], axis=-1)
        named = {"intercept": effects[..., 0], "log_fc": effects[..., 1:terms]} | sds
        for k in range(len(generators)):
            kept = {name: values[k].astype(np.float32) for name, values in named.items()}
            status = "ok" if np.isfinite(statistics[k]).all() else "not converged"
            outcomes.append(Outcome(status, False, statistics[k], kept))
    return outcomes


def mixtures(design: Design, summaries: Summaries, priors: dict[str, Learned]) -> Iterator[Mixture]:
    """The posterior of the formula's coefficients, for a few of the stacked features at a time."""
    for own in batches(summaries, batch_size(design)):
        grid = integrate(design, own, strata(design, own, priors))
        yield _mixture(grid, own).of(design.contrasts[: design.rows.shape[-1]])


def _mixture(grid: Grid, summaries: Summaries) -> Mixture:
    found = grid.coefficients
    covariance = found.covariance + found.sensitivity @ found.sensitivity.mT
    return Mixture(grid.weight, found.mean, covariance, summaries.scale_sd)


def _draw(
    prior: Strata, grid: Grid, mixture: Mixture, generators: list[np.random.Generator], draws: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Feature by chain by draw: the coefficients, and the sds of the random terms by name."""
    logs = np.dstack([np.log(grid.variances), grid.log_ratios])
    terms, strata_count = mixture.mean.shape[-1], len(prior.names)
    middle = grid.weight[:, None] @ logs
    blur = _BLUR * np.sqrt(grid.weight[:, None] @ (logs - middle) ** 2)
    weight = np.nan_to_num(grid.weight)  # a feature that failed is reported as not converged
    roots, parts = np.linalg.cholesky(mixture.covariance), []
    for k, rng in enumerate(generators):
        counts, scale_sd = rng.multinomial(CHAINS * draws, weight[k]), mixture.scale_sd[k]
        node = np.arange(len(counts)).repeat(counts)
        normal = rng.standard_normal((len(node), 1 + terms))
        log_factor = scale_sd * (normal[:, :1] - scale_sd / 2)
        noise = sum(roots[k, :, :, j].take(node, axis=0) * normal[:, [1 + j]] for j in range(terms))
        own = logs[k].take(node, axis=0) + blur[k] * rng.uniform(-1, 1, (len(node), logs.shape[2]))
        own[:, :strata_count] += 2 * log_factor
        coefficients = np.exp(log_factor) * (mixture.mean[k].take(node, axis=0) + noise)
        order = rng.permutation(len(node))
        parts.append((coefficients.take(order, axis=0), own.take(order, axis=0)))
    shape = len(generators), CHAINS, draws, -1
    coefficients, logs = (np.reshape(part, shape) for part in zip(*parts, strict=True))
    named = {f"{name}_sd": logs[..., k] for k, name in enumerate(prior.names)}
    for ratio, own in prior.by_ratio(logs[..., strata_count:]):
        for name, contrast in zip(ratio.names, ratio.contrasts, strict=True):
            named[name] = logs[..., ratio.stratum] + own @ contrast
    return coefficients, {name: np.exp(values / 2) for name, values in named.items()}


def _split_r_hat(draws: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's statistic on the halves of the chains, by feature and contrast."""
    half, draws = draws.shape[2] // 2, np.moveaxis(draws, -1, 1)
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=2)
    within = halves.var(axis=-1, ddof=1).mean(axis=-1)
    return np.sqrt((half - 1) / half + halves.mean(axis=-1).var(axis=-1, ddof=1) / within)


def fitted_shift(
    design: Design, summaries: Summaries, priors: dict[str, Learned], shift: np.ndarray
) -> np.ndarray:
    """The part of a shift in one feature's ROIs that the formula can fit."""
    own = stack([summaries._replace(sensitivity=shift[..., None])])
    grid = integrate(design, own, strata(design, own, priors))
    return design.rows @ (grid.weight[0] @ grid.coefficients.sensitivity[0, ..., 0])
