"""From a price's derivatives, which every method can give, to the Greeks."""

import numpy as np

from fom.batch import Batch
from fom.support.arrays import Matrix, Number

# How many rows a method is asked for.
VALUE = 1
GRADIENT = 6  # u, and its derivatives by v0, kappa, theta, sigma and rho
SENSITIVITIES = 7  # u; S du/dS; S^2 d2u/dS2; du/dv0; S d2u/dS dv0; d2u/dv0^2; du/dT


def greeks_from(spot: Number, v0: Number, sensitivities: Matrix, rate_rho: Number, dividend_rho: Number) -> Matrix:
    """The price, and then each Greek in the order of `Greeks`."""
    value, slope, curvature, by_v, by_spot_v, by_v_v, by_time = sensitivities
    vol = np.sqrt(v0)
    in_vol = 2 * vol * by_v, 2 * vol * by_spot_v / spot, 2 * by_v + 4 * vol**2 * by_v_v
    return np.array([value, slope / spot, curvature / spot**2, *in_vol, -by_time, rate_rho, dividend_rho])


def european_greeks(batch: Batch, sensitivities: Matrix) -> Matrix:
    """The same for a vanilla option whose du/dT was taken at a fixed forward and discount."""
    market, maturity = batch.market, batch.option.maturity
    value, slope = sensitivities[:2]
    by_time = sensitivities[-1] + (market.rate - market.dividend) * slope - market.rate * value
    return greeks_from(
        market.spot,
        batch.model.v0,
        np.vstack([sensitivities[:-1], by_time]),
        maturity * (slope - value),
        -maturity * slope,
    )
