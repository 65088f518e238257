"""The spots that a domain must hold: the points, the kinks, and as far beyond them as the model's tails reach."""

import math
from dataclasses import replace
from itertools import accumulate

import numpy as np

from fom.contracts import Option, Struck, continuous_barriers
from fom.equation import highest_variance, log_spot_reach
from fom.market import Market
from fom.pde.problem import Problem
from fom.support.arrays import Number

_LEAST_LEFT = 0.01  # the share of the lowest point that the domain keeps where dividends would take it all
_LOG_MARGIN = 1e-3  # keeps the points off the ends where the reach is nothing


def reference_strike(option: Option, market: Market) -> Number:
    """The level at which a grid's log spot is 0: the strike, or else the lowest barrier, or else the spot."""
    if isinstance(option.payoff, Struck):
        return option.payoff.strike
    barrier = option.barrier
    if barrier is None:
        return market.spot
    return barrier.upper if barrier.lower is None else barrier.lower


def spot_range(problem: Problem, tail: float) -> tuple[float, float]:
    """The continuous barriers; and on a side with none, the reach beyond every point and kink."""
    option = problem.option
    lower, upper = continuous_barriers(option)
    down, up = log_spot_reach(problem.model, option.maturity, tail)
    kinks = [kink.strike for kink in option.payoff.legs().kinks if lower < kink.strike < upper]
    points = np.array([problem.spots.min(), problem.spots.max(), *kinks])
    drifts = [0.0, *accumulate(period.rates.drift * (period.end - period.start) for period in problem.periods)]
    paid = sum(amount for _, amount in problem.market.cash_dividends)
    if lower == 0:
        lowest = max(points.min() - paid, _LEAST_LEFT * points.min())
        lower = lowest * math.exp(min(drifts) - down - _LOG_MARGIN)
    if upper == math.inf:
        highest = points.max() + paid
        upper = highest * math.exp(max(drifts) + up + _LOG_MARGIN)
    if option.barrier is not None and option.barrier.times is not None:
        return _near_dated_barrier(problem, lower, upper, tail)
    return lower, upper


def _near_dated_barrier(problem: Problem, low: float, high: float, tail: float) -> tuple[float, float]:
    """Beyond a barrier the price is flat, or the payoff, as far out as the spot cannot come back by the next date."""
    barrier = problem.option.barrier
    assert barrier is not None
    lower, upper = barrier.ends
    watched = [period.end for period in problem.periods if period.watched]
    if not watched:
        return low, high
    maturity = problem.option.maturity
    longest = float(np.diff([0.0, *watched, maturity]).max())
    # A period may start from a high variance, though the highest ones are too rare to count in full.
    volatile = replace(problem.model, v0=highest_variance(problem.model, maturity, math.sqrt(tail)))
    down, up = log_spot_reach(volatile, longest, math.sqrt(tail))
    carried = longest * max(abs(period.rates.drift) for period in problem.periods) + _LOG_MARGIN
    paid = sum(amount for _, amount in problem.market.cash_dividends)
    points = [problem.spots.min(), problem.spots.max()]
    if watched[-1] < maturity:  # the payoff beyond the barrier is then paid too
        points += [kink.strike for kink in problem.option.payoff.legs().kinks]
    if lower > 0:
        lowest = min(lower, *points)
        low = max(low, max(lowest - paid, _LEAST_LEFT * lowest) * math.exp(-down - carried))
    if upper < math.inf:
        high = min(high, (max(upper, *points) + paid) * math.exp(up + carried))
    return low, high
