"""From a price's derivatives, which every method can give, to the Greeks."""

import numpy as np

from fom.batch import Batch
from fom.support.arrays import Matrix, Number

# The rows of a matrix of sensitivities, for a price u at the spot S.
LEVEL = 0  # u
SLOPE = 1  # S du/dS
CURVATURE = 2  # S^2 d2u/dS2
BY_VARIANCE = 3  # du/dv0
SLOPE_BY_VARIANCE = 4  # S d2u/dS dv0
BY_VARIANCE_TWICE = 5  # d2u/dv0^2
BY_MATURITY = 6  # du/dT

# How many rows a method is asked for.
VALUE = 1  # u alone
GRADIENT = 6  # u, and its derivatives by v0, kappa, theta, sigma and rho
SENSITIVITIES = 7  # all the rows above


def greeks_from(spot: Number, v0: Number, sensitivities: Matrix, rate_rho: Number, dividend_rho: Number) -> Matrix:
    """The price, and then each Greek in the order of `Greeks`."""
    vol = np.sqrt(v0)
    delta = sensitivities[SLOPE] / spot
    gamma = sensitivities[CURVATURE] / spot**2
    vega = 2 * vol * sensitivities[BY_VARIANCE]
    vanna = 2 * vol * sensitivities[SLOPE_BY_VARIANCE] / spot
    volga = 2 * sensitivities[BY_VARIANCE] + 4 * vol**2 * sensitivities[BY_VARIANCE_TWICE]
    time_decay = -sensitivities[BY_MATURITY]
    return np.array([sensitivities[LEVEL], delta, gamma, vega, vanna, volga, time_decay, rate_rho, dividend_rho])


def european_greeks(batch: Batch, sensitivities: Matrix) -> Matrix:
    """The same for a vanilla option whose du/dT was taken at a fixed forward and discount."""
    market = batch.market
    maturity = batch.option.maturity
    value = sensitivities[LEVEL]
    slope = sensitivities[SLOPE]
    at_fixed_spot = sensitivities.copy()
    at_fixed_spot[BY_MATURITY] += (market.rate - market.dividend) * slope
    at_fixed_spot[BY_MATURITY] -= market.rate * value
    return greeks_from(
        market.spot,
        batch.model.v0,
        at_fixed_spot,
        rate_rho=maturity * (slope - value),
        dividend_rho=-maturity * slope,
    )
