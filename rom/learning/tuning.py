"""Choosing a Gaussian process's covariance from its samples, by one of two criteria.

Leave-one-out cross-validation (Rippa, 1999) is for exact samples. It picks a profile, a trend and length scales to

    minimise  sum over the samples of |yᵢ - the others' prediction at pᵢ|²

Restricted maximum likelihood, or REML (Patterson and Thompson, 1971), is for samples with noise. It has a gradient in
closed form, and picks the weights and length scales of Gaussian kernels, and the nugget, to

    minimise  (samples - terms) log(yᵀ P y) + log det K + log det(Fᵀ K⁻¹ F)

K, F and P are those of `gaussian_process.py`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.threads import one_thread
from rom.learning.gaussian_process import Process
from rom.learning.kernels import (
    USUAL_INVERSE_LENGTH,
    USUAL_NUGGET,
    Covariance,
    Kernel,
    Profile,
    gaussian,
    matern_3_2,
    matern_5_2,
    monomials,
    powers_up_to,
)
from rom.snapshots import thin_qr


class _Search(NamedTuple):
    log_bounds: tuple[float, float]  # of the inverse length scales
    most_steps: int
    most_samples: int  # a step costs their cube


# Beyond twelve widths of the cube the nugget drowns what the kernel adds, and below a fifth of one the kernel fails to
# link neighbouring samples. The error is flat near its least, and further steps would mostly fit the sample's chance.
_CROSS_VALIDATION = _Search(log_bounds=(-2.5, 1.5), most_steps=12, most_samples=128)
# The nugget of exact samples. Long scales make the kernel's matrix singular to rounding; more would blur the samples.
_JITTER = 1e-10
_START_LOG = -0.7  # a length scale of two widths of the cube
_LOG_STEP = 0.01  # of the search's differences: large, since the error carries the rounding of a poor matrix
_TINY = 1e-300  # keeps the log finite where the samples are fitted exactly
# Every profile and trend is tried with these equal scales, and this many of the best go on to the search.
_SCREENING_LOGS = (-1.7, _START_LOG, 0.3, 1.3)
_FINALISTS = 2
_DEGREES = (0, 1, 2)  # a smooth kernel with long scales stands in for higher ones, without their many terms
_MOST_TERMS_A_SAMPLE = 2 / 3  # the rest of the samples must be enough to judge the trend
_MOST_LEVERAGE = 1 - 1e-6  # beyond it a sample alone decides a term of the trend, and so cannot be left out

# Twice as many steps changed no error by a tenth.
_LIKELIHOOD = _Search(log_bounds=(-4.0, 3.5), most_steps=16, most_samples=400)
_LOG_WEIGHT_BOUNDS = (-20.0, 2.0)
_LOG_NUGGET_BOUNDS = (-21.0, 0.0)  # below, the kernel's matrix is singular to rounding
_WEAK_AXIS_POWER = 0.3  # the first guess at an axis's inverse length falls with this power of the slope along it
_LEAST_INVERSE_LENGTH = math.exp(-2.0)  # well inside the bounds, so that the search can move it either way
_ROUGH_INVERSE_LENGTH = 2.0
_ROUGH_WEIGHT = 2e-3
_SAMPLES_A_ROUGH_SCALE = 16  # with fewer, the second kernel gained nothing
_SAMPLES_A_TERM = 2  # a trend may use up half of the samples
_LEAST_CONDITION = 1e-4  # points that lie on a curve, or take two values only, leave some terms of a trend open


class _Candidate(NamedTuple):
    covariance: Covariance
    log_error: float  # of the sum of the squared leave-one-out errors


@one_thread()
def cross_validated_covariance(points: Matrix, values: Matrix) -> Covariance:
    """The one that best predicts each row of `values` from the others."""
    dimensions = points.shape[1]
    stride = math.ceil(len(points) / _CROSS_VALIDATION.most_samples)
    points = points[::stride]
    variation = values[::stride] - values[::stride].mean(axis=0)
    if dimensions == 0 or not variation.any():
        return _noiseless(matern_5_2, 0.0, powers_up_to(dimensions, degree=0))
    # These few columns have the same leave-one-out error as all of them, up to a factor.
    values = thin_qr(variation.T / np.abs(variation).max()).r.T

    screened = []
    for powers in _usable_trends(points):
        trend = monomials(points, powers)
        for profile in (matern_3_2, matern_5_2, gaussian):
            tried = [_noiseless(profile, log, powers) for log in _SCREENING_LOGS]
            candidates = [_Candidate(each, _log_error(each, points, trend, values)) for each in tried]
            screened.append(min(candidates, key=_by_error))
    finalists = sorted(screened, key=_by_error)[:_FINALISTS]
    return min((_with_best_lengths(each.covariance, points, values) for each in finalists), key=_by_error).covariance


def cross_validated_inverse_lengths(points: Matrix, values: Matrix) -> Vector:
    """Those of a Matérn 5/2 kernel with no trend, which is what `least_squares.py` fits."""
    no_trend = np.zeros((0, points.shape[1]))
    (kernel,) = _with_best_lengths(_noiseless(matern_5_2, _START_LOG, no_trend), points, values).covariance.kernels
    return kernel.inverse_lengths


def _noiseless(profile: Profile, log_inverse_length: float, powers: Matrix) -> Covariance:
    return Covariance((Kernel.isotropic(powers.shape[1], math.exp(log_inverse_length), profile),), _JITTER, powers)


def _by_error(candidate: _Candidate) -> float:
    return candidate.log_error


def _usable_trends(points: Matrix) -> Iterator[Matrix]:
    """The powers of each trend that the points determine, even with any one of them left out."""
    for degree in _DEGREES:
        powers = powers_up_to(points.shape[1], degree)
        if len(powers) > _MOST_TERMS_A_SAMPLE * len(points):
            return
        trend = monomials(points, powers)
        leverages = np.sum(np.linalg.qr(trend).Q ** 2, axis=1)
        if np.linalg.matrix_rank(trend) < len(powers) or leverages.max() > _MOST_LEVERAGE:
            return
        yield powers


def _log_error(covariance: Covariance, points: Matrix, trend: Matrix, values: Matrix) -> float:
    process = Process.from_matrices(points, covariance, covariance(points, points), trend)
    return float(np.log(np.sum(process.leave_one_out_errors(values) ** 2) + _TINY))


def _with_best_lengths(start: Covariance, points: Matrix, values: Matrix) -> _Candidate:
    from scipy.optimize import minimize

    (kernel,) = start.kernels
    trend = monomials(points, start.powers)

    def covariance_of(logs: Vector) -> Covariance:
        return replace(start, kernels=(replace(kernel, inverse_lengths=np.exp(logs)),))

    found = minimize(
        lambda logs: _log_error(covariance_of(logs), points, trend, values),
        np.log(kernel.inverse_lengths),
        method="L-BFGS-B",
        bounds=[_CROSS_VALIDATION.log_bounds] * points.shape[1],
        options={"eps": _LOG_STEP, "maxiter": _CROSS_VALIDATION.most_steps},
    )
    return _Candidate(covariance_of(found.x), found.fun)


def likeliest_covariance(points: Matrix, values: Matrix) -> Covariance:
    """The one that best explains the rows of `values` at the rows of `points`.

    Its kernel lies along the axes of the values' slopes. With enough samples, a second one along the coordinates
    themselves takes what is rough in only some of them.
    """
    from scipy.optimize import minimize

    samples, dimensions = points.shape
    powers = _richest_trend(points)
    variation = values - values.mean(axis=0)
    if not variation.any():
        return Covariance(Covariance.usual(dimensions).kernels, USUAL_NUGGET, powers)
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

    chosen = np.linspace(0, samples - 1, min(samples, _LIKELIHOOD.most_samples)).astype(int)
    points = points[chosen]
    trend = monomials(points, _richest_trend(points))
    differences = [_squared_differences(points @ guess.axes) for guess in guesses]
    start = [number for guess in guesses for number in (guess.weight, *guess.inverse_lengths)]
    bounds = [_LOG_WEIGHT_BOUNDS, *[_LIKELIHOOD.log_bounds] * dimensions] * len(guesses)
    bounds[0] = (0.0, 0.0)  # the values' scale stands for the first kernel's weight
    found = minimize(
        lambda logs: _deviance(covariance_of(logs), points, differences, trend, variation[chosen]),
        np.log([*start, USUAL_NUGGET]),
        jac=True,
        method="L-BFGS-B",
        bounds=[*bounds, _LOG_NUGGET_BOUNDS],
        options={"maxiter": _LIKELIHOOD.most_steps, "maxfun": 2 * _LIKELIHOOD.most_steps},
    )
    return covariance_of(found.x)


def _squared_differences(points: Matrix) -> Matrix:
    """A row for each pair of points, and a column for each coordinate."""
    return np.square(points[:, None] - points).reshape(-1, points.shape[1])


def _along_slopes(points: Matrix, variation: Matrix) -> Kernel:
    """A first guess, on the principal axes of a linear fit's slopes: the steeper an axis, the shorter its length."""
    slopes = np.linalg.lstsq(points - points.mean(axis=0), variation, rcond=None)[0]
    squares, axes = np.linalg.eigh(slopes @ slopes.T)
    strengths = np.sqrt(np.maximum(squares, 0.0) / max(squares.max(), np.finfo(float).tiny))
    return Kernel(1.0, axes, np.maximum(USUAL_INVERSE_LENGTH * strengths**_WEAK_AXIS_POWER, _LEAST_INVERSE_LENGTH))


def _richest_trend(points: Matrix) -> Matrix:
    """The powers of the highest degree, up to 2, that the points settle with room to spare."""
    for degree in (2, 1):
        powers = powers_up_to(points.shape[1], degree)
        if _SAMPLES_A_TERM * len(powers) <= len(points):
            sizes = np.linalg.svd(monomials(points, powers), compute_uv=False)
            if sizes[-1] > _LEAST_CONDITION * sizes[0]:
                return powers
    return powers_up_to(points.shape[1], degree=0)


def _deviance(
    covariance: Covariance, points: Matrix, differences: list[Matrix], trend: Matrix, values: Matrix
) -> tuple[float, Vector]:
    """Minus twice the log of the restricted likelihood, at the best scale of the values, and its gradient.

    That is by the logs of each kernel's weight and inverse lengths, and last of the nugget.
    `differences` holds, for each kernel, the squared distances of all pairs of samples along its axes.
    """
    samples, terms = trend.shape
    parts = [
        kernel.weight * np.exp(own @ (-0.5 * kernel.inverse_lengths**2))
        for kernel, own in zip(covariance.kernels, differences)
    ]
    process = Process.from_matrices(points, covariance, np.sum(parts, axis=0).reshape(samples, samples), trend)
    contrasts = process.contrasts()
    whitened = contrasts @ values
    squares = np.sum(whitened**2) + np.finfo(float).eps ** 2
    diagonals = np.concatenate([process.whitener.diagonal(), process.trend_whitener.diagonal()])
    deviance = (samples - terms) * math.log(squares) - 2 * np.log(np.abs(diagonals)).sum()

    weights = contrasts.T @ whitened
    by_matrix = contrasts.T @ contrasts - (samples - terms) / squares * (weights @ weights.T)
    gradient = []
    for kernel, own, part in zip(covariance.kernels, differences, parts):
        part *= by_matrix.ravel()
        gradient += [part.sum(), *(-(part @ own) * kernel.inverse_lengths**2)]
    return deviance, np.array([*gradient, covariance.nugget * by_matrix.trace()])
