"""Each quote's own scale from prices to implied vols: Black's, or with early exercise and dividends, that of a grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.calibration.residuals import MOST_SHARE
from experiments.quotes.contracts import contracts
from experiments.quotes.quotes import Quotes
from fom.black import black_call, black_vega, implied_deviation
from fom.implied.vol import rough_vol_and_vega
from fom.support.arrays import Vector

_LEAST_SHARE = 1e-6  # of a quote's time value: a price with less than that is given the vol of so much
# Beyond these distances from its quote, a vol on a grid is found anew. Up to them the shortcut is good to about 1e-4.
_NEAR_IN_THE_MONEY = 3e-3
_NEAR = 2e-2


def intrinsic(quotes: Quotes) -> Vector:
    """How far each quote is in the money, at its forward."""
    return np.maximum(quotes.sign * (quotes.forward - quotes.strike), 0.0)


def with_grid_vols(quotes: Quotes) -> Quotes:
    """Those that need a grid get the vol at which it gives their price, or NaN, and the vega there."""
    on_grid = np.flatnonzero(quotes.needs_grid)
    vol = quotes.vol.copy()
    vega = quotes.vega.copy()
    for rows, option, market in contracts(quotes.take(on_grid)):
        own = on_grid[rows]
        vol[own], vega[own] = rough_vol_and_vega(quotes.price[own], option, market)
    spread = np.where(quotes.needs_grid, (quotes.ask - quotes.bid) / vega, quotes.spread)
    return replace(quotes, vol=vol, vega=vega, spread=spread)


class _Black(NamedTuple):
    """Black's call out of the money, whose price is each quote's time value in Black's model."""

    low: Vector  # the lesser of the forward and the strike
    high: Vector
    time_value: Vector  # at the quote's own vol
    per_price: Vector  # its move for a move in the quote's price

    @classmethod
    def of(cls, quotes: Quotes) -> "_Black":
        forward = quotes.forward
        root = np.sqrt(quotes.maturity)
        low = np.minimum(forward, quotes.strike)
        high = np.maximum(forward, quotes.strike)
        time_value = black_call(low, high, quotes.vol**2 * quotes.maturity)
        return cls(low, high, time_value, root * black_vega(low, high, quotes.vol * root) / quotes.vega)


def vols_near(quotes: Quotes, prices: Vector) -> Vector:
    """The implied vols of other prices for the same contracts. They are exact for a quote that needs no grid.

    On a grid, the price is taken to bend with the vol as Black's does.
    """
    black = _Black.of(quotes)
    moved = black.time_value + (prices - quotes.price) * black.per_price
    kept = np.clip(moved, _LEAST_SHARE * black.time_value, MOST_SHARE * black.low)
    return implied_deviation(kept, black.low, black.high) / np.sqrt(quotes.maturity)


def vols_of(quotes: Quotes, prices: Vector) -> Vector:
    """As `vols_near`, but also for prices that are far from their quotes."""
    vols = vols_near(quotes, prices)
    near = np.where(intrinsic(quotes) > 0, _NEAR_IN_THE_MONEY, _NEAR)
    far = np.flatnonzero(quotes.needs_grid & (np.abs(vols - quotes.vol) > near))
    for rows, option, market in contracts(quotes.take(far)):
        found, _ = rough_vol_and_vega(prices[far[rows]], option, market)
        vols[far[rows]] = np.where(np.isnan(found), vols[far[rows]], found)
    return vols


def prices_near(quotes: Quotes, vols: Vector) -> Vector:
    """The inverse of `vols_near`."""
    black = _Black.of(quotes)
    gain = black_call(black.low, black.high, vols**2 * quotes.maturity) - black.time_value
    return quotes.price + gain / black.per_price
