"""Where early exercise can pay. Elsewhere an option is worth its European price."""

import numpy as np

from fom.contracts import Call, European, Option, Payoff, Put
from fom.curve import changes
from fom.market import Market, Rates, rates_after
from fom.support.arrays import Number, Vector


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
