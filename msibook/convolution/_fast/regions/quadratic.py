"""Quadratic approximations to log densities, from which unknowns are integrated out in turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Gauss and Hermite's three-point rule, for an average over a standard normal variable.
NORMAL_POINTS, NORMAL_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A matrix times a vector, for stacks of both."""
    return np.einsum("...ij,...j->...i", matrix, vector)


def outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...j->...ij", first, second)


def diagonal(matrix: np.ndarray) -> np.ndarray:
    """A view, which can be assigned to."""
    return np.einsum("...ii->...i", matrix)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """For a stack of the smallest matrices, the formula is many times faster than LAPACK."""
    if matrix.shape[-1] == 1:
        return 1 / matrix
    if matrix.shape[-1] == 2:
        a, b, c, d = (matrix[..., i, j] for i in (0, 1) for j in (0, 1))
        return np.stack([d, -b, -c, a], -1).reshape(matrix.shape) / (a * d - b * c)[..., None, None]
    return np.linalg.inv(matrix)


class Conditional(NamedTuple):
    """The normal distribution of a step in some unknowns, given the step in the rest."""

    covariance: np.ndarray
    gain: np.ndarray
    step_alone: np.ndarray

    def step(self, rest: np.ndarray) -> np.ndarray:
        return self.step_alone - times(self.gain, rest)


class Quadratic(NamedTuple):
    """``gradient @ step - step @ curvature @ step / 2``, for stacks of problems."""

    gradient: np.ndarray
    curvature: np.ndarray

    def eliminate(self, count: int) -> tuple[Conditional, Quadratic]:
        """Integrate out the first unknowns, by the Schur complement (equation 9)."""
        cross = self.curvature[..., :count, count:]
        covariance = inverse(self.curvature[..., :count, :count])
        gain, step = covariance @ cross, times(covariance, self.gradient[..., :count])
        rest = Quadratic(
            self.gradient[..., count:] - times(cross.mT, step),
            self.curvature[..., count:, count:] - cross.mT @ gain,
        )
        return Conditional(covariance, gain, step), rest

    def substitute(self, matrix: np.ndarray) -> Quadratic:
        """The same function of new unknowns, where the old ones are ``matrix @ new``."""
        return Quadratic(self.gradient @ matrix, matrix.T @ self.curvature @ matrix)

    def total(self, matrices: np.ndarray) -> Quadratic:
        """The sum over the last axis of problems, each with its own matrix to `substitute`."""
        flat = matrices.reshape(-1, matrices.shape[-1])
        curvature = (self.curvature @ matrices).reshape(-1, *flat.shape)
        return Quadratic(self.gradient.reshape(-1, len(flat)) @ flat, flat.T @ curvature)

    def add_prior(self, where: int | slice, deviation: np.ndarray, sd: np.ndarray | float) -> None:
        """Add a normal prior, for unknowns that are now ``deviation`` from its mean."""
        self.gradient[..., where] -= deviation / sd**2
        diagonal(self.curvature)[..., where] += 1 / sd**2
