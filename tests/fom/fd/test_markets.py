"""Curves, cash dividends and barrier dates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from experiments.benchmarks.quantlib import grids
from experiments.reference import reference_cases
from fom import American, Barrier, Bermudan, Call, Cash, Curve, Heston, Market, Option, Put, price, solve_fd
from fom.fd.adaptive import richardson
from support import MARKET, MODEL, covers

MARKETS = reference_cases("markets")
RATES = Curve([0.25, 1, 2], [0.02, 0.05, 0.035])
YIELDS = Curve([0.5, 1.5], [0.06, 0.02])
QUARTERLY = [(0.125 + 0.25 * quarter, 0.6) for quarter in range(8)]
MONTHS = np.arange(1, 13) / 12


@pytest.mark.parametrize("name", MARKETS)
def test_the_book_of_markets(name):
    case = MARKETS[name]
    assert covers(price(*case.inputs, tol=1e-5), case.expected, case.uncertainty)


@pytest.mark.parametrize(
    ("payoff", "market"),
    [(Put(105), Market(100, RATES, 0, QUARTERLY)), (Call(95), Market(100, RATES, YIELDS, QUARTERLY[:2]))],
)
def test_curves_and_dividends_agree_with_quantlib(payoff, market):
    inputs = Option(payoff, 1.5, American()), replace(MODEL, sigma=0.3), market
    sizes = (108, 160, 40), (216, 160, 40), (108, 320, 80)
    base, in_time, in_space = (grids.engine_pricer(*inputs, grids.Grid(*size), grids.Stepping())() for size in sizes)
    # QuantLib exercises after each step, which is of the first order.
    limit = grids.richardson(1, base, in_time) + grids.richardson(2, base, in_space) - base
    assert price(*inputs).value == pytest.approx(limit.item(), abs=3e-3)  # what those three grids leave


def test_a_march_through_curves_gives_the_european_price_and_greeks():
    option, market = Option(Put(100), 1.5), Market(100, RATES, YIELDS)
    exact = price(option, MODEL, market, greeks=True)
    found = price(replace(option, exercise=Bermudan([1.5])), MODEL, market, greeks=True)
    assert found.method == "adi" and covers(found, exact.value)
    for name, value in vars(exact.greeks).items():
        assert abs(getattr(found.greeks, name) - value) <= getattr(found.greek_errors, name) <= 0.02 * abs(value)
    assert solve_fd(option, MODEL, market).at(100, MODEL.v0) == pytest.approx(exact.value, abs=5e-3)


def test_the_rhos_shift_whole_curves():
    option, shifts = Option(Put(100), 1.5, American()), np.array([-1e-3, 1e-3])
    found = price(option, MODEL, Market(100, RATES, YIELDS, QUARTERLY), greeks=True)
    for name, field, curve in (("rate_rho", "rate", RATES), ("dividend_rho", "dividend", YIELDS)):
        moved = Curve(curve.times, [rate + shifts for rate in curve.rates])
        down, up = price(option, MODEL, replace(Market(100, RATES, YIELDS, QUARTERLY), **{field: moved})).value
        assert getattr(found.greeks, name) == pytest.approx((up - down) / 2e-3, rel=5e-3)


@pytest.mark.parametrize("spot", [100, 85])
def test_one_barrier_date_follows_the_black_scholes_formula(spot):
    """The spot may be beyond the barrier today. The rebate is paid on the date, and the cash at maturity."""
    vol, rate = 0.2, 0.05
    survives = norm.cdf((np.log(spot / 90) + (rate - 0.5 * vol**2) * 0.5) / (vol * 0.5**0.5))
    inputs = Heston(vol**2, 1, vol**2, 0, 0), Market(spot, rate)
    out = price(Option(Cash(), 1.0, barrier=Barrier(90, rebate=0.3, times=[0.5])), *inputs)
    assert covers(out, np.exp(-rate) * survives + 0.3 * np.exp(-0.5 * rate) * (1 - survives))
    knock_in = price(Option(Cash(), 1.0, barrier=Barrier(90, knock="in", rebate=0.3, times=[0.5])), *inputs)
    assert covers(knock_in, np.exp(-rate) * (1 - survives + 0.3 * survives))


def test_a_barrier_that_is_watched_today_settles_the_option():
    option = Option(Call(80), 1.0, barrier=Barrier(90, rebate=2, times=[0, 0.5]))
    assert price(option, MODEL, Market(85)).value == 2
    assert solve_fd(option, MODEL, Market(100)).at(75, MODEL.v0) == pytest.approx(2)


def test_dates_lie_between_continuous_watching_and_none():
    barriers = Barrier(85, 125), Barrier(85, 125, times=MONTHS), Barrier(85, 125, times=MONTHS[2::3]), None
    prices = [price(Option(Put(100), 1.0, American(), barrier), MODEL, MARKET, tol=1e-4).value for barrier in barriers]
    assert prices == sorted(prices)


@pytest.mark.parametrize(
    ("option", "market", "message"),
    [
        (Option(Call(100), 1.0, barrier=Barrier(90, times=MONTHS)), MARKET, "not support barrier times"),
        (Option(Call(100), 1.0, barrier=Barrier(90)), Market(100, RATES), "not support a curve"),
    ],
)
def test_finite_elements_refuse_dates_by_name(option, market, message):
    with pytest.raises(ValueError, match=message):
        price(option, MODEL, market, "fem")


def test_a_barrier_date_after_maturity_is_refused():
    with pytest.raises(ValueError, match="barrier times holds 30, but watching ends at the maturity"):
        Option(Call(100), 1.0, barrier=Barrier(90, times=[30]))


def test_a_chain_shares_its_solves_and_its_errors_hold_that(monkeypatch):
    strikes, market = np.linspace(76, 124, 25), Market(100, 0.05, 0, QUARTERLY)
    marches, at_level = [], richardson.at_level
    monkeypatch.setattr(richardson, "at_level", lambda *given: marches.append(given) or at_level(*given))
    chain = price(Option(Put(strikes), 0.5, American()), MODEL, market, tol=1e-4)
    assert len(marches) < len(strikes)  # each strike alone would take five or more
    for row in range(0, 25, 3):
        alone = price(Option(Put(strikes[row]), 0.5, American()), MODEL, market, tol=2e-5)
        assert chain.converged[row] and abs(chain.value[row] - alone.value) <= chain.error[row] + alone.error


def test_the_result_does_not_depend_on_the_threads():
    option = Option(Put(np.linspace(90, 120, 7)), np.array([[0.25], [0.5], [1.0]]), American())
    one, three = (price(option, MODEL, Market(100, RATES, 0, QUARTERLY), tol=3e-4, workers=n) for n in (1, 3))
    assert np.array_equal(one.value, three.value) and np.array_equal(one.error, three.error)
