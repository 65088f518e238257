"""The few sizes of cash dividend that are solved for a chain, and the interpolation between them."""

import math
from typing import NamedTuple

import numpy as np

from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import lagrange

_FEWEST_NODES = 3  # fewer give no estimate of the error
_MOST_NODES = 6  # where more would be needed, a kink is to blame
_CASH_SHARE = 0.1  # of the tolerance, that the interpolation between them aims at
_CASH_TERM = 0.1  # about the size of a price's Chebyshev terms, with dividends and prices in deviations of the spot


class Cash(NamedTuple):
    """In units of the strike, rows differ only in the size of their cash dividends, and the price is smooth in that."""

    scales: Vector  # those that are solved
    weights: Matrix  # (points, scales)
    error_weights: Matrix  # the same for the last term of the interpolation; 0 for a point that is solved itself


def share_cash(problem: Problem, tol: float) -> Cash:
    """The points' own scales if they are few, and otherwise as many Chebyshev nodes as `tol` seems to need."""
    wanted = np.ones(len(problem.spots)) if problem.cash_scales is None else problem.cash_scales
    own = np.unique(wanted)
    middle = 0.5 * (own[-1] + own[0])
    half = 0.5 * (own[-1] - own[0])
    _, deviation = problem.smoothing()
    spread = half * sum(period.dividend for period in problem.periods) / deviation
    count = _FEWEST_NODES
    while count < _MOST_NODES and _CASH_TERM * deviation * spread ** (count - 1) > _CASH_SHARE * tol:
        count += 1
    if len(own) <= count:
        weights = np.where(wanted[:, None] == own, 1.0, 0.0)
        return Cash(own, weights, np.zeros_like(weights))

    scales = middle - half * np.cos(np.linspace(0, math.pi, count))
    scales[[0, -1]] = own[[0, -1]]
    _, weights = lagrange(scales, wanted, count, 0)
    last_term = (-1.0) ** np.arange(count) / (count - 1)
    last_term[[0, -1]] *= 0.5
    is_solved = np.isin(wanted, scales)
    return Cash(scales, weights[:, 0], np.where(is_solved[:, None], 0.0, last_term))
