"""State augmentation: a smooth load as a Chebyshev series in time, whose polynomials T become further unknowns.

l(tau) = C T(tau) and T' = D T,    so    M u' + A u - C T = 0 and T' - D T = 0 are a system with no load
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector

_SAMPLES = 16
# A series counts as ended only if the samples show several negligible terms after its last.
_MOST_TERMS = 12
_ROUGH_TERMS = 8
_NEGLIGIBLE = 1e-11  # of the largest term: below the integrator's tolerance, and above the rounding of the fit


class Unloaded(NamedTuple):
    """M u' + A u = 0. The original unknowns come first."""

    mass: Operator
    stiffness: Operator
    initial: Vector


class _Chebyshev(NamedTuple):
    """The first polynomials on [-1, 1]."""

    points: Vector
    fit: Matrix  # from values at the points to a series
    slopes: Matrix  # row k is the series of the derivative of polynomial k
    at_start: Vector  # each polynomial at -1


@cache
def _chebyshev() -> _Chebyshev:
    from numpy.polynomial import chebyshev

    points = chebyshev.chebpts1(_SAMPLES)
    slopes = np.zeros((_SAMPLES, _SAMPLES))
    slopes[:, :-1] = chebyshev.chebder(np.eye(_SAMPLES)).T
    fit = np.linalg.inv(chebyshev.chebvander(points, _SAMPLES - 1))
    return _Chebyshev(points, fit, slopes, at_start=(-1.0) ** np.arange(_SAMPLES))


def absorb_load(
    mass: Operator,
    stiffness: Operator,
    initial: Vector,
    load: Callable[[Vector], Matrix],
    end: float,
    roughly: bool = False,
) -> Unloaded:
    """The system that follows M u' + A u = l up to the time `end`. `load(times)` gives l, a column for each time.

    A load that varies too fast is refused; or, `roughly`, replaced by the first terms of its series.
    """
    polynomials = _chebyshev()
    series = load(0.5 * end * (polynomials.points + 1)) @ polynomials.fit.T  # (dofs, terms)
    sizes = np.abs(series).max(axis=0)
    terms = 1 + int(np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max()).max(initial=0))
    if roughly:
        terms = min(terms, _ROUGH_TERMS)
    if terms > _MOST_TERMS:
        raise ValueError("integrator is 'exponential', but the load varies too fast for it. Use 'backward-euler'.")
    slopes = (2 / end) * polynomials.slopes[:terms, :terms]
    # Weighted so, the polynomials count about as much as the state in the norm that stops the integrator.
    weight = float(initial @ (mass @ initial)) or 1.0
    return Unloaded(
        mass=_bordered(mass, right=np.zeros((len(initial), terms)), corner=weight * np.eye(terms)),
        stiffness=_bordered(stiffness, right=-series[:, :terms], corner=-weight * slopes),
        initial=np.concatenate([initial, polynomials.at_start[:terms]]),
    )


def _bordered(matrix: Operator, right: Matrix, corner: Matrix) -> Operator:
    """[[matrix, right], [0, corner]], dense or sparse as `matrix` is."""
    if not isinstance(matrix, np.ndarray):
        from scipy import sparse

        return sparse.block_array([[matrix, right], [None, corner]], format="csr")
    dofs = len(matrix)
    size = dofs + len(corner)
    whole = np.zeros((size, size))
    whole[:dofs, :dofs] = matrix
    whole[:dofs, dofs:] = right
    whole[dofs:, dofs:] = corner
    return whole
