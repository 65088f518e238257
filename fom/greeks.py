"""From a price's derivatives, which every method can give, to the Greeks."""

import numpy as np

from fom.batch import Batch
from fom.market import rates_after
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix, Number

# The rows of a matrix of sensitivities, for a price u at the spot S. The first is the `PRICE`, u itself.
SLOPE = 1  # S du/dS
CURVATURE = 2  # S^2 d2u/dS2
BY_VARIANCE = 3  # du/dv0
SLOPE_BY_VARIANCE = 4  # S d2u/dS dv0
BY_VARIANCE_TWICE = 5  # d2u/dv0^2
BY_MATURITY = 6  # du/dT, where all dates move with the maturity
BY_RATE = 7  # for a shift of the whole curve
BY_DIVIDEND = 8

# How many rows a method is asked for.
VALUE = 1  # u alone
GRADIENT = 6  # u, and its derivatives by v0, kappa, theta, sigma and rho
SENSITIVITIES = 7  # the rows up to BY_MATURITY, which one solve gives
WITH_RHOS = 9  # all the rows above

# Every method watches the price as it refines, and derivatives converge less regularly. Their errors are widened by
# this factor, which `heston-rom bench coverage` measures.
DERIVATIVES_SAFETY_FACTOR = 2.0


def greeks_from(spot: Number, v0: Number, sensitivities: Matrix, rate_rho: Number, dividend_rho: Number) -> Matrix:
    """The price, and then each Greek in the order of `Greeks`."""
    vol = np.sqrt(v0)
    delta = sensitivities[SLOPE] / spot
    gamma = sensitivities[CURVATURE] / spot**2
    vega = 2 * vol * sensitivities[BY_VARIANCE]
    vanna = 2 * vol * sensitivities[SLOPE_BY_VARIANCE] / spot
    volga = 2 * sensitivities[BY_VARIANCE] + 4 * vol**2 * sensitivities[BY_VARIANCE_TWICE]
    time_decay = -sensitivities[BY_MATURITY]
    return np.array([sensitivities[PRICE], delta, gamma, vega, vanna, volga, time_decay, rate_rho, dividend_rho])


def greeks_with_errors(batch: Batch, found: Estimate) -> Estimate:
    """The same from all the rows up to `WITH_RHOS`."""

    def convert(rows: Matrix) -> Matrix:
        return greeks_from(batch.market.spot, batch.model.v0, rows, rows[BY_RATE], rows[BY_DIVIDEND])

    # No Greek mixes terms of both signs, so their errors add as the terms do.
    return Estimate(convert(found.values), np.abs(convert(found.errors)))


def european_greeks(batch: Batch, found: Estimate) -> Estimate:
    """The same for a vanilla option's `SENSITIVITIES`, whose du/dT was taken at a fixed forward and discount."""
    today = rates_after(batch.market, 0.0)
    maturity = batch.option.maturity
    values, errors = (np.concatenate([rows, np.empty_like(rows[: WITH_RHOS - SENSITIVITIES])]) for rows in found)
    values[BY_MATURITY] += today.drift * values[SLOPE] - today.rate * values[PRICE]
    errors[BY_MATURITY] += abs(today.drift) * errors[SLOPE] + abs(today.rate) * errors[PRICE]
    values[BY_RATE] = maturity * (values[SLOPE] - values[PRICE])
    errors[BY_RATE] = maturity * (errors[SLOPE] + errors[PRICE])
    values[BY_DIVIDEND] = -maturity * values[SLOPE]
    errors[BY_DIVIDEND] = maturity * errors[SLOPE]
    return greeks_with_errors(batch, Estimate(values, errors))
