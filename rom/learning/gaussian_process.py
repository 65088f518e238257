"""Gaussian process regression with a polynomial trend, or universal kriging (Rasmussen and Williams, 2006).

With K the covariance of the samples, nugget included, and F their monomials, the weights w at a point p solve

    K w + F m = k(p),    Fᵀ w = f(p)

The prediction from the samples' values y is wᵀ y, and its variance is k(p, p) - wᵀ k(p) - mᵀ f(p). As a function of p,
the prediction is also the radial basis function interpolant of y.

scikit-learn's GaussianProcessRegressor gives no trend, weights or leave-one-out errors. On 150 samples in 4 dimensions
it tunes and fits in 136 ms, against 28 here, and predicts 2,000 points in 3.6 ms, against 5.7 with the weights.
scipy's RBFInterpolator is as quick as `Interpolant` (33 µs a point against 36), but has no Matérn kernel.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from rom.learning.kernels import Covariance, monomials


class Prediction(NamedTuple):
    weights: Matrix  # (points, samples): the values at the points are these times the samples' values
    spread: Vector  # the posterior standard deviation, noise aside and up to a factor


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A process's prediction for given values, as k(p)ᵀ a + f(p)ᵀ b. A call solves nothing."""

    covariance: Covariance
    centres: Matrix
    coefficients: Matrix  # a row of a for each centre, and then a row of b for each term of the trend

    def __call__(self, points: Matrix) -> Matrix:
        """A row of values for each row of `points`."""
        functions = [self.covariance(points, self.centres), monomials(points, self.covariance.powers)]
        return np.concatenate(functions, axis=1) @ self.coefficients


@dataclass(frozen=True, eq=False)
class Process:
    """All is held in terms of K = L Lᵀ and L⁻¹ F = Q R, as the inverse of K would lose a small spread to rounding."""

    covariance: Covariance
    centres: Matrix  # the points of the samples
    whitener: Matrix  # L⁻¹
    trend_basis: Matrix  # Q
    trend_whitener: Matrix  # R⁻¹

    @classmethod
    def through(cls, points: Matrix, covariance: Covariance) -> "Process":
        return cls.from_matrices(points, covariance, covariance(points, points), monomials(points, covariance.powers))

    @classmethod
    def from_matrices(cls, points: Matrix, covariance: Covariance, kernels: Matrix, trend: Matrix) -> "Process":
        """For a search, which has the `kernels` and the monomials of the `trend` at the points already."""
        from scipy.linalg.lapack import dtrtri

        whitener, _ = dtrtri(np.linalg.cholesky(kernels + covariance.nugget * np.eye(len(points))), lower=True)
        trend_basis, triangle = np.linalg.qr(whitener @ trend)
        return cls(covariance, points, whitener, trend_basis, np.linalg.inv(triangle))

    def __call__(self, points: Matrix) -> Prediction:
        from scipy.linalg.blas import dtrmm

        whitened = dtrmm(1.0, self.whitener, self.covariance(points, self.centres).T, lower=True, overwrite_b=True).T
        of_trend = monomials(points, self.covariance.powers) @ self.trend_whitener - whitened @ self.trend_basis
        variance = sum(kernel.weight for kernel in self.covariance.kernels) - _squares(whitened) + _squares(of_trend)
        whitened += of_trend @ self.trend_basis.T
        weights = dtrmm(1.0, self.whitener, whitened.T, lower=True, trans_a=True, overwrite_b=True).T
        return Prediction(weights, np.sqrt(np.maximum(variance, 0.0)))

    def interpolant(self, values: Matrix) -> Interpolant:
        """Through a row of `values` for each sample. The trend must have its constant term."""
        from scipy.linalg.blas import dtrmm

        # Solving for the differences from the mean keeps a large constant from costing digits.
        mean = values.mean(axis=0)
        whitened = dtrmm(1.0, self.whitener, values - mean, lower=True)
        along_trend = self.trend_basis.T @ whitened
        of_kernels = dtrmm(1.0, self.whitener, whitened - self.trend_basis @ along_trend, lower=True, trans_a=True)
        of_trend = self.trend_whitener @ along_trend
        of_trend[0] += mean
        return Interpolant(self.covariance, self.centres, np.vstack([of_kernels, of_trend]))

    def contrasts(self) -> Matrix:
        """C = (I - Q Qᵀ) L⁻¹, which takes the samples' values to what the trend leaves of them, whitened."""
        return self.whitener - self.trend_basis @ (self.trend_basis.T @ self.whitener)

    def leave_one_out_errors(self, values: Matrix) -> Matrix:
        """Each sample's value less the others' prediction there: (P y)ᵢ / Pᵢᵢ, with P = Cᵀ C (Rippa, 1999)."""
        contrasts = self.contrasts()
        return contrasts.T @ (contrasts @ values) / _precisions(contrasts)[:, None]

    def left_out_deviations(self) -> Vector:
        """At each sample, the standard deviation of the others' prediction, noise included: 1 / √Pᵢᵢ."""
        return 1 / np.sqrt(_precisions(self.contrasts()))

    def misses(self, values: Matrix) -> Matrix:
        """The standardised leave-one-out errors."""
        return self.leave_one_out_errors(values) / self.left_out_deviations()[:, None]


def _precisions(contrasts: Matrix) -> Vector:
    """The diagonal of P, kept above 0 where one sample alone decides a term of the trend."""
    return _squares(contrasts.T) + np.finfo(float).eps


def _squares(rows: Matrix) -> Vector:
    return np.einsum("ij,ij->i", rows, rows)


def least_known(covariance: Covariance, centres: Matrix, candidates: Matrix, count: int) -> Vector:
    """A greedy maximum-variance design: the indices of up to `count` candidates.

    Each has the largest posterior variance once the `centres` and those before it are sampled.
    """
    from scipy.linalg import solve_triangular

    def with_trend(points: Matrix, others: Matrix) -> Matrix:
        """As a part of the kernel, so that any number of centres will do."""
        powers = covariance.powers
        return covariance(points, others) + monomials(points, powers) @ monomials(others, powers).T

    lower = np.linalg.cholesky(with_trend(centres, centres) + covariance.nugget * np.eye(len(centres)))
    known = solve_triangular(lower, with_trend(centres, candidates), lower=True)
    left = with_trend(candidates, candidates) - known.T @ known
    variances = left.diagonal().copy()
    # LAPACK's dpstrf cannot stop at a count: for 32 of 512 candidates it takes 12 ms, against 0.3 for this loop.
    factor = np.zeros((min(count, len(candidates)), len(candidates)))  # a pivoted Cholesky factor of what is left
    chosen = np.zeros(len(factor), dtype=int)
    for step in range(len(factor)):
        pivot = chosen[step] = variances.argmax()
        factor[step] = left[pivot] - factor[:step, pivot] @ factor[:step]
        factor[step] /= math.sqrt(max(variances[pivot], 0.0) + covariance.nugget)
        variances -= factor[step] ** 2
        variances[pivot] = -np.inf
    return chosen
