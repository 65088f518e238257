"""The Black-Scholes formula and its inverse."""

import numpy as np

from fom.support.arrays import Number, Vector

_MOST_GUESS = 4.0  # times the lower bound: from much higher, where the price is flat, a step would be rounding
_TINY = 1e-150  # stands for a deviation of 0 in a quotient, and its square for a variance
_STAND_IN = 0.1  # of the highest time value: solved for in place of one that has no vol, so that the rest stay quiet
_MOST_STEPS = 100
_LAST_STEP = 1e-8  # of the deviation: Newton's method then leaves about its square, which is rounding
_CANCELLING = 1e-5  # nearer than this to their middle, two values differ more accurately by their derivative


def black_call(forward: Number, strike: Number, total_variance: Number) -> Number:
    """The undiscounted price of a call."""
    from scipy.special import ndtr

    deviation = np.sqrt(total_variance) + _TINY
    d1 = np.log(forward / strike) / deviation + 0.5 * deviation
    return forward * ndtr(d1) - strike * ndtr(d1 - deviation)


def black_vega(forward: Number, strike: Number, deviation: Number) -> Number:
    """The derivative of an undiscounted call or put by its deviation, vol times sqrt(maturity)."""
    exponent = (np.log(forward / strike) / deviation) ** 2 + 0.25 * deviation**2
    return np.sqrt(forward * strike / (2 * np.pi)) * np.exp(-0.5 * exponent)


def implied_deviation(time_value: Number, forward: Number, strike: Number, guess: Number | None = None) -> Vector:
    """Vol times sqrt(maturity), from the undiscounted price less the payoff at the forward; else NaN.

    A `guess` that is near saves about half of the time. 1,000 prices take 0.34 ms with none, against 7.6 ms by scipy's
    `elementwise.find_root`, and 1.6 ms by a loop over QuantLib's inverse.
    """
    from scipy.special import erfcx

    ceiling = np.minimum(forward, strike)
    valid = (time_value > 0) & (time_value < ceiling)
    distance = np.abs(np.log(forward / strike))
    # The log of the time value over sqrt(forward strike). No price is too small for it.
    target = np.log(np.where(valid, time_value, _STAND_IN * ceiling)) - 0.5 * np.log(forward * strike)
    # It is concave in the deviation, so Newton's method climbs to the root from a lower bound without overshooting.
    least = np.maximum(distance / np.sqrt(-2 * target + _TINY**2), np.sqrt(2 * np.pi) * np.exp(target))
    deviation = least if guess is None else np.fmax(np.minimum(guess, _MOST_GUESS * least), least)
    for _ in range(_MOST_STEPS):
        # Black's d1 and d2 are -sqrt(2) (middle ∓ half), and that time value is exp(-middle² - half²) gap / 2.
        middle = distance / deviation * 0.5**0.5
        half = deviation * 0.125**0.5
        gap = erfcx(middle - half) - erfcx(middle + half)
        if half.min(initial=1.0) < _CANCELLING:
            gap = np.where(half < _CANCELLING, 4 * half * (np.pi**-0.5 - middle * erfcx(middle)), gap)
        shortfall = target + middle**2 + half**2 - np.log(0.5 * gap)
        step = shortfall * gap * (0.5 * np.pi) ** 0.5
        deviation = np.maximum(deviation + step, least)
        if (np.abs(step) <= _LAST_STEP * deviation).all():
            break
    return np.where(valid, deviation, np.where(time_value == 0, 0.0, np.nan))
