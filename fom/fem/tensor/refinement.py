"""hp-refinement to a tolerance: each step raises the degree p, and grades the mesh more finely.

    error = safety factor * max |u_p - u_(p-1)| + the error in time

The maximum is over the point and six neighbours. The factor is 1 but for |rho| near 1, or a nearly frozen variance.
"""

import math
from dataclasses import replace

import numpy as np

from fom.fem.tensor.mesh import fitted_space
from fom.fem.tensor.solution import on_space
from fom.greeks import DERIVATIVES_SAFETY_FACTOR, SLOPE, VALUE
from fom.pde.problem import Problem, moved_spots
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix
from fom.support.threads import one_thread

MOST_UNKNOWNS = 45_000
_HIGHEST_DEGREE = 14  # beyond it the basis, which is held as powers, loses more to rounding than it gains

# An error that changes sign nearby can vanish at a point on two meshes by chance, but not at all its neighbours too.
# These are their moves in the log spot, in deviations, and in the variance, as a share. The point itself comes first.
_MOVES_IN_SPOT = np.array([0, -0.15, 0.15, -0.4, 0.4, 0, 0])[:, None]
_MOVES_IN_VARIANCE = np.array([0, 0, 0, 0, 0, -0.4, 0.4])[:, None]
_COPIES = len(_MOVES_IN_SPOT)
_DEGENERATE_SHORTENING = 0.7  # at rho = ±1 a full move often lands on the rough line, and says nothing of the point

# The error is the largest change at those points since the degree before. On thousands of random draws the truth was
# typically a thirtieth of it, and below 0.6 of it in 99%.
_LEAST_FALL = 0.05  # a change below this share of the one before it is small by chance
# What each hard case adds to a safety factor of 1.
_DEGENERATE_SAFETY = 2.0  # at rho = ±1 the truth was up to twice the change
# On a jump that is carried along, Krylov's error falls only as 1 / vectors. Its checks are a sixth of them apart.
_DEGENERATE_SAFETY_IN_TIME = 6.0
_FROZEN_SAFETY = 3.0  # at kappa = sigma = 0 the changes are erratic, and at a single point fell 6 times short of it
_ENOUGH_REVERSION = 0.1  # relative moves of the variance, either of which cured that
_ENOUGH_NOISE = 1.0
_ROUNDING = 1e-12

# Each degree gains about a digit. One solve too many costs more than starting a degree too high, so this is late.
_DEGREES_PER_DIGIT = 0.9
_LOWEST_FIRST = 3
_LOWEST_FIRST_FOR_GREEKS = 6  # second derivatives need more than a price that is merely within a loose tolerance
_HIGHEST_FIRST = 9

_SHARE_IN_TIME = 0.25  # of the tolerance: halving it costs one more Krylov vector
_TIGHTEST_IN_TIME = 1e-12  # rounding allows no less
_LOOSEST_IN_TIME_FOR_GREEKS = 1e-8  # derivatives magnify that error, most of all in small cells


@one_thread()  # BLAS threads gain nothing at these sizes, and fight any other process for a core
def solve_to_tolerance(problem: Problem, tol: float, terms: int) -> Estimate:
    """So many rows of sensitivities, each with its error, at the first degree whose prices are within `tol`."""
    degeneracy = problem.degeneracy()
    points = _with_neighbours(problem, reach=1 - _DEGENERATE_SHORTENING * degeneracy)
    size = len(problem.spots)
    safety_factor = 1 + _DEGENERATE_SAFETY * degeneracy + _FROZEN_SAFETY * _frozen_variance(problem)
    first, in_time = first_try(tol, terms)
    safety_factor_in_time = 1 + _DEGENERATE_SAFETY_IN_TIME * degeneracy
    in_time /= safety_factor_in_time

    with np.errstate(over="ignore", invalid="ignore"):
        found = on_space(points, fitted_space(problem, first), in_time, terms)
        last_change = np.zeros((terms, size))
        for degree in range(first + 1, _HIGHEST_DEGREE + 1):
            space = fitted_space(problem, degree)
            if degree > first + 1 and math.prod(space.shape) > MOST_UNKNOWNS:
                break
            coarser = found
            found = on_space(points, space, in_time, terms)
            change = _largest_nearby(found.values - coarser.values)
            in_space = safety_factor * np.maximum(change, _LEAST_FALL * last_change)
            errors = in_space + safety_factor_in_time * _largest_nearby(found.errors) + _ROUNDING
            if errors[PRICE].max() <= tol:
                break
            last_change = change
    errors[SLOPE:] *= DERIVATIVES_SAFETY_FACTOR
    return Estimate(found.values[:, :size], errors)


def first_try(tol: float, terms: int) -> tuple[int, float]:
    """The degree at which refining starts, and the tolerance in time."""
    degree = min(max(math.floor(-_DEGREES_PER_DIGIT * math.log10(tol)), _LOWEST_FIRST), _HIGHEST_FIRST)
    in_time = max(_SHARE_IN_TIME * tol, _TIGHTEST_IN_TIME)
    if terms == VALUE:
        return degree, in_time
    return max(degree, _LOWEST_FIRST_FOR_GREEKS), min(in_time, _LOOSEST_IN_TIME_FOR_GREEKS)


def _with_neighbours(problem: Problem, reach: float) -> Problem:
    """All the points, once for each move, times `reach`."""
    return replace(
        problem,
        spots=moved_spots(problem, reach * _MOVES_IN_SPOT).ravel(),
        variances=((1 + reach * _MOVES_IN_VARIANCE) * problem.variances).ravel(),
        maturities=np.concatenate([problem.maturities] * _COPIES),
    )


def _largest_nearby(rows: Matrix) -> Matrix:
    """From a column for each point and neighbour to one for each point."""
    return np.abs(rows).reshape(len(rows), _COPIES, -1).max(axis=1)


def _frozen_variance(problem: Problem) -> float:
    """How nearly the variance stands still, from 0 to 1. Its roughness at 0 then stays, and pollutes every cell."""
    model = problem.model
    time = problem.maturities.min()
    typical = problem.smoothing().variance
    motion = model.kappa * time / _ENOUGH_REVERSION + model.sigma * math.sqrt(time / typical) / _ENOUGH_NOISE
    return max(1 - motion, 0.0)
