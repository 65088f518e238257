"""POD with Gaussian process regression (Guo and Hesthaven, 2018). It needs no equation.

    u(p, t) = sum over the modes of a_k(p, t) mode_k

The modes are fixed. Their coefficients a are interpolated between the solves' parameters, and by cubics in time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.checks import number
from fom.support.interpolation import resample
from fom.support.spacing import in_double
from fom.support.threads import one_thread
from rom.learning.gaussian_process import Process
from rom.learning.kernels import Covariance
from rom.learning.tuning import cross_validated_covariance

History = Callable[[Vector], Matrix]  # from times to coefficients, of shape (rank, times)

# Of the largest time: one that was computed to lie on an end may miss it by this much.
_ROUNDING = 1e-12


class Samples(NamedTuple):
    unit_points: Matrix  # (solves, dimensions)
    coefficients: Matrix  # (solves, rank, times)
    times: Vector


def regress_coefficients(
    unit_points: Matrix, coefficients: Matrix, times: Vector, covariance: Covariance | None = None
) -> Callable[[Vector], History]:
    """The function from a point of the unit cube to the history of the coefficients there.

    `unit_points` has a row for each solve: its parameters, in the unit cube.
    `coefficients` has the shape (solves, rank, times).
    `times` rise. A history is interpolated between them by cubics, and refuses a time outside them.
    `covariance` spares the search for a kernel and a trend.
    """
    unit_points, coefficients, times = checked_samples(unit_points, coefficients, times)
    at_point = regress_arrays(unit_points, coefficients, covariance)

    def predict(point: Vector) -> History:
        history = at_point(point)
        return lambda wanted: _between(history, times, wanted)

    return predict


@one_thread()
def regress_arrays(
    unit_points: Matrix, arrays: Matrix, covariance: Covariance | None = None
) -> Callable[[Vector], Matrix]:
    """The function from one point to an array, through one array for each of `unit_points`.

    From one array, or with no coordinates, it is constant.
    """
    solves, *shape = arrays.shape
    dimensions = unit_points.shape[1]
    values = arrays.reshape(solves, -1)
    process = Process.through(unit_points, covariance or cross_validated_covariance(unit_points, values))
    interpolant = process.interpolant(values)

    def at_point(point: Vector) -> Matrix:
        if np.shape(point) != (dimensions,):
            raise ValueError(f"point has shape {np.shape(point)}, but it must be {dimensions} coordinates.")
        return interpolant(np.array([point], dtype=float)).reshape(shape)

    return at_point


def checked_samples(unit_points: Matrix, coefficients: Matrix, times: Vector) -> Samples:
    number("times", times)
    samples = Samples(
        unit_points=np.array(unit_points, dtype=float),
        coefficients=np.asarray(number("coefficients", coefficients)),
        times=in_double(np.ravel(times)),
    )
    if samples.unit_points.ndim != 2 or not np.isfinite(samples.unit_points).all():
        raise ValueError(f"unit_points has shape {np.shape(unit_points)}, but it must be a finite row for each solve.")
    solves = len(samples.unit_points)
    shape = samples.coefficients.shape
    if len(shape) != 3 or shape != (solves, shape[1], len(samples.times)) or 0 in shape:
        raise ValueError(
            f"coefficients has shape {shape}, but it must be ({solves}, rank, {len(samples.times)}), "
            "for the solves and the times, and not empty."
        )
    if (np.diff(samples.times) <= 0).any():
        raise ValueError(f"times is {samples.times}, but times must rise.")
    return samples


def _between(history: Matrix, times: Vector, wanted: Vector) -> Matrix:
    if np.array_equal(wanted, times):
        return history.copy()
    number("times", wanted)
    wanted = in_double(np.ravel(wanted))
    slack = _ROUNDING * np.abs(times).max()
    outside = (wanted < times[0] - slack) | (wanted > times[-1] + slack)
    if outside.any():
        raise ValueError(
            f"times holds {wanted[outside][0]:.12g}, but a regression knows only the times of its snapshots, "
            f"from {times[0]:g} to {times[-1]:g}. DMD goes beyond them."
        )
    return resample(history, times, wanted)
