"""Covariance functions on the unit cube: radial kernels, a nugget, and a polynomial trend.

    k(p, q) = sum over the kernels of weight * profile(r),    r = |diag(inverse_lengths) axesᵀ (p - q)|

The profiles are the Matérn and the Gaussian, or squared exponential (Rasmussen and Williams, 2006). Each takes two sets
of points that are already scaled, and gives a row for each point and a column for each centre.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from fom.support.arrays import Matrix, Vector

Profile = Callable[[Matrix, Matrix], Matrix]

# First guesses, for points that fill the unit cube.
USUAL_INVERSE_LENGTH = 0.7
USUAL_NUGGET = 1e-6


def matern_3_2(points: Matrix, centres: Matrix) -> Matrix:
    """(1 + r) exp(-r), for values with kinks."""
    from scipy.spatial.distance import cdist

    distance = cdist(points, centres)
    return (1 + distance) * np.exp(-distance)


def matern_5_2(points: Matrix, centres: Matrix) -> Matrix:
    """(1 + r + r² / 3) exp(-r), for values with two derivatives."""
    from scipy.spatial.distance import cdist

    distance = cdist(points, centres)
    values = (distance * (1 / 3) + 1) * distance + 1
    # In place, as this is much of a trained model's online step: 31 µs for 2,816 centres, and 46 by scikit-learn.
    values *= np.exp(np.negative(distance, out=distance), out=distance)
    return values


def gaussian(points: Matrix, centres: Matrix) -> Matrix:
    """exp(-r² / 2), for analytic values."""
    from scipy.spatial.distance import cdist

    exponents = cdist(points, centres, "sqeuclidean")
    exponents *= -0.5
    return np.exp(exponents, out=exponents)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A radial kernel with a length scale along each of its axes."""

    weight: float  # its value at a distance of 0
    axes: Matrix  # orthonormal, one a column
    inverse_lengths: Vector
    profile: Profile = gaussian

    @classmethod
    def isotropic(cls, dimensions: int, inverse_length: float, profile: Profile = gaussian) -> "Kernel":
        """Of weight 1, and on the coordinates' own axes."""
        return cls(1.0, np.eye(dimensions), np.full(dimensions, inverse_length), profile)

    @cached_property
    def _scaling(self) -> Matrix:
        return self.axes * self.inverse_lengths

    def __call__(self, points: Matrix, centres: Matrix) -> Matrix:
        values = self.profile(points.dot(self._scaling), centres.dot(self._scaling))
        if self.weight != 1:
            values *= self.weight
        return values


@dataclass(frozen=True, eq=False)
class Covariance:
    """All that is chosen about a Gaussian process before it sees its samples. A call sums the kernels alone."""

    kernels: tuple[Kernel, ...]
    nugget: float  # the variance of a sample's noise
    powers: Matrix  # of the trend: (terms, coordinates)

    @classmethod
    def usual(cls, dimensions: int) -> "Covariance":
        """Before there are any values."""
        kernel = Kernel.isotropic(dimensions, USUAL_INVERSE_LENGTH)
        return cls((kernel,), USUAL_NUGGET, powers_up_to(dimensions, degree=1))

    def __call__(self, points: Matrix, centres: Matrix) -> Matrix:
        first, *others = self.kernels
        found = first(points, centres)
        for kernel in others:
            found += kernel(points, centres)
        return found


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
    # Quadratics in 4 coordinates at 2,000 points take 0.1 ms, against 0.5 for scikit-learn's PolynomialFeatures.
    centred = 2 * points.T - 1
    found = np.ones((len(powers), len(points)))
    for term, own_powers in zip(found, powers.tolist()):
        for coordinate, power in enumerate(own_powers):
            for _ in range(power):
                term *= centred[coordinate]
    return found.T
