"""Dates, models and instruments as QuantLib wants them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fom import Call, Cash, Curve, Heston, Market, Option
from fom.curve import Rate, accrued
from fom.support.arrays import Vector

_DAYS_A_YEAR = 360  # so that the benchmarks' maturities are whole days


def library() -> Any:
    import QuantLib

    return QuantLib


def today() -> Any:
    ql = library()
    settings = ql.Settings.instance()
    first_day = ql.Date(1, 1, 2025)
    if settings.evaluationDate != first_day:  # setting it notifies every instrument that is alive
        settings.evaluationDate = first_day
    return first_day


def expiry(maturity: float) -> Any:
    days = np.asarray(maturity).item() * _DAYS_A_YEAR
    if abs(days - round(days)) > 1e-9:
        raise ValueError(f"maturity is {maturity}, but QuantLib needs a whole number of days.")
    return today() + round(days)


def flat_curve(rate: float) -> Any:
    ql = library()
    return ql.YieldTermStructureHandle(ql.FlatForward(today(), rate, ql.Actual360()))


def curve(rate: Rate) -> Any:
    """Discounts are log-linear in both libraries, so the forward rates are flat between the same dates."""
    if not isinstance(rate, Curve):
        return flat_curve(rate)
    ql = library()
    times = np.array([0.0, *rate.times])
    found = ql.DiscountCurve([expiry(time) for time in times], np.exp(-accrued(rate, times)).tolist(), ql.Actual360())
    found.enableExtrapolation()
    return ql.YieldTermStructureHandle(found)


def dividends(market: Market, maturity: float) -> Any:
    ql = library()
    paid = [ql.FixedDividend(amount, expiry(time)) for time, amount in market.cash_dividends if time <= maturity]
    return ql.DividendSchedule(paid)


def quote(value: float) -> Any:
    ql = library()
    return ql.QuoteHandle(ql.SimpleQuote(value))


def process(model: Heston, rates: Any, yields: Any, spot: float) -> Any:
    parameters = model.v0, model.kappa, model.theta, model.sigma, model.rho
    return library().HestonProcess(rates, yields, quote(spot), *parameters)


def heston_model(model: Heston, market: Market) -> Any:
    return library().HestonModel(process(model, curve(market.rate), curve(market.dividend), market.spot))


def payoff_of(option: Option) -> Any:
    ql = library()
    if isinstance(option.payoff, Cash):
        return ql.CashOrNothingPayoff(ql.Option.Call, 0.0, 1.0)
    kind = ql.Option.Call if isinstance(option.payoff, Call) else ql.Option.Put
    return ql.PlainVanillaPayoff(kind, option.payoff.scale)


def pricer(instruments: list[Any], engine: Any) -> Callable[[], Vector]:
    """The instruments and the engine are built once, outside any timing."""
    for instrument in instruments:
        instrument.setPricingEngine(engine)

    def prices() -> Vector:
        for instrument in instruments:
            instrument.recalculate()
        return np.array([instrument.NPV() for instrument in instruments])

    return prices
