"""The Black-Scholes formula and its inverse."""

import numpy as np

from fom.support.arrays import Number, Vector

_MOST_GUESS = 4.0  # times the lower bound: from much higher, where the price is flat, a step would be rounding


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


def implied_deviation(time_value: Number, forward: Number, strike: Number, guess: Number | None = None) -> Vector:
    """Vol times sqrt(maturity), from the undiscounted price less the payoff at the forward; else NaN.

    A `guess` that is near saves about half of the time.
    """
    from scipy.special import erfcx

    valid = (time_value > 0) & (time_value < np.minimum(forward, strike))
    x = np.abs(np.log(forward / strike))
    target = np.log(np.where(valid, time_value, 0.1 * np.minimum(forward, strike))) - 0.5 * np.log(forward * strike)
    # The log of the price is concave in s, and no price is too small for it. Newton's method therefore
    # climbs to the root from this lower bound without overshooting.
    least = np.maximum(x / np.sqrt(-2 * target + 1e-300), np.sqrt(2 * np.pi) * np.exp(target))
    s = least if guess is None else np.fmax(np.minimum(guess, _MOST_GUESS * least), least)
    for _ in range(100):
        middle, half = x / s * 0.5**0.5, s * 0.125**0.5
        gap = erfcx(middle - half) - erfcx(middle + half)
        if half.min(initial=1.0) < 1e-5:  # the difference has cancelled, so take it from the derivative
            gap = np.where(half < 1e-5, 4 * half * (np.pi**-0.5 - middle * erfcx(middle)), gap)
        step = (target + middle**2 + half**2 - np.log(0.5 * gap)) * gap * (0.5 * np.pi) ** 0.5
        s = np.maximum(s + step, least)
        if (np.abs(step) <= 1e-8 * s).all():
            break
    return np.where(valid, s, np.where(time_value == 0, 0.0, np.nan))
