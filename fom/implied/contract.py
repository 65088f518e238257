"""One call or put in its market, as the grid takes it, and the range of its price over all vols."""

import math
from typing import NamedTuple

import numpy as np

from fom.contracts import American, Call, Option, Put
from fom.dates import timeline
from fom.early_exercise import exercise_can_pay
from fom.market import Market, Rates
from fom.support.arrays import Vector

PUT = 1.0
CALL = -1.0

LEAST_SIGNAL = 10  # times its error, that a time value must be to give a vol: that is then good to a tenth, or better


class Contract(NamedTuple):
    """Spots and dividends are in units of the strike. Each array has an entry for each period of the timeline.

    A put is valued in cash and a call in shares. Both then pay at most 1, namely 1 - spot ** side.
    """

    side: float  # PUT or CALL
    spot: float
    strike: float
    unit: float  # the strike of a put, or the spot of a call: it turns a value into a price
    american: bool
    starts: Vector
    ends: Vector
    drifts: Vector  # the rate less the dividend yield
    yields: Vector  # what the unit earns: the rate for a put, and the dividend yield for a call
    dividends: Vector  # in cash, at the period's end
    early: Vector  # whether exercise within the period can pay

    @property
    def maturity(self) -> float:
        return float(self.ends[-1])


def contract_of(option: Option, market: Market) -> Contract:
    """For one option that has not expired, in one market."""
    assert isinstance(option.payoff, Call | Put)
    strike = option.payoff.strike
    side = PUT if isinstance(option.payoff, Put) else CALL
    american = isinstance(option.exercise, American)
    periods = timeline(option, market)
    rates = Rates(
        rate=np.array([period.rates.rate for period in periods]),
        dividend=np.array([period.rates.dividend for period in periods]),
    )
    return Contract(
        side=side,
        spot=market.spot / strike,
        strike=strike,
        unit=strike if side == PUT else market.spot,
        american=american,
        starts=np.array([period.start for period in periods]),
        ends=np.array([period.end for period in periods]),
        drifts=rates.drift,
        yields=rates.rate if side == PUT else rates.dividend,
        dividends=np.array([period.dividend for period in periods]) / strike,
        early=exercise_can_pay(option.payoff, rates) & american,
    )


class Limits(NamedTuple):
    floor: float  # the price at a vol of 0
    ceiling: float  # what the price nears as the vol grows without bound


def limits(contract: Contract) -> Limits:
    """With no vol the spot's path is known. With a vast one, the option soon pays its whole unit."""
    side = contract.side
    spot = contract.spot
    discount = 1.0
    unit_discounts = [1.0]
    gains = [side * (1 - spot)]  # from exercise at each time that may be the best, discounted
    lengths = contract.ends - contract.starts
    for length, drift, earned, dividend in zip(lengths, contract.drifts, contract.yields, contract.dividends):
        rate = earned if side == PUT else earned + drift
        waits = [length]
        share_income = (rate - drift) * spot
        if share_income * rate > 0 and drift != 0:
            balance = math.log(rate / share_income) / drift  # when the strike earns as much as the share
            waits.append(min(max(balance, 0.0), length))
        gains += [discount * math.exp(-rate * wait) * side * (1 - spot * math.exp(drift * wait)) for wait in waits]
        spot = max(spot * math.exp(drift * length) - dividend, 0.0)
        discount *= math.exp(-rate * length)
        gains.append(discount * side * (1 - spot))
        unit_discounts.append(unit_discounts[-1] * math.exp(-earned * length))
    if contract.american:
        return Limits(contract.strike * max(0.0, *gains), contract.unit * max(unit_discounts))
    return Limits(contract.strike * max(0.0, gains[-1]), contract.unit * unit_discounts[-1])
