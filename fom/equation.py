"""Heston's equation: its coefficients, its operator at a point, and how far its tails reach.

For a price u at the spot S, the variance v and the time to maturity tau,

    du/dtau = v S^2 u_SS / 2 + rho sigma v S u_Sv + sigma^2 v u_vv / 2 + (r - q) S u_S + kappa (theta - v) u_v - r u

Grids and elements discretise each term once, and weigh it by its entry of `Coefficients`.
"""

import math
from typing import NamedTuple

import numpy as np

from fom.greeks import BY_VARIANCE, BY_VARIANCE_TWICE, CURVATURE, SLOPE, SLOPE_BY_VARIANCE
from fom.market import Rates
from fom.model import PARAMETERS, Heston, decay_time, parameters
from fom.result import PRICE
from fom.support.arrays import Matrix, Number, Vector

# How far beyond [0, 1] the powers lie whose moments are tried. Fat tails have only the low ones, and the narrow law
# of a short maturity is bounded best by the high ones.
_EXCESS_POWERS = np.geomspace(0.02, 2000.0, 40)
_LEAST_VARIANCE = 1e-6  # keeps the domain from closing up where the variance stays at 0
_LEAST_HEADROOM = 1.5  # times the mean variance: with no vol of vol, the points must still lie well inside


class Coefficients(NamedTuple):
    """The operator is a sum of fixed terms, each times one of these. Saved models store their order."""

    one: Number
    sigma_squared: Number
    rho_sigma: Number
    kappa_theta: Number
    kappa: Number
    drift: Number
    drift_size: Number  # what upwinding needs, whichever way the drift points
    rate: Number


ALL_ZERO = Coefficients._make(0.0 for _ in Coefficients._fields)


def coefficients(
    kappa: Number, theta: Number, sigma: Number, rho: Number, rate: Number, dividend: Number
) -> Coefficients:
    return Coefficients(
        one=1.0,
        sigma_squared=sigma**2,
        rho_sigma=rho * sigma,
        kappa_theta=kappa * theta,
        kappa=kappa,
        drift=rate - dividend,
        drift_size=abs(rate - dividend),
        rate=rate,
    )


def coefficients_of(model: Heston, rates: Rates) -> Coefficients:
    """Those of a period in which these rates hold."""
    return coefficients(model.kappa, model.theta, model.sigma, model.rho, rates.rate, rates.dividend)


def variance_drift(weights: Coefficients, v: Number) -> Number:
    return weights.kappa_theta - weights.kappa * v


def apply_operator(weights: Coefficients, v: Vector, sensitivities: Matrix) -> Vector:
    """du/dtau at the variances `v`, from the price and its derivatives there, in the rows that `greeks.py` names."""
    diffusion = 0.5 * weights.one * sensitivities[CURVATURE]
    diffusion += weights.rho_sigma * sensitivities[SLOPE_BY_VARIANCE]
    diffusion += 0.5 * weights.sigma_squared * sensitivities[BY_VARIANCE_TWICE]
    convection = weights.drift * sensitivities[SLOPE] + variance_drift(weights, v) * sensitivities[BY_VARIANCE]
    return v * diffusion + convection - weights.rate * sensitivities[PRICE]


def has_no_variance(model: Heston) -> Number:
    """Whether the variance is 0 and stays so."""
    return model.v0 + model.kappa * model.theta == 0


def feller_ratio(model: Heston) -> float:
    """2 kappa theta / sigma^2. Below 1 the variance reaches 0, and its density there is v to this power less 1."""
    return 2 * model.kappa * model.theta / model.sigma**2 if model.sigma**2 > 0 else math.inf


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
        moments = log_moments(powers, maturity, *parameters(model)[: len(PARAMETERS)])
        return float(np.fmin.reduce((moments + depth) / (1 + _EXCESS_POWERS), initial=depth))

    down = reach(-_EXCESS_POWERS)
    up = reach(1 + _EXCESS_POWERS)
    return down, up
