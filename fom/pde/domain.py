"""How far the variance and the spot can wander: the size of a domain fitted to the parameters."""

import math

import numpy as np

from fom.model import Heston, decay_time
from fom.pde.problem import Problem

_EXCESS_POWERS = np.geomspace(0.02, 2000.0, 40)


def highest_variance(model: Heston, maturity: float, tail: float) -> float:
    """A variance that is reached with a probability of about `tail`."""
    memory = float(decay_time(model.kappa, maturity))
    mean = max(model.v0, model.v0 * math.exp(-model.kappa * maturity) + model.kappa * model.theta * memory, 1e-6)
    # The square root of the variance is nearly Gaussian, with a deviation of sigma sqrt(memory) / 2.
    return max((math.sqrt(mean) + model.sigma * math.sqrt(-0.5 * memory * math.log(tail))) ** 2, 1.5 * mean)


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

    return reach(-_EXCESS_POWERS), reach(1 + _EXCESS_POWERS)


def spot_range(problem: Problem, tail: float) -> tuple[float, float]:
    """The barriers; and on a side with none, the reach beyond every point and kink."""
    option, market = problem.option, problem.market
    lower, upper = (0.0, math.inf) if option.barrier is None else option.barrier.ends
    down, up = log_spot_reach(problem.model, option.maturity, tail)
    kinks = [kink.strike for kink in option.payoff.legs().kinks if lower < kink.strike < upper]
    points = np.array([problem.spots.min(), problem.spots.max(), *kinks])
    drift, paid = problem.drift * option.maturity, sum(amount for _, amount in market.cash_dividends)
    low = max(points.min() - paid, 0.01 * points.min()) * math.exp(min(drift, 0) - down - 1e-3)
    high = (points.max() + paid) * math.exp(max(drift, 0) + up + 1e-3)
    return lower or low, upper if upper < math.inf else high
