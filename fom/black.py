"""The Black-Scholes formula and its inverse."""

import numpy as np

from fom.contracts import Call, European, Option, Put
from fom.market import Market
from fom.result import Result
from fom.support.arrays import Number, Vector
from fom.support.checks import NOT_NEGATIVE, POSITIVE, number

_ROUNDING = 1e-14  # of the forward and the strike: what subtracting the payoff from a price can leave
_LEAST_SIGNAL = 10  # times its error, that a time value must be to give a vol: that is then good to a tenth, or better


def black_call(forward: Number, strike: Number, total_variance: Number) -> Number:
    """The undiscounted price of a call."""
    from scipy.special import ndtr

    deviation = np.sqrt(total_variance) + 1e-150
    d = np.log(forward / strike) / deviation + 0.5 * deviation
    return forward * ndtr(d) - strike * ndtr(d - deviation)


def black_vega(forward: Number, strike: Number, deviation: Number) -> Number:
    """The derivative of an undiscounted call or put by its deviation, vol times sqrt(maturity)."""
    exponent = (np.log(forward / strike) / deviation) ** 2 + 0.25 * deviation**2
    return np.sqrt(forward * strike / (2 * np.pi)) * np.exp(-0.5 * exponent)


def implied_vol(price: Number | Result, option: Option, market: Market) -> Number:
    """The Black-Scholes vol at which a European call or put is worth `price`. Arrays broadcast.

    `price` is a number or an array, which is taken as exact and must lie within the no-arbitrage bounds. Or it
    is the `Result` of pricing `option` in `market`: the vol is then NaN where the error swamps the time value.
    """
    plain = option.exercise == European() and option.barrier is None and not market.cash_dividends
    if not plain or not isinstance(option.payoff, Call | Put):
        raise ValueError("Only a European call or put with no barrier, in a market with no cash dividends, has a vol.")
    if isinstance(price, Result):
        return _vol_of_result(price, option, option.payoff.strike, market)
    price, maturity = number("price", price, NOT_NEGATIVE), number("maturity", option.maturity, POSITIVE)
    forward, strike, discount = market.forward(maturity), option.payoff.strike, np.exp(-market.rate * maturity)
    floor = option.payoff(forward)
    time_value = price / discount - floor
    rounding = np.where(floor > 0, _ROUNDING * (forward + strike), 0.0)
    deviation = implied_deviation(np.where(time_value >= -rounding, np.maximum(time_value, 0), -1), forward, strike)
    if np.isnan(deviation).any():
        ends = np.broadcast_arrays(price, discount * floor, discount * (floor + np.minimum(forward, strike)))
        given, low, high = (end.flat[np.isnan(deviation).argmax()] for end in ends)
        raise ValueError(f"price is {given:.12g}, but only one from {low:.12g} to below {high:.12g} has a vol.")
    return (deviation / np.sqrt(maturity))[()]


def _vol_of_result(result: Result, option: Option, strike: Number, market: Market) -> Number:
    forward, growth = market.forward(option.maturity), np.exp(market.rate * option.maturity)
    time_value = result.value * growth - option.payoff(forward)
    noise = _LEAST_SIGNAL * result.error * growth + _ROUNDING * (forward + strike)
    # The time value runs from 0 to the lesser of forward and strike, and beside either end it hides the vol.
    is_clear = (time_value > noise) & (time_value < np.minimum(forward, strike) - noise)
    deviation = implied_deviation(np.where(is_clear, time_value, -1.0), forward, strike)
    with np.errstate(invalid="ignore"):  # an expired option has no vol
        return (deviation / np.sqrt(option.maturity))[()]


def implied_deviation(time_value: Number, forward: Number, strike: Number) -> Vector:
    """Vol times sqrt(maturity), from the undiscounted price less the payoff at the forward; else NaN."""
    from scipy.special import erfcx

    valid = (time_value > 0) & (time_value < np.minimum(forward, strike))
    x = np.abs(np.log(forward / strike))
    target = np.log(np.where(valid, time_value, 0.1 * np.minimum(forward, strike))) - 0.5 * np.log(forward * strike)
    # The log of the price is concave in s, and no price is too small for it. Newton's method therefore
    # climbs to the root from this lower bound without overshooting.
    s = np.maximum(x / np.sqrt(-2 * target + 1e-300), np.sqrt(2 * np.pi) * np.exp(target))
    for _ in range(100):
        middle, half = x / s * 0.5**0.5, s * 0.125**0.5
        gap = erfcx(middle - half) - erfcx(middle + half)
        if half.min(initial=1.0) < 1e-5:  # the difference has cancelled, so take it from the derivative
            gap = np.where(half < 1e-5, 4 * half * (np.pi**-0.5 - middle * erfcx(middle)), gap)
        step = (target + middle**2 + half**2 - np.log(0.5 * gap)) * gap * (0.5 * np.pi) ** 0.5
        s = s + step
        if (np.abs(step) <= 1e-8 * s).all():
            break
    return np.where(valid, s, np.where(time_value == 0, 0.0, np.nan))
