"""Whether the holder exercises today, and the price and its derivatives once that is decided."""

import numpy as np

from fom.fd.readout.interpolation import on_exercise
from fom.fd.readout.sampling import Sample
from fom.greeks import CURVATURE, SLOPE, VALUE
from fom.pde.problem import Problem
from fom.result import PRICE
from fom.support.arrays import Matrix, Vector

_SQUARE_CELLS = 0.5  # within this, the gain over the payoff is a square to far better than the grid's error


def is_exercised(problem: Problem, values: Matrix, finest: Sample) -> Vector:
    """Exercise today is taken at the points themselves, because the grid would blur its kink.

    `values` are extrapolated, and `finest` is the finer of the samples that went into them.
    """
    now = on_exercise(problem.option.payoff, problem.spots, len(values))
    exercised = (values[PRICE] <= now[PRICE]) | (finest.clearance < 0)
    if len(values) != VALUE:
        # The gain over the payoff is a square, which its slope locates far better than its value does.
        is_beside = (finest.clearance > 0) & (finest.clearance < np.inf)
        has_crossed = (values[SLOPE] - now[SLOPE]) * (finest.values[SLOPE] - now[SLOPE]) <= 0
        is_square = ~has_crossed & (values[CURVATURE] > 0)
        exercised = np.where(is_beside, ~is_square & (exercised | (finest.clearance < _SQUARE_CELLS)), exercised)
    return exercised & (now[PRICE] > 0)


def with_exercise(problem: Problem, values: Matrix, finest: Sample) -> Matrix:
    if not problem.option.can_exercise_now:
        return values
    now = on_exercise(problem.option.payoff, problem.spots, len(values))
    exercised = is_exercised(problem, values, finest)
    values = np.where(exercised, now, values)
    if len(values) != VALUE:
        is_square = ~exercised & (finest.clearance > 0) & (finest.clearance < _SQUARE_CELLS)
        gain = 0.5 * (values[SLOPE] - now[SLOPE])[is_square] ** 2 / values[CURVATURE, is_square]
        values[PRICE, is_square] = now[PRICE, is_square] + gain
    values[PRICE] = np.maximum(values[PRICE], now[PRICE])
    return values
