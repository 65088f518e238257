"""Regression from the unit cube: a radial kernel with a length scale for each coordinate, and a polynomial trend.

Few samples are interpolated, by `interpolate`. Thousands are fitted by least squares on some of them, by `fit_weights`.
Both take their length scales from `tune`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, islice
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.threads import one_thread
from rom.snapshots import thin_qr

Profile = Callable[[Matrix], Matrix]  # a kernel as a function of distance

# On the kernel's diagonal. Long scales make its matrix singular to rounding; more than this would blur the samples.
_NUGGET = 1e-10
# The like for least squares, which weighs the size of the weights against the misses.
_RIDGE = 1e-7
# Least squares holds this many samples in memory at once.
_ROWS_A_BLOCK = 2048
# Enough points at once for a matrix product to run at full speed.
_VALUES_A_BLOCK = 256

# Logs of inverse length scales. The search starts at two widths of the cube. Beyond twelve widths the nugget
# drowns what the kernel adds, and below a fifth of one the kernel fails to link neighbouring samples.
_USUAL_LOG = -0.7
_LOG_BOUNDS = (-2.5, 1.5)
# The difference step of the search: large, since the leave-one-out error carries the rounding of a poor matrix.
_LOG_STEP = 0.01
# The error is flat near its least, and further steps would mostly fit the chance of the sample.
_MOST_SEARCH_STEPS = 12
# Keeps the log finite where the samples are fitted exactly.
_TINY = 1e-300

# Every kernel and trend is tried with these equal scales, and this many of the best go on to the search.
_SCREENING_LOGS = (-1.7, _USUAL_LOG, 0.3, 1.3)
_FINALISTS = 2
# A smooth kernel with long scales stands in for higher degrees, without their many terms.
_DEGREES = (0, 1, 2)
# A trend may use up this share of the samples. The rest must be enough to judge it.
_MOST_TERMS_A_SAMPLE = 2 / 3
# A sample whose leverage is this near 1 alone decides a term of the trend, and so cannot be left out.
_MOST_LEVERAGE = 1 - 1e-6
# The search costs the cube of the number of samples, and this many settle the scales.
_MOST_TUNING_SAMPLES = 128


def matern_3_2(distance: Matrix) -> Matrix:
    """For values with kinks."""
    return (1 + distance) * np.exp(-distance)


def matern_5_2(distance: Matrix) -> Matrix:
    """For values with two derivatives. It overwrites `distance`, as it is much of a trained model's online step."""
    values = (distance * (1 / 3) + 1) * distance + 1
    values *= np.exp(np.negative(distance, out=distance), out=distance)
    return values


def gaussian(distance: Matrix) -> Matrix:
    """For analytic values."""
    return np.exp(-0.5 * distance**2)


def kernel(points: Matrix, centres: Matrix, profile: Profile = matern_5_2) -> Matrix:
    """A row for each point and a column for each centre, whose coordinates are already over their length scales."""
    from scipy.spatial.distance import cdist

    return profile(cdist(points, centres))


@dataclass(frozen=True, eq=False)
class Form:
    """A kernel and a trend: all that is chosen before the weights are."""

    profile: Profile
    inverse_lengths: Vector
    powers: Matrix  # (terms of the trend, coordinates)

    def kernel(self, points: Matrix, centres: Matrix) -> Matrix:
        return kernel(points * self.inverse_lengths, centres * self.inverse_lengths, self.profile)


@dataclass(frozen=True, eq=False)
class Interpolant:
    form: Form
    centres: Matrix
    weights: Matrix  # a row for each centre, and then one for each term of the trend

    def __call__(self, points: Matrix) -> Matrix:
        """A row of values for each row of `points`."""
        return np.hstack([self.form.kernel(points, self.centres), monomials(points, self.form.powers)]) @ self.weights


class Tuned(NamedTuple):
    form: Form
    log_miss: float  # of the sum of the squared leave-one-out errors


@one_thread()
def interpolate(points: Matrix, values: Matrix, form: Form | None = None) -> Interpolant:
    """The function through the rows of `values` at the rows of `points`, by default of the `best_form`.

    From one sample, or with no coordinates, it is constant.
    """
    form = form or best_form(points, values)
    trend = monomials(points, form.powers)
    # Solving for the differences from the mean keeps a large constant from costing digits.
    mean = values.mean(axis=0)
    right_side = np.pad(values - mean, ((0, len(form.powers)), (0, 0)))
    weights = np.linalg.solve(_interpolation_matrix(form, points, trend), right_side)
    constant_term = len(points)
    weights[constant_term] += mean
    return Interpolant(form, points, weights)


def best_form(points: Matrix, values: Matrix) -> Form:
    """The one that best predicts each row of `values` from the others."""
    dimensions = points.shape[1]
    stride = math.ceil(len(points) / _MOST_TUNING_SAMPLES)
    points = points[::stride]
    variation = values[::stride] - values[::stride].mean(axis=0)
    if dimensions == 0 or not variation.any():
        return Form(matern_5_2, np.ones(dimensions), powers_up_to(dimensions, degree=0))
    # These few columns have the same leave-one-out error as all of them, up to a factor.
    values = thin_qr(variation.T / np.abs(variation).max()).r.T

    screened = []
    for powers in _usable_trends(points):
        trend = monomials(points, powers)
        for profile in (matern_3_2, matern_5_2, gaussian):
            forms = [Form(profile, np.full(dimensions, math.exp(log)), powers) for log in _SCREENING_LOGS]
            screened.append(min((Tuned(form, _log_miss(form, points, trend, values)) for form in forms), key=_by_miss))
    finalists = sorted(screened, key=_by_miss)[:_FINALISTS]
    return min((tune(points, values, finalist.form) for finalist in finalists), key=_by_miss).form


def _by_miss(tuned: Tuned) -> float:
    return tuned.log_miss


@cache
def powers_up_to(dimensions: int, degree: int) -> Matrix:
    """A row for each monomial up to `degree`, the constant first."""
    rows = [
        np.bincount(np.array(factors, dtype=int), minlength=dimensions)
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(dimensions), order)
    ]
    return np.reshape(rows, (len(rows), dimensions))


def monomials(points: Matrix, powers: Matrix) -> Matrix:
    """The monomials at each point, about the middle of the cube."""
    centred = 2 * points.T - 1
    found = np.ones((len(powers), len(points)))
    for term, own_powers in zip(found, powers.tolist()):
        for coordinate, power in enumerate(own_powers):
            for _ in range(power):
                term *= centred[coordinate]
    return found.T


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


def _interpolation_matrix(form: Form, points: Matrix, trend: Matrix) -> Matrix:
    """Its last rows ask that the kernel's weights leave to the trend all that the trend can hold."""
    samples, terms = trend.shape
    matrix = np.zeros((samples + terms, samples + terms))
    matrix[:samples, :samples] = form.kernel(points, points) + _NUGGET * np.eye(samples)
    matrix[:samples, samples:] = trend
    matrix[samples:, :samples] = trend.T
    return matrix


def _log_miss(form: Form, points: Matrix, trend: Matrix, values: Matrix) -> float:
    """One inverse gives the error at every sample of the interpolant through the others (Rippa)."""
    samples = len(points)
    inverse = np.linalg.inv(_interpolation_matrix(form, points, trend))[:samples, :samples]
    misses = inverse @ values / inverse.diagonal()[:, None]
    return float(np.log(np.sum(misses**2) + _TINY))


def tune(points: Matrix, values: Matrix, start: Form | None = None) -> Tuned:
    """`start` with the length scales of the least leave-one-out error. By default: `kernel`'s own, with no trend."""
    from scipy.optimize import minimize

    dimensions = points.shape[1]
    form = start or Form(matern_5_2, np.full(dimensions, math.exp(_USUAL_LOG)), powers=np.zeros((0, dimensions)))
    trend = monomials(points, form.powers)

    def with_logs(logs: Vector) -> Form:
        return replace(form, inverse_lengths=np.exp(logs))

    found = minimize(
        lambda logs: _log_miss(with_logs(logs), points, trend, values),
        np.log(form.inverse_lengths),
        method="L-BFGS-B",
        bounds=[_LOG_BOUNDS] * dimensions,
        options={"eps": _LOG_STEP, "maxiter": _MOST_SEARCH_STEPS},
    )
    return Tuned(with_logs(found.x), found.fun)


def fit_weights(points: Matrix, centres: Matrix, values: Iterable[Vector], importance: Vector | None = None) -> Matrix:
    """The weights with kernel(points, centres) @ weights near the values, which are read a block at a time.

    `importance` multiplies the miss at each point.
    """
    from scipy.linalg import solve_triangular

    size = len(centres)
    rows = iter(values)
    # The triangle of a QR factorisation of [kernel | values] holds all that least squares needs of the rows so far.
    triangle = _RIDGE * np.eye(size)
    for start in range(0, len(points), _ROWS_A_BLOCK):
        part = slice(start, start + _ROWS_A_BLOCK)
        block = np.hstack([kernel(points[part], centres), list(islice(rows, _ROWS_A_BLOCK))])
        if importance is not None:
            block *= importance[part, None]
        missing_columns = block.shape[1] - triangle.shape[1]
        triangle = np.pad(triangle, ((0, 0), (0, missing_columns)))
        triangle = thin_qr(np.vstack([triangle, block])).r[:size]
    of_kernel, of_values = np.hsplit(triangle, [size])
    return np.ascontiguousarray(solve_triangular(of_kernel, of_values))


def fitted_values(points: Matrix, centres: Matrix, weights: Matrix) -> Iterator[Matrix]:
    """What the weights of `fit_weights` give at each point, in bounded memory. They may have any further axes."""
    for start in range(0, len(points), _VALUES_A_BLOCK):
        yield from np.tensordot(kernel(points[start : start + _VALUES_A_BLOCK], centres), weights, axes=1)
