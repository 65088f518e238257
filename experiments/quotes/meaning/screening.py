"""What a quote must be to enter a fit: it needs a forward, and a price within the no-arbitrage bounds."""

from dataclasses import replace

import numpy as np

from experiments.quotes.contracts import contracts
from experiments.quotes.meaning.listing import Listing
from experiments.quotes.meaning.parity import check_american_pairs, fill_in_forwards
from experiments.quotes.quotes import HAS_A_TWIN, NO_TIME_VALUE, Dropped, Quotes
from fom.black import black_call, black_vega, implied_deviation
from fom.implied.vol import price_and_vega
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

_LEAST_TIME_VALUE = 1e-10  # over the strike: below it the Fourier integral's rounding shows in the vol
_ROUNDING = 1e-12  # of the strike
_LEAST_VEGA = 0.1  # of the vega at the money: an exercised American quote has none to divide by
_USUAL_VOL = 0.2  # for a rough vega where no price gives a vol


def screen(listing: Listing) -> Quotes:
    fill_in_forwards(listing)
    check_american_pairs(listing)
    quotes = _priced(listing, _in_their_markets(listing))
    terms = (listing.file, listing.line, listing.payoff, listing.strike, listing.maturity, listing.fault)
    dropped = tuple(map(Dropped._make, zip(*(column[~listing.sound].tolist() for column in terms))))
    quotes = replace(quotes.take(listing.sound), dropped=dropped)
    quotes = _with_grid_prices(quotes, listing)
    if listing.cash_dividends and len(quotes) and not quotes.pays_cash.any():
        warn_caller("Every quote has a forward, from its file or its call-put pairs, so --dividends is not used.")
    return replace(quotes, vol=np.where(quotes.needs_grid, np.nan, quotes.vol))


def _in_their_markets(listing: Listing) -> Quotes:
    """With no prices yet. A European quote's forward stands in for its spot and all its dividends."""
    has_forward = ~np.isnan(listing.forward)
    by_forward = has_forward & ~listing.american
    rate = np.where(np.isnan(listing.rate) & by_forward & listing.in_vol, 0.0, listing.rate)
    spot = np.where(by_forward, listing.forward, listing.spot)
    dividend = np.where(by_forward, rate, listing.dividend)
    implies_yield = listing.american & has_forward & ~listing.states_dividend & (not listing.cash_dividends)
    dividend = np.where(implies_yield, rate - np.log(listing.forward / spot) / listing.maturity, dividend)
    no_rate = "there is no rate, and no European call-put pairs to imply one."
    listing.fail(np.isnan(rate) & ~(spot > 0), f"{no_rate} Give --spot and --rate.")
    listing.fail(np.isnan(rate), f"{no_rate} Give --rate or --rates FILE.")
    listing.fail(~(spot > 0), "there is no spot or forward above 0. Give --spot.")
    unknown = np.full(len(listing), np.nan)
    quotes = Quotes(
        file=listing.file,
        line=listing.line,
        is_call=listing.payoff == "call",
        american=listing.american,
        strike=listing.strike,
        maturity=listing.maturity,
        spot=spot,
        rate=rate,
        dividend=dividend,
        weight=listing.weight,
        on_curve=listing.on_curve & ~by_forward,
        pays_cash=~by_forward & bool(listing.cash_dividends),
        curve=listing.curve,
        cash_dividends=listing.cash_dividends,
        price=unknown,
        vol=unknown,
        vega=unknown,
        spread=unknown,
        bid=unknown,
        ask=unknown,
    )
    forward = quotes.forward
    listing.fail(~(forward > 0), "the dividends leave no forward above 0. Check --spot and --dividends.")
    return replace(quotes, is_call=np.where(listing.payoff == "", listing.strike >= forward, quotes.is_call))


def _priced(listing: Listing, quotes: Quotes) -> Quotes:
    """By Black's formula, which for a quote that needs a grid is only a start."""
    strike = quotes.strike
    forward = quotes.forward
    discount = quotes.discount
    root = np.sqrt(quotes.maturity)
    floor = discount * np.maximum(quotes.sign * (forward - strike), 0.0)

    def black_time_value(vol: Vector) -> Vector:
        return black_call(np.minimum(forward, strike), np.maximum(forward, strike), vol**2 * quotes.maturity)

    def as_price(side: Vector) -> Vector:
        return np.where(listing.in_vol, floor + discount * black_time_value(side), side)

    price = as_price(listing.mid)
    time_value = np.where(listing.in_vol, black_time_value(listing.mid), (price - floor) / discount)
    _require_within_bounds(listing, quotes, floor)
    has_formula = ~quotes.needs_grid
    listing.fail(_has_twin(listing, has_formula & ~listing.in_vol) & (floor > 0), HAS_A_TWIN)
    listing.fail(has_formula & ~(time_value >= _LEAST_TIME_VALUE * strike), NO_TIME_VALUE)
    to_invert = np.where(listing.sound & ~listing.in_vol, time_value, -1.0)  # a negative time value has no vol
    implied = implied_deviation(to_invert, forward, strike) / root
    vol = np.where(listing.in_vol, listing.mid, implied)

    has_vol = listing.sound & (vol > 0)
    usual = np.median(vol[has_vol]) if has_vol.any() else _USUAL_VOL
    vega = discount * root * black_vega(forward, strike, np.where(vol > 0, vol, usual) * root)
    vega = np.where(has_formula, vega, np.maximum(vega, _LEAST_VEGA * root * strike / np.sqrt(2 * np.pi)))
    spread = (listing.high - listing.low) / np.where(listing.in_vol, 1.0, vega)
    spread = np.where(listing.is_two_sided, spread, np.nan)
    bid = np.where(listing.is_two_sided, as_price(listing.low), np.nan)
    ask = np.where(listing.is_two_sided, as_price(listing.high), np.nan)
    return replace(quotes, price=price, vol=vol, vega=vega, spread=spread, bid=bid, ask=ask)


def _require_within_bounds(listing: Listing, quotes: Quotes, floor: Vector) -> None:
    exercised = quotes.sign * (quotes.spot - quotes.strike)
    lowest = np.where(quotes.american, np.maximum(floor, exercised), floor)
    highest = np.where(quotes.is_call, quotes.forward, quotes.strike) * quotes.discount
    delivered = np.where(quotes.is_call, quotes.spot, quotes.strike)
    highest = np.where(quotes.american, np.maximum(highest, delivered), highest)
    is_price = ~listing.in_vol
    is_below = listing.mid < lowest - _ROUNDING * quotes.strike
    listing.fail(is_price & is_below, "the price is below the no-arbitrage bound.")
    listing.fail(is_price & (listing.mid >= highest), "the price is above the no-arbitrage bound.")


def _has_twin(listing: Listing, among: Vector) -> Vector:
    """A call and a put on one strike carry one vol, which the one out of the money shows far better."""
    terms = list(zip(*(column.tolist() for column in (listing.market, listing.day, listing.maturity, listing.strike))))
    signs = listing.sign.tolist()
    present = {(own, sign) for own, sign, counts in zip(terms, signs, among) if counts}
    return among & np.array([(own, -sign) in present for own, sign in zip(terms, signs)])


def _with_grid_prices(quotes: Quotes, listing: Listing) -> Quotes:
    """A vol on a contract with no formula is the constant vol at which that contract has its price."""
    sound = listing.sound
    on_grid = np.flatnonzero(quotes.needs_grid & listing.in_vol[sound])
    if not len(on_grid):
        return quotes
    price = quotes.price.copy()
    bid = quotes.bid.copy()
    ask = quotes.ask.copy()
    for rows, option, market in contracts(quotes.take(on_grid)):
        own = on_grid[rows]
        price[own], vega = price_and_vega(quotes.vol[own], option, market)
        half_spread = 0.5 * vega * quotes.spread[own]
        bid[own] = price[own] - half_spread
        ask[own] = price[own] + half_spread
    quotes = replace(quotes, price=price, bid=bid, ask=ask)
    return quotes.without(np.isnan(price), "no grid resolves the price at its vol.")
