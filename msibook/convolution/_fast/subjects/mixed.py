"""The mixed model over ROIs, with its random effects integrated out one stratum at a time.

Everything is normal, given the variances. The model's columns are the design, the ROIs' estimates
and their sensitivities, and all that is needed of them is their weighted cross products.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._design.terms import Design, Term
from ..._shared.estimates import Summaries
from ..._shared.priors import COEFFICIENT_SD
from ..regions.quadratic import diagonal, inverse, outer

_LARGEST_VARIANCE = 1e6  # nodes beyond it have no weight, and would magnify rounding errors


class Coefficients(NamedTuple):
    """Their normal posterior (equation 15). Arrays are feature by node."""

    mean: np.ndarray
    covariance: np.ndarray
    sensitivity: np.ndarray  # of the mean, as in `Summaries`
    log_likelihood: np.ndarray  # of the node's variances


class _Evidence(NamedTuple):
    """What is known of the units of one stratum. A slot is a way in which effects move a unit."""

    unit: np.ndarray  # of each ROI
    slots: list[int]
    # Unit by slot by (slots, columns) by feature by node: their weighted cross products.
    # NumPy is fastest with the long axes last.
    own: np.ndarray
    products: np.ndarray  # feature by node: those of the columns, over all units
    log_determinant: np.ndarray


def solve(design: Design, summaries: Summaries, variances: list[np.ndarray]) -> Coefficients:
    """``variances`` has an array for each random term: feature by node by unit, or by 1."""
    products, log_determinant = _cross_products(design, summaries, variances)
    terms = design.rows.shape[-1]
    precision = products[..., :terms, :terms] + np.eye(terms) / COEFFICIENT_SD**2
    covariance = inverse(precision)
    solved = covariance @ products[..., :terms, terms:]
    mean = solved[..., 0]
    squares = products[..., terms, terms] - np.vecdot(mean, products[..., :terms, terms])
    log_likelihood = -(log_determinant + _log_determinant(precision) + squares) / 2
    return Coefficients(mean, covariance, solved[..., 1:], log_likelihood)


def _log_determinant(matrix: np.ndarray) -> np.ndarray:
    if matrix.shape[-1] == 2:  # as in `inverse`
        return np.log(np.abs(matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] ** 2))
    return np.linalg.slogdet(matrix)[1]


def _cross_products(
    design: Design, summaries: Summaries, variances: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the columns, and the log determinant of the estimates' covariance."""
    limited = (np.minimum(variance, _LARGEST_VARIANCE) for variance in variances)
    chain = sorted(zip(design.random, limited, strict=True), key=lambda pair: -pair[0].count)
    # A term that cuts across all the subjects joins the columns, and is integrated out last.
    crossed = chain.pop() if chain[-1][0].count == 1 else None
    loadings, slots = _slots([term for term, _ in chain])
    fixed = design.rows if crossed is None else np.dstack([crossed[0].loadings, design.rows])
    found = _of_rois(summaries, loadings, fixed)
    for k, (term, variance) in enumerate(chain):
        found = _pool(found, term.unit)
        for slot in slots[k]:
            again = any(slot in later for later in slots[k + 1 :])
            found = _integrate_out(found, slot, variance, again)
    if crossed is None:
        return found.products, found.log_determinant
    return _without_first(found, crossed[0].loadings.shape[-1], crossed[1])


def _slots(terms: list[Term]) -> tuple[np.ndarray, list[list[int]]]:
    """The distinct loadings, and which each term has. Most terms share the ROI's level."""
    every = np.dstack([term.loadings for term in terms])
    distinct: dict[bytes, int] = {}
    slot = [distinct.setdefault(own.tobytes(), len(distinct)) for own in every.T]
    ends = np.cumsum([term.loadings.shape[-1] for term in terms])[:-1]
    first = np.unique(slot, return_index=True)[1]
    return every[..., first], [own.tolist() for own in np.split(np.array(slot), ends)]


def _of_rois(summaries: Summaries, loadings: np.ndarray, fixed: np.ndarray) -> _Evidence:
    features, rois, _ = summaries.estimate.shape
    count, shared = loadings.shape[-1], np.dstack([loadings, fixed])
    shared = np.broadcast_to(shared, (features, *shared.shape))
    columns = np.concatenate([shared, summaries.estimate[..., None], summaries.sensitivity], -1)
    weighted = summaries.precision @ columns
    own = np.ascontiguousarray(np.moveaxis(loadings.mT @ weighted, 0, -1))[..., None]
    shape = features, 1, -1, columns.shape[-1] - count
    products = columns[..., count:].reshape(shape).mT @ weighted[..., count:].reshape(shape)
    return _Evidence(np.arange(rois), list(range(count)), own, products, np.zeros((features, 1)))


def _pool(found: _Evidence, unit: np.ndarray) -> _Evidence:
    """Move up a stratum: a unit's evidence is the sum of that of the units within it."""
    if np.array_equal(unit, found.unit):
        return found
    parent = unit[np.unique(found.unit, return_index=True)[1]]
    member = sparse.csr_array((np.ones(len(parent)), (parent, np.arange(len(parent)))))
    own = member @ found.own.reshape(len(parent), -1)
    return found._replace(unit=unit, own=own.reshape(len(own), *found.own.shape[1:]))


def _integrate_out(found: _Evidence, slot: int, variance: np.ndarray, again: bool) -> _Evidence:
    """Give each unit a random effect (equation 14). ``again`` keeps its slot for a later one."""
    k, count = found.slots.index(slot), len(found.slots)
    variance, row = np.moveaxis(variance, -1, 0), found.own[:, k]
    widening = 1 + variance * row[:, k]
    gain = variance / widening
    kept = [j for j in range(count) if again or j != k]
    rest = row if again else np.delete(row, k, axis=1)
    own = np.empty((len(row), len(kept), rest.shape[1], *gain.shape[1:]))
    for place, j in enumerate(kept):
        if j == k:  # the same as below, without subtracting numbers that may be nearly equal
            np.divide(row, widening[:, None], out=own[:, place])
        else:
            before = found.own[:, j] if again else np.delete(found.own[:, j], k, axis=1)
            np.subtract(before, (gain * row[:, j])[:, None] * rest, out=own[:, place])
    return _Evidence(
        unit=found.unit,
        slots=[found.slots[j] for j in kept],
        own=own,
        products=found.products - _weighted_squares(row[:, count:], gain),
        log_determinant=found.log_determinant + np.log(widening).sum(axis=0),
    )


def _weighted_squares(row: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Feature by node: the sum over the units of the weight times a row's outer product."""
    units, size, features, nodes = row.shape
    row, weight = np.ascontiguousarray(row.transpose(2, 3, 0, 1)), weight.transpose(1, 2, 0)
    if nodes > 1:
        return (weight[..., None] * row).mT @ row
    squares = outer(row, row).reshape(features, units, -1)  # every node has the same rows
    return (np.ascontiguousarray(weight) @ squares).reshape(features, -1, size, size)


def _without_first(
    found: _Evidence, count: int, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate out the random effects of the first columns (equation 9)."""
    widened = found.products[..., :count, :count] * variance[..., None]
    diagonal(widened)[...] += 1
    cross = found.products[..., :count, count:]
    lost = variance[..., None] * cross.mT @ np.linalg.solve(widened, cross)
    log_determinant = found.log_determinant + np.linalg.slogdet(widened)[1]
    return found.products[..., count:, count:] - lost, log_determinant
