"""Which quotes on a grid enter a fit, and their robust weights, for iteratively reweighted least squares.

Far in the money, a real mid quote is stale by more than its time value, and a few such would swamp all the rest. So
those in the money take Cauchy's weights, 1 / (1 + (residual / scale)²), on a scale from the median absolute residual.
"""

import numpy as np

from experiments.calibration.vols import intrinsic, with_grid_vols
from experiments.quotes.quotes import HAS_A_TWIN, NO_TIME_VALUE, Quotes
from fom.support.arrays import Vector

_LEAST_TIME_VALUE = 2e-5  # over the strike: below it the grid's error shows in the vol
_LEAST_OVER_INTRINSIC = 0.02  # a smaller time value is within what the spot moves between two quotes
_FULL_VEGA = 0.1  # of that at the money: a quote with less counts as if its price were fitted
_STALE_VEGAS = 1.0  # an intrinsic value of so many vegas halves a weight: 0.5% of it is then half a point of vol
# A quote in the money is half as heavy at a residual of so many typical ones, or of at least this vol.
_STALE_RESIDUALS = 4.0
_LEAST_STALE_VOL = 0.01
_STALE_WEIGHT = 0.1  # one that ends with less is left out


def usable(quotes: Quotes) -> Quotes:
    """The quotes `with_grid_vols`, without those on a grid whose vol says little."""
    twinned = quotes.needs_grid & (intrinsic(quotes) > 0) & _has_twin(quotes)
    quotes = quotes.without(twinned, HAS_A_TWIN)
    exercise_value = np.where(quotes.american, quotes.sign * (quotes.spot - quotes.strike), 0.0)
    floor = np.maximum(quotes.discount * intrinsic(quotes), exercise_value)
    least = np.maximum(_LEAST_TIME_VALUE * quotes.strike, _LEAST_OVER_INTRINSIC * floor)
    quotes = with_grid_vols(quotes.without(quotes.needs_grid & (quotes.price - floor < least), NO_TIME_VALUE))
    return quotes.without(~(quotes.vega > 0), NO_TIME_VALUE)


def _has_twin(quotes: Quotes) -> Vector:
    """One that was left out counts too: a bid of 0 says that neither has a time value to speak of."""
    payoffs = quotes.payoff.tolist()
    terms = list(zip(quotes.strike.tolist(), quotes.maturity.tolist()))
    present = {*zip(payoffs, terms), *((item.payoff, (item.strike, item.maturity)) for item in quotes.dropped)}
    return np.array([("put" if payoff == "call" else "call", own) in present for payoff, own in zip(payoffs, terms)])


def grid_weights(quotes: Quotes) -> Vector:
    """A factor on each squared residual, for what a tick, a grid's error or a stale spot does to the vol."""
    at_the_money = quotes.strike * np.sqrt(quotes.maturity / (2 * np.pi))
    for_vega = np.minimum(quotes.vega / (_FULL_VEGA * at_the_money), 1.0) ** 2
    for_staleness = 1 / (1 + (intrinsic(quotes) / (_STALE_VEGAS * quotes.vega)) ** 2)
    return np.where(quotes.needs_grid, for_vega * for_staleness, 1.0)


def stale_weights(quotes: Quotes, residuals: Vector) -> Vector:
    """A further factor, for quotes in the money that the fit misses by far more than the rest: Cauchy's weights."""
    scale = max(_STALE_RESIDUALS * float(np.median(np.abs(residuals))), _LEAST_STALE_VOL)
    return np.where(quotes.needs_grid & (intrinsic(quotes) > 0), 1 / (1 + (residuals / scale) ** 2), 1.0)


def is_stale(quotes: Quotes, residuals: Vector) -> Vector:
    return stale_weights(quotes, residuals) < _STALE_WEIGHT
