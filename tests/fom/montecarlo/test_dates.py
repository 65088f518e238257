"""Simulated prices with curves, cash dividends and barrier dates, against exact ones."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from experiments.reference import reference_case
from fom import Barrier, Call, Cash, Curve, Heston, Market, Option, Put, price
from fom.montecarlo import estimator
from support import MARKET, MODEL, covers

VOL = 0.25
BLACK_SCHOLES = Heston(v0=VOL**2, kappa=1.0, theta=VOL**2, sigma=0.0, rho=0.0)
NO_NOISE = Heston(v0=0.0, kappa=0.0, theta=0.0, sigma=0.0, rho=0.0)
RATES = Curve([0.3, 1, 2], [0.01, 0.06, 0.035])
YIELDS = Curve([0.25, 1, 3], [0.05, 0.015, 0.04])


def simulated(option, model, market, tol=4e-3, **options):
    return price(option, model, market, "mc", tol, **options)


def black_scholes_call(spot, strike, time, rate):
    deviation = VOL * time**0.5
    d = (np.log(spot / strike) + rate * time) / deviation + 0.5 * deviation
    return spot * norm.cdf(d) - strike * np.exp(-rate * time) * norm.cdf(d - deviation)


def worth_today(value, date, market, breaks):
    """Of `value(spot)` on `date`, under Black-Scholes with no dividend yield. It is smooth between the `breaks`."""
    discount = market.discount(date)
    log_spot = norm(np.log(market.spot / discount) - 0.5 * VOL**2 * date, VOL * date**0.5)
    ends = log_spot.interval(1 - 1e-12)
    return discount * quad(lambda x: log_spot.pdf(x) * value(np.exp(x)), *ends, points=np.log(breaks))[0]


@pytest.mark.parametrize("payoff", [Call(100), Put(100)])
def test_curves_give_the_fourier_price(payoff):
    inputs = Option(payoff, 1.5), MODEL, Market(100, RATES, YIELDS)
    assert covers(simulated(*inputs), price(*inputs).value)


def test_a_cash_dividend_gives_quantlibs_price():
    case = reference_case("dividend-european")
    assert covers(simulated(*case.inputs), case.expected, case.uncertainty)


@pytest.mark.parametrize("time", [1e-12, 1e-320])
def test_a_dividend_in_an_instant_lowers_the_spot(time):
    option = Option(Call(100), 1.0)
    exact = price(option, MODEL, replace(MARKET, spot=92)).value
    assert covers(simulated(option, MODEL, replace(MARKET, cash_dividends=[(time, 8)])), exact)


def test_a_dividend_at_maturity_raises_the_strike():
    exact = price(Option(Call(108), 1.0), MODEL, MARKET).value
    assert covers(simulated(Option(Call(100), 1.0), MODEL, replace(MARKET, cash_dividends=[(1.0, 8)])), exact)


def test_a_dividend_that_often_wipes_out_the_spot_leaves_the_hedge_fair():
    market = Market(100, 0.08, cash_dividends=[(0.5, 95)])
    exact = worth_today(lambda s: black_scholes_call(s - 95, 10, 0.5, 0.08) if s > 95 else 0, 0.5, market, [95])
    assert covers(simulated(Option(Call(10), 1.0), BLACK_SCHOLES, market, 1e-2), exact)


def test_a_call_whose_payoff_has_no_variance_converges_with_dividends():
    model = Heston(v0=0.2, kappa=0.5, theta=0.2, sigma=1.0, rho=0.5)  # the second moment explodes within two years
    market = Market(100, 0.03, cash_dividends=[(1e-9, 10)])
    exact = price(Option(Call(100), 3.0), model, Market(90, 0.03)).value
    assert covers(simulated(Option(Call(100), 3.0), model, market, 1e-2), exact)


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("levels", [{"lower": 105}, {"upper": 115}, {"lower": 85, "upper": 125}])
def test_one_barrier_date_after_a_dividend_gives_the_integral(levels, knock):
    rebate = 6.0
    dividend = 3.0
    barrier = Barrier(**levels, knock=knock, rebate=rebate, times=[0.4])
    market = Market(100, Curve([0.4, 1], [0.2, 0.11]), cash_dividends=[(0.4, dividend)])
    later_rate = 0.05

    def on_the_date(spot):
        if barrier.is_hit(spot - dividend) == (knock == "in"):
            return black_scholes_call(spot - dividend, 100, 0.6, later_rate)
        return rebate if knock == "out" else rebate * np.exp(-0.6 * later_rate)

    exact = worth_today(on_the_date, 0.4, market, [level + dividend for level in levels.values()])
    assert covers(simulated(Option(Call(100), 1.0, barrier=barrier), BLACK_SCHOLES, market), exact)


def test_daily_dates_give_the_price_of_broadie_glasserman_and_kou():
    option = Option(Call(100), 0.2, barrier=Barrier(95, times=np.linspace(0.004, 0.2, 50)))
    assert covers(simulated(option, Heston(0.09, 1, 0.09, 0, 0), Market(100, 0.1), 1.5e-3), 4.907, 1e-3)


def test_a_continuous_barrier_with_curves_and_a_dividend_gives_the_symmetric_price():
    """With no drift and no correlation, a down-and-in call is a put struck at the barrier's mirror image."""
    model = replace(MODEL, rho=0.0)
    market = Market(95, RATES, RATES)
    call, put = (price(Option(payoff, 1.5), model, market).value for payoff in (Call(100), Put(85**2 / 100)))
    option = Option(Call(100), 1.5, barrier=Barrier(85))
    found = simulated(option, model, Market(100, RATES, RATES, cash_dividends=[(1e-12, 5)]))
    assert covers(found, call - put * 100 / 85)


@pytest.mark.parametrize(
    ("barrier", "amount", "paid_on"),
    [
        (Barrier(90), 20, 0.5),  # the drop hits a continuous barrier
        (Barrier(90, times=[0.5]), 20, 0.5),  # the barrier sees the spot after the drop
        (Barrier(90, times=[0.5 - 1e-12]), 20, None),
        (Barrier(90, times=[0.5 - 1e-12, 0.8]), 20, 0.8),
        (Barrier(90, times=[1 + 1e-13]), 200, 1.0),  # the spot stays at 0
        (Barrier(upper=95, times=[0.5]), 20, None),  # today's spot is beyond it, but alive
        (Barrier(upper=120), 200, None),  # a spot of 0 is no hit without a lower barrier
    ],
)
def test_a_rebate_is_paid_on_the_date_that_finds_the_hit(barrier, amount, paid_on):
    market = Market(100, RATES, cash_dividends=[(0.5, amount)])
    found = simulated(Option(Cash(), 1.0, barrier=replace(barrier, rebate=3)), NO_NOISE, market)
    assert found.value == pytest.approx(market.discount(1.0) if paid_on is None else 3 * market.discount(paid_on))


def test_the_steps_halve_between_close_dates(monkeypatch):
    runs = []
    simulate = estimator.simulate

    def recording(rng, paths, steps, law):
        runs.append(np.array(steps))
        return simulate(rng, paths, steps, law)

    monkeypatch.setattr(estimator, "simulate", recording)
    times = [0.01, 0.01 + 1e-12, 0.02, 1.0]
    simulated(Option(Put(100), 1.0, barrier=Barrier(80, times=times)), MODEL, MARKET, 0.1)
    coarse, fine = runs
    assert len(coarse) == len(times) and coarse.min() >= 1
    assert np.array_equal(fine, 2 * coarse)


def test_many_dates_keep_to_the_limit_of_work_and_to_little_memory(monkeypatch):
    monkeypatch.setattr(estimator, "MOST_PATH_STEPS", 3e6)
    option = Option(Put(100), 1.0, barrier=Barrier(upper=1e4, times=np.linspace(0.002, 1, 500)))
    simulated(Option(Put(100), 1.0), MODEL, MARKET, 0.1)  # compiling takes memory too
    tracemalloc.start()
    found = simulated(option, MODEL, MARKET, 1e-6)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e6  # whole paths would take 8 MB
    assert not found.converged
    assert abs(found.value - price(Option(Put(100), 1.0), MODEL, MARKET).value) <= found.error


def test_rows_get_their_own_prices_on_any_number_of_threads():
    option = Option(Call(100), 1.0, barrier=Barrier(85, times=[0.3, 0.6]))

    def market(spot, level):
        return Market(spot, Curve([0.5, 1], [0.02, level]), cash_dividends=[(0.4, 2)])

    spots = [100.0, 100.0, 110.0]
    levels = [0.03, 0.08, 0.03]
    alone = [simulated(option, MODEL, market(*row), 1e-2).value for row in zip(spots, levels)]
    for workers in (1, 3):
        assert simulated(option, MODEL, market(spots, levels), 1e-2, workers=workers).value.tolist() == alone
