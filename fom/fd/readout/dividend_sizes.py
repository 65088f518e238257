"""Chebyshev interpolation in the size of the cash dividends, so that a few solves serve all of a chain's strikes."""

import math
from typing import NamedTuple

import numpy as np

from fom.contracts import European
from fom.pde.problem import Problem
from fom.result import Estimate
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import lagrange

_FEWEST_NODES = 3  # fewer give no estimate of the error
_MOST_NODES = 6  # where more would be needed, a kink is to blame
_CASH_SHARE = 0.1  # of the tolerance, that the interpolation between them aims at
_CASH_TERM = 0.1  # about the size of a price's Chebyshev terms, with dividends and prices in deviations of the spot


class DividendSizes(NamedTuple):
    """In units of the strike, rows differ only in the size of their cash dividends, so a few sizes serve them all."""

    scales: Vector  # those that are solved
    weights: Matrix  # (points, scales)
    error_weights: Matrix  # (points, scales, bounds): the largest of these sums is the interpolation's error

    def interpolate(self, solved: Matrix) -> Estimate:
        """From the shape (scales, terms, points) to (terms, points)."""
        bounds = np.einsum("ktp,pkb->tpb", solved, self.error_weights)
        return Estimate(np.einsum("ktp,pk->tp", solved, self.weights), np.abs(bounds).max(axis=-1))


def choose_sizes(problem: Problem, tol: float) -> DividendSizes:
    """The points' own scales if they are few, and otherwise as many Chebyshev nodes as `tol` seems to need."""
    wanted = np.ones(len(problem.spots)) if problem.cash_scales is None else problem.cash_scales
    own = np.unique(wanted)
    middle = 0.5 * (own[-1] + own[0])
    half = 0.5 * (own[-1] - own[0])
    _, deviation = problem.smoothing()
    spread = half * sum(period.dividend for period in problem.periods) / deviation
    is_kinked = not isinstance(problem.option.exercise, European)
    for count in range(_FEWEST_NODES, _MOST_NODES + 1):
        telling = _telling_terms(count, is_kinked)
        if telling.factor * _CASH_TERM * deviation * spread**telling.first <= _CASH_SHARE * tol:
            break
    if len(own) <= count:
        weights = np.where(wanted[:, None] == own, 1.0, 0.0)
        return DividendSizes(own, weights, np.zeros((*weights.shape, 1)))

    scales = middle - half * np.cos(np.linspace(0, math.pi, count))
    scales[[0, -1]] = own[[0, -1]]
    _, weights = lagrange(scales, wanted, count, 0)
    bounds = telling.factor * _chebyshev_terms(count)[:, telling.first :]
    is_solved = np.isin(wanted, scales)
    return DividendSizes(scales, weights[:, 0], np.where(is_solved[:, None, None], 0.0, bounds))


class _TellingTerms(NamedTuple):
    """The interpolation's error is `factor` times the largest Chebyshev term from the degree `first` on."""

    first: int
    factor: float


def _telling_terms(count: int, is_kinked: bool) -> _TellingTerms:
    """A smooth price's terms fall geometrically, so the last one tells.

    Early exercise sets in where a dividend passes the interest on the strike, and leaves a kink there. One beside an
    end moves a single node, and the last term shows only 1 / (2 (count - 1)) of that move. One further inside can leave
    the last term at 0, but not the one before it too. The first two terms are a line, and tell nothing.
    """
    if not is_kinked:
        return _TellingTerms(first=count - 1, factor=1.0)
    return _TellingTerms(first=max(count - 2, 2), factor=2 * (count - 1))


def _chebyshev_terms(count: int) -> Matrix:
    """From the values at so many nodes to the series through them: a column for each term."""
    nodes = -np.cos(np.linspace(0, math.pi, count))
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1)).T
