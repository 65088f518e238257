"""Early exercise, apart from any solver: where it can pay at all, and the one rule for whether it happens today."""

from typing import NamedTuple

import numpy as np

from fom.contracts import Call, European, Option, Payoff, Put
from fom.curve import changes
from fom.greeks import CURVATURE, SLOPE, VALUE
from fom.market import Market, Rates, rates_after
from fom.result import PRICE
from fom.support.arrays import Matrix, Number, Vector

_SQUARE_CELLS = 0.5  # within this, the time value is a square to far better than the grid's error


class Located(NamedTuple):
    """What a grid knows of the free boundary near each point."""

    clearance: Vector  # in cells: negative where exercised, and infinite where the boundary is not close
    values: Matrix  # that grid's own sensitivities


class Decision(NamedTuple):
    values: Matrix  # the sensitivities, once it is taken
    is_exercised: Vector
    jumps: Matrix  # the distance from each sensitivity of continuing to that of exercising


def exercise_can_pay(payoff: Payoff, rates: Rates) -> Number:
    """For a call or put: whether, somewhere in the money, what exercise brings in earns more than what it gives up."""
    is_put = isinstance(payoff, Put)
    brought = rates.rate if is_put else rates.dividend
    given_up = rates.dividend if is_put else rates.rate
    return np.greater(brought, np.minimum(given_up, 0.0))


def may_be_exercised_early(option: Option, market: Market) -> Vector:
    """False where waiting is always at least as good, so that the price is the European one (Merton, 1973)."""
    if isinstance(option.exercise, European):
        return np.array(False)
    if option.barrier is not None or not isinstance(option.payoff, Call | Put):
        return np.array(True)
    found = np.array(False)
    if isinstance(option.payoff, Call) and market.cash_dividends:
        first_dividend, _ = market.cash_dividends[0]
        found = np.less_equal(first_dividend, option.maturity)
    for time in {0.0, *changes(market.rate), *changes(market.dividend)}:
        found = found | ((time < option.maturity) & exercise_can_pay(option.payoff, rates_after(market, time)))
    return found


def decide_today(
    option: Option, spots: Vector, continuing: Matrix, located: Located | None = None, margin: Number = 0.0
) -> Decision:
    """At the points themselves, since a grid or a regression would blur the kink. `continuing` holds sensitivities.

    The holder exercises in the money where continuing is worth no more than the payoff, to within the `margin`, or
    where a grid has `located` the point beyond the free boundary. Just before that boundary the time value is a square
    (smooth pasting), which its slope places far better than its value does.
    """
    if not option.can_exercise_now:
        return Decision(continuing, np.zeros(len(spots), dtype=bool), np.zeros(continuing.shape))
    exercising = np.zeros(continuing.shape)
    exercising[PRICE] = option.payoff(spots)
    has_slopes = len(continuing) != VALUE
    if has_slopes:
        exercising[SLOPE] = option.payoff.slope(spots) * spots
    gains = continuing - exercising

    is_exercised = continuing[PRICE] <= exercising[PRICE] + margin
    is_close = np.zeros(len(spots), dtype=bool)
    if located is not None:
        is_exercised |= located.clearance < 0
    if located is not None and has_slopes:
        is_beside = (located.clearance > 0) & (located.clearance < np.inf)
        is_close = is_beside & (located.clearance < _SQUARE_CELLS)
        has_crossed = gains[SLOPE] * (located.values[SLOPE] - exercising[SLOPE]) <= 0
        is_square = ~has_crossed & (continuing[CURVATURE] > 0)
        is_exercised = np.where(is_beside, ~is_square & (is_exercised | is_close), is_exercised)
    is_exercised &= exercising[PRICE] > 0

    values = np.where(is_exercised, exercising, continuing)
    if (pasted := is_close & ~is_exercised).any():
        time_value = 0.5 * gains[SLOPE, pasted] ** 2 / continuing[CURVATURE, pasted]
        values[PRICE, pasted] = exercising[PRICE, pasted] + time_value
    values[PRICE] = np.maximum(values[PRICE], exercising[PRICE])
    return Decision(values, is_exercised, np.abs(gains))
