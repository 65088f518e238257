"""Regression as a Gaussian process: how unsure it is at each point, and where to sample next.

Its form comes from the likelihood, whose gradient is known, and it allows for noise in the samples. The kernel is a
Gaussian along the axes of the values' slopes. With enough samples, a second one along the coordinates themselves takes
what is rough in only some of them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from rom.learning.regression import monomials, powers_up_to

# First guesses, for points that fill the unit cube.
_INVERSE_LENGTH = 0.7
_WEAK_AXIS_POWER = 0.3  # an axis's inverse length falls with this power of the slope along it
_LEAST_INVERSE_LENGTH = math.exp(-2.0)  # well inside the bounds below, so that the search can move it either way
_ROUGH_INVERSE_LENGTH = 2.0
_ROUGH_WEIGHT = 2e-3
_NUGGET = 1e-6

_LOG_BOUNDS = (-4.0, 3.5)  # of the inverse lengths
_LOG_WEIGHT_BOUNDS = (-20.0, 2.0)
_LOG_NUGGET_BOUNDS = (-21.0, 0.0)  # below, the kernel's matrix is singular to rounding
_SAMPLES_A_TERM = 2  # a trend may use up half of the samples
_LEAST_CONDITION = 1e-4  # points that lie on a curve, or take two values only, leave some terms of a trend open
_SAMPLES_A_ROUGH_SCALE = 16  # with fewer, the second kernel gained nothing
_MOST_TUNING_SAMPLES = 400  # the search costs their cube
_MOST_SEARCH_STEPS = 16  # twice as many changed no error by a tenth


class Kernel(NamedTuple):
    """A Gaussian of the distance between two points, with a length scale along each of its axes."""

    weight: float
    axes: Matrix  # orthonormal, one a column
    inverse_lengths: Vector

    def __call__(self, points: Matrix, centres: Matrix) -> Matrix:
        from scipy.spatial.distance import cdist

        scaling = self.axes * self.inverse_lengths * math.sqrt(0.5)
        exponents = cdist(points @ scaling, centres @ scaling, "sqeuclidean")
        return np.exp(np.subtract(math.log(self.weight), exponents, out=exponents), out=exponents)


@dataclass(frozen=True, eq=False)
class Covariance:
    kernels: tuple[Kernel, ...]
    nugget: float  # the variance of a sample's noise
    powers: Matrix  # of the trend: (terms, coordinates)

    def __call__(self, points: Matrix, centres: Matrix) -> Matrix:
        first, *others = self.kernels
        found = first(points, centres)
        for kernel in others:
            found += kernel(points, centres)
        return found

    @classmethod
    def usual(cls, dimensions: int) -> "Covariance":
        """Before there are any values."""
        kernel = Kernel(1.0, np.eye(dimensions), np.full(dimensions, _INVERSE_LENGTH))
        return cls((kernel,), _NUGGET, powers_up_to(dimensions, degree=1))


class Prediction(NamedTuple):
    weights: Matrix  # (points, samples): the values at the points are these times the samples' values
    spread: Vector  # how unsure each is, noise aside and up to a factor: it grows away from the samples


@dataclass(frozen=True, eq=False)
class Process:
    """All is held in terms of the kernel's Cholesky factor, as its inverse would lose a small spread to rounding."""

    covariance: Covariance
    centres: Matrix
    factors: "_Factors"

    @classmethod
    def through(cls, points: Matrix, covariance: Covariance) -> "Process":
        trend = monomials(points, covariance.powers)
        return cls(covariance, points, _factorise(covariance(points, points), covariance.nugget, trend))

    def __call__(self, points: Matrix) -> Prediction:
        from scipy.linalg.blas import dtrmm

        whitener, basis, trend_whitener = self.factors
        whitened = dtrmm(1.0, whitener, self.covariance(points, self.centres).T, lower=True, overwrite_b=True).T
        of_trend = monomials(points, self.covariance.powers) @ trend_whitener - whitened @ basis
        variance = sum(kernel.weight for kernel in self.covariance.kernels) - _squares(whitened) + _squares(of_trend)
        whitened += of_trend @ basis.T
        weights = dtrmm(1.0, whitener, whitened.T, lower=True, trans_a=True, overwrite_b=True).T
        return Prediction(weights, np.sqrt(np.maximum(variance, 0.0)))

    def misses(self, values: Matrix) -> Matrix:
        """The standardised leave-one-out errors: at each sample, that of the others' process over its deviation."""
        beyond = self.factors.beyond_trend()
        return beyond.T @ (beyond @ values) * self.left_out_deviations()[:, None]

    def left_out_deviations(self) -> Vector:
        """At each sample, that of the others' process."""
        return 1 / np.sqrt(_squares(self.factors.beyond_trend().T) + np.finfo(float).eps)


class _Factors(NamedTuple):
    whitener: Matrix  # the inverse of the kernel's Cholesky factor
    basis: Matrix  # of the whitened trend, orthonormal
    trend_whitener: Matrix  # takes the trend's terms to that basis

    def beyond_trend(self) -> Matrix:
        return self.whitener - self.basis @ (self.basis.T @ self.whitener)


def _factorise(kernels: Matrix, nugget: float, trend: Matrix) -> _Factors:
    from scipy.linalg.lapack import dtrtri

    whitener, _ = dtrtri(np.linalg.cholesky(kernels + nugget * np.eye(len(kernels))), lower=True)
    basis, triangle = np.linalg.qr(whitener @ trend)
    return _Factors(whitener, basis, np.linalg.inv(triangle))


def _squares(rows: Matrix) -> Vector:
    return np.einsum("ij,ij->i", rows, rows)


def likeliest_covariance(points: Matrix, values: Matrix) -> Covariance:
    """The one that best explains the rows of `values` at the rows of `points`."""
    from scipy.optimize import minimize

    samples, dimensions = points.shape
    powers = _richest_trend(points)
    variation = values - values.mean(axis=0)
    if not variation.any():
        return Covariance(Covariance.usual(dimensions).kernels, _NUGGET, powers)
    variation /= np.abs(variation).max()
    guesses = [_along_slopes(points, variation)]
    if samples >= _SAMPLES_A_ROUGH_SCALE * dimensions:
        guesses.append(Kernel(_ROUGH_WEIGHT, np.eye(dimensions), np.full(dimensions, _ROUGH_INVERSE_LENGTH)))

    def covariance_of(logs: Vector) -> Covariance:
        """`logs` holds those of each kernel's weight and inverse lengths, and last that of the nugget."""
        of_kernels = np.exp(logs[:-1]).reshape(len(guesses), -1)
        kernels = []
        for guess, (weight, *inverse_lengths) in zip(guesses, of_kernels):
            kernels.append(Kernel(weight, guess.axes, np.array(inverse_lengths)))
        return Covariance(tuple(kernels), math.exp(logs[-1]), powers)

    chosen = np.linspace(0, samples - 1, min(samples, _MOST_TUNING_SAMPLES)).astype(int)
    points = points[chosen]
    trend = monomials(points, _richest_trend(points))
    gaps = [_squared_gaps(points @ guess.axes) for guess in guesses]
    start = [number for guess in guesses for number in (guess.weight, *guess.inverse_lengths)]
    bounds = [_LOG_WEIGHT_BOUNDS, *[_LOG_BOUNDS] * dimensions] * len(guesses)
    bounds[0] = (0.0, 0.0)  # the values' scale stands for the first kernel's weight
    found = minimize(
        lambda logs: _deviance(covariance_of(logs), gaps, trend, variation[chosen]),
        np.log([*start, _NUGGET]),
        jac=True,
        method="L-BFGS-B",
        bounds=[*bounds, _LOG_NUGGET_BOUNDS],
        options={"maxiter": _MOST_SEARCH_STEPS, "maxfun": 2 * _MOST_SEARCH_STEPS},
    )
    return covariance_of(found.x)


def _squared_gaps(points: Matrix) -> Matrix:
    """A row for each pair of points, and a column for each coordinate."""
    return np.square(points[:, None] - points).reshape(-1, points.shape[1])


def _along_slopes(points: Matrix, variation: Matrix) -> Kernel:
    """A first guess, on the principal axes of a linear fit's slopes: the steeper an axis, the shorter its length."""
    slopes = np.linalg.lstsq(points - points.mean(axis=0), variation, rcond=None)[0]
    squares, axes = np.linalg.eigh(slopes @ slopes.T)
    strengths = np.sqrt(np.maximum(squares, 0.0) / max(squares.max(), np.finfo(float).tiny))
    return Kernel(1.0, axes, np.maximum(_INVERSE_LENGTH * strengths**_WEAK_AXIS_POWER, _LEAST_INVERSE_LENGTH))


def _richest_trend(points: Matrix) -> Matrix:
    """The powers of the highest degree, up to 2, that the points settle with room to spare."""
    for degree in (2, 1):
        powers = powers_up_to(points.shape[1], degree)
        if _SAMPLES_A_TERM * len(powers) <= len(points):
            sizes = np.linalg.svd(monomials(points, powers), compute_uv=False)
            if sizes[-1] > _LEAST_CONDITION * sizes[0]:
                return powers
    return powers_up_to(points.shape[1], degree=0)


def _deviance(covariance: Covariance, gaps: list[Matrix], trend: Matrix, values: Matrix) -> tuple[float, Vector]:
    """Minus twice the log of the restricted likelihood, at the best scale of the values, and its gradient.

    That is by the logs of each kernel's weight and inverse lengths, and last of the nugget.
    `gaps` holds, for each kernel, the squared distances of all pairs of samples along its axes.
    """
    samples, terms = trend.shape
    parts = [
        kernel.weight * np.exp(own @ (-0.5 * kernel.inverse_lengths**2))
        for kernel, own in zip(covariance.kernels, gaps)
    ]
    factors = _factorise(np.sum(parts, axis=0).reshape(samples, samples), covariance.nugget, trend)
    beyond = factors.beyond_trend()
    whitened = beyond @ values
    squares = np.sum(whitened**2) + np.finfo(float).eps ** 2
    diagonals = np.concatenate([factors.whitener.diagonal(), factors.trend_whitener.diagonal()])
    deviance = (samples - terms) * math.log(squares) - 2 * np.log(np.abs(diagonals)).sum()

    weights = beyond.T @ whitened
    by_matrix = beyond.T @ beyond - (samples - terms) / squares * (weights @ weights.T)
    gradient = []
    for kernel, own, part in zip(covariance.kernels, gaps, parts):
        part *= by_matrix.ravel()
        gradient += [part.sum(), *(-(part @ own) * kernel.inverse_lengths**2)]
    return deviance, np.array([*gradient, covariance.nugget * by_matrix.trace()])


def least_known(covariance: Covariance, centres: Matrix, candidates: Matrix, count: int) -> Vector:
    """The numbers of up to `count` candidates, each the one of most spread once those before it are sampled too."""
    from scipy.linalg import solve_triangular

    def with_trend(points: Matrix, others: Matrix) -> Matrix:
        """As a part of the kernel, so that any number of centres will do."""
        powers = covariance.powers
        return covariance(points, others) + monomials(points, powers) @ monomials(others, powers).T

    lower = np.linalg.cholesky(with_trend(centres, centres) + covariance.nugget * np.eye(len(centres)))
    known = solve_triangular(lower, with_trend(centres, candidates), lower=True)
    left = with_trend(candidates, candidates) - known.T @ known
    variances = left.diagonal().copy()
    factor = np.zeros((min(count, len(candidates)), len(candidates)))  # a pivoted Cholesky factor of what is left
    chosen = np.zeros(len(factor), dtype=int)
    for step in range(len(factor)):
        pivot = chosen[step] = variances.argmax()
        factor[step] = left[pivot] - factor[:step, pivot] @ factor[:step]
        factor[step] /= math.sqrt(max(variances[pivot], 0.0) + covariance.nugget)
        variances -= factor[step] ** 2
        variances[pivot] = -np.inf
    return chosen
