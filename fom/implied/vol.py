"""From prices to constant vols and back, for arrays: by the formula where there is one, and else on grids."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fom.black import black_call, black_vega, implied_deviation
from fom.contracts import Bermudan, Call, Option, Put
from fom.early_exercise import may_be_exercised_early
from fom.implied.contract import LEAST_SIGNAL, Contract, contract_of, limits
from fom.market import Market
from fom.result import Result
from fom.support.arrays import Number, Vector, arrays_in, common_shape, map_arrays
from fom.support.checks import NOT_NEGATIVE, POSITIVE, instance, number
from fom.support.threads import in_parallel, on_threads

_ROUNDING = 1e-14  # of the forward and the strike: what subtracting the payoff from a price can leave
_NO_VOL = -1.0  # a time value for which `implied_deviation` gives NaN


def implied_vol(price: Number | Result, option: Option, market: Market) -> Number:
    """The constant Black-Scholes vol at which `option` is worth `price` in `market`. Arrays broadcast.

    `option` is a European or American call or put with no barrier. `market` may hold curves and cash dividends.
    `price` is a number or an array, which is taken as exact. It must lie from the price at a vol of 0 to below that
    at a boundless vol. At the lower end the vol is 0, the least that fits: an American option that is worth only
    its exercise value has that price at a whole range of vols.
    Or `price` is the `Result` of pricing `option` in `market`: the vol is then NaN where the error swamps the
    distance to either end.

    Early exercise and cash dividends need a grid. The vol is then good to about 1e-5 where vega is not tiny,
    and is NaN for a price too near an end for the grid to resolve: within about 1e-8 of the strike.
    """
    if isinstance(price, Result):
        return vol_or_nan(price, option, market)
    price = number("price", price, NOT_NEGATIVE)
    vols = vol_or_nan(price, option, market)
    number("maturity", option.maturity, POSITIVE)
    if np.isnan(vols).any():
        _require_within_limits(price, np.isnan(vols), option, market)
    return vols


def vol_or_nan(price: Number | Result, option: Option, market: Market) -> Number:
    """As `implied_vol`, but NaN for a price that has no vol, or is itself NaN, and for an option that has expired."""
    value = np.asarray(price.value if isinstance(price, Result) else price, dtype=float)
    shape = _checked_shape("price", value, option, market)
    strike = _strike(option)
    forward = market.forward(option.maturity)
    discount = market.discount(option.maturity)
    floor = option.payoff(forward)
    time_value = value / discount - floor
    rounding = _ROUNDING * (forward + strike)
    if isinstance(price, Result):
        noise = LEAST_SIGNAL * price.error + rounding * discount
        # The time value runs from 0 to the lesser of forward and strike, and beside either end it hides the vol.
        is_clear = np.minimum(time_value, np.minimum(forward, strike) - time_value) > noise / discount
        time_value = np.where(is_clear, time_value, _NO_VOL)
    else:
        noise = 0.0
        least = np.where(floor > 0, -rounding, 0.0)
        time_value = np.where(time_value >= least, np.maximum(time_value, 0), _NO_VOL)
    lifetime = np.where(option.maturity > 0, option.maturity, np.nan)
    vols = np.asarray(implied_deviation(time_value, forward, strike) / np.sqrt(lifetime))

    on_grid = _needs_grid(option, market)
    if on_grid.any():
        on_grid = np.broadcast_to(on_grid, shape)
        vols[on_grid] = _for_rows(_row_vol, on_grid, option, market, price=value, noise=noise)
    return vols[()]


def rough_vol_and_vega(price: Vector, option: Option, market: Market) -> tuple[Vector, Vector]:
    """Both from a grid, even where none is needed, with no check of the error. NaN if it finds no vol."""
    from fom.implied.refinement import rough_vol

    shape = _checked_shape("price", price, option, market)
    found = _for_rows(rough_vol, np.ones(shape, dtype=bool), option, market, price=price)
    return np.reshape([row.vol for row in found], shape), np.reshape([row.vega for row in found], shape)


def price_and_vega(vol: Number, option: Option, market: Market) -> tuple[Number, Number]:
    """The price at a constant vol, and its derivative by that vol, for what `implied_vol` takes. NaN stays NaN."""
    vol = np.asarray(vol, dtype=float)
    number("vol", np.where(np.isnan(vol), 0.0, vol), NOT_NEGATIVE)
    shape = _checked_shape("vol", vol, option, market)
    strike = _strike(option)
    forward = market.forward(option.maturity)
    discount = market.discount(option.maturity)
    variance = vol**2 * option.maturity
    # A put is a call with the forward and the strike swapped.
    is_call = isinstance(option.payoff, Call)
    undiscounted = black_call(forward, strike, variance) if is_call else black_call(strike, forward, variance)
    prices = np.asarray(discount * undiscounted)
    deviation = np.maximum(np.sqrt(variance), _ROUNDING)
    vegas = np.asarray(discount * black_vega(forward, strike, deviation) * np.sqrt(option.maturity))

    on_grid = _needs_grid(option, market)
    if on_grid.any():
        from fom.implied.refinement import converged_price

        on_grid = np.broadcast_to(on_grid, shape)
        found = _for_rows(converged_price, on_grid, option, market, vol=vol)
        prices[on_grid] = [row.price for row in found]
        vegas[on_grid] = [row.vega for row in found]
    return prices[()], vegas[()]


def _checked_shape(name: str, given: Vector, option: Option, market: Market) -> tuple[int, ...]:
    """That of the answer. It refuses a contract that has no vol."""
    instance("option", option, Option, "an Option, such as Option(Call(strike=100), maturity=1.0)")
    instance("market", market, Market, "a Market")
    if not isinstance(option.payoff, Call | Put):
        raise ValueError(f"payoff is {type(option.payoff).__name__}, but only a Call or a Put has an implied vol.")
    if isinstance(option.exercise, Bermudan):
        raise ValueError("exercise is Bermudan, but only a European or an American option has an implied vol.")
    if option.barrier is not None:
        raise ValueError("barrier is given, but only an option with no barrier has an implied vol.")
    return common_shape([(name, given), *arrays_in(option), *arrays_in(market)])


def _strike(option: Option) -> Number:
    assert isinstance(option.payoff, Call | Put)
    return option.payoff.strike


def _needs_grid(option: Option, market: Market) -> Vector:
    """Where a cash dividend falls within the option's life, or early exercise can pay."""
    first_dividend = min((time for time, _ in market.cash_dividends), default=np.inf)
    return np.greater_equal(option.maturity, first_dividend) | may_be_exercised_early(option, market)


def _for_rows(work: Callable[..., Any], chosen: Vector, option: Option, market: Market, **numbers: Number) -> list[Any]:
    """`work` on the contract of each chosen row, and on its entry in each of `numbers`."""

    def for_row(index: Vector) -> Any:
        def entry(array: Number) -> float:
            return float(np.broadcast_to(array, chosen.shape)[tuple(index)])

        contract = contract_of(map_arrays(option, entry), map_arrays(market, entry))
        return work(contract, **{name: entry(array) for name, array in numbers.items()})

    return in_parallel(for_row, list(np.argwhere(chosen)))


def _row_vol(contract: Contract, price: float, noise: float) -> float:
    from fom.implied.refinement import converged_vol

    floor = limits(contract).floor
    rounding = _ROUNDING * contract.strike * (1 + contract.spot) if floor > 0 else 0.0
    if noise == 0 and abs(price - floor) <= rounding:
        return 0.0
    return converged_vol(contract, price, noise)


def _require_within_limits(price: Number, has_no_vol: Vector, option: Option, market: Market) -> None:
    """A price within its limits passes only if it was a grid that could not resolve it."""

    def require(contract: Contract, price: float, on_grid: float) -> None:
        low, high = limits(contract)
        if not (on_grid and low <= price < high):
            raise ValueError(f"price is {price:.12g}, but only one from {low:.12g} to below {high:.12g} has a vol.")

    with on_threads(1):  # so that the first bad price ends the work
        _for_rows(require, has_no_vol, option, market, price=price, on_grid=_needs_grid(option, market))
