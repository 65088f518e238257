"""How far the variance and the spot can wander: the size of a domain fitted to the parameters."""

import math
from dataclasses import replace
from itertools import accumulate

import numpy as np

from fom.contracts import Option, Struck, walls
from fom.market import Market
from fom.model import Heston, decay_time
from fom.pde.problem import Problem
from fom.support.arrays import Number

# How far beyond [0, 1] the powers lie whose moments are tried. Fat tails have only the low ones, and the narrow law
# of a short maturity is bounded best by the high ones.
_EXCESS_POWERS = np.geomspace(0.02, 2000.0, 40)
_LEAST_VARIANCE = 1e-6  # keeps the domain from closing up where the variance stays at 0
_LEAST_HEADROOM = 1.5  # times the mean variance: with no vol of vol, the points must still lie well inside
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


def highest_variance(model: Heston, maturity: float, tail: float) -> float:
    """A variance that is reached with a probability of about `tail`."""
    memory = float(decay_time(model.kappa, maturity))
    final_mean = model.v0 * math.exp(-model.kappa * maturity) + model.kappa * model.theta * memory
    mean = max(model.v0, final_mean, _LEAST_VARIANCE)
    # The square root of the variance is nearly Gaussian, with a deviation of sigma sqrt(memory) / 2.
    rise = model.sigma * math.sqrt(-0.5 * memory * math.log(tail))
    return max((math.sqrt(mean) + rise) ** 2, _LEAST_HEADROOM * mean)


def log_spot_reach(model: Heston, maturity: float, tail: float) -> tuple[float, float]:
    """Distances down and up in the log forward beyond which a put's value is within `tail` of linear.

    These are Chernoff bounds on the true moments, so they widen for fat tails. They never exceed
    log(1 / tail), which holds for any martingale.
    """
    from fom.fourier.characteristic import log_moments

    depth = -math.log(tail)

    def reach(powers: np.ndarray) -> float:
        moments = log_moments(powers, maturity, model.v0, model.kappa, model.theta, model.sigma, model.rho)
        return float(np.fmin.reduce((moments + depth) / (1 + _EXCESS_POWERS), initial=depth))

    down = reach(-_EXCESS_POWERS)
    up = reach(1 + _EXCESS_POWERS)
    return down, up


def spot_range(problem: Problem, tail: float) -> tuple[float, float]:
    """The walls; and on a side with none, the reach beyond every point and kink."""
    option = problem.option
    lower, upper = walls(option)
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
