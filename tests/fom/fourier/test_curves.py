"""European prices and Greeks where the rate and the dividend yield are curves."""

from dataclasses import replace

import numpy as np
import pytest

from fom import Butterfly, Call, Curve, DigitalCall, Heston, Market, Option, Put, price
from support import MODEL

RATES = Curve(times=[0.2, 1, 2], rates=[0.01, 0.05, 0.035])
YIELDS = Curve(times=[0.4, 1, 3], rates=[0.03, 0.015, 0.04])
MARKET = Market(100, RATES, YIELDS)


@pytest.mark.parametrize("method", ["fourier", "heston", "carr-madan", "cos"])
@pytest.mark.parametrize("days", [30, 365, 500, 1800])
def test_prices_match_quantlib(days, method):
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate

    def term_structure(curve):
        dates = [today + round(365 * time) for time in (0, *curve.times)]
        discounts = [1.0, *np.exp(-np.multiply(curve.times, curve.rates))]
        log_linear = ql.DiscountCurve(dates, discounts, ql.Actual365Fixed())
        log_linear.enableExtrapolation()
        return ql.YieldTermStructureHandle(log_linear)

    spot = ql.QuoteHandle(ql.SimpleQuote(MARKET.spot))
    process = ql.HestonProcess(term_structure(RATES), term_structure(YIELDS), spot, *vars(MODEL).values())
    call = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 105), ql.EuropeanExercise(today + days))
    call.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000))
    assert price(Option(Call(105), days / 365), MODEL, MARKET, method).value == pytest.approx(call.NPV(), abs=1e-8)


def moved(curve, shift, elapsed):
    """With every rate shifted, and as it will stand when some time has passed within its first piece."""
    times = np.array(curve.times)
    accrued = times * curve.rates - elapsed * curve.rates[0]
    return Curve(times - elapsed, accrued / (times - elapsed) + shift)


@pytest.mark.parametrize(
    ("payoff", "maturity"), [(Call(95), 1.5), (Put(110), 1.0), (DigitalCall(100), 4.0), (Butterfly(100, 15), 0.7)]
)
def test_greeks_are_the_derivatives_of_the_price(payoff, maturity):
    def value(spot=0.0, vol=0.0, time=0.0, rate=0.0, dividend=0.0):
        market = Market(MARKET.spot + spot, moved(RATES, rate, time), moved(YIELDS, dividend, time))
        bumped = replace(MODEL, v0=(MODEL.v0**0.5 + vol) ** 2)
        return price(Option(payoff, maturity - time), bumped, market, tol=1e-13).value

    def derivative(function, name, step):
        def at(sign, shifts):
            return function(**shifts | {name: shifts.get(name, 0) + sign * step})

        return lambda **shifts: (at(1, shifts) - at(-1, shifts)) / (2 * step)

    delta = derivative(value, "spot", 0.01)
    vega = derivative(value, "vol", 1e-4)
    expected = {
        "delta": delta,
        "gamma": derivative(delta, "spot", 0.01),
        "vega": vega,
        "vanna": derivative(delta, "vol", 1e-4),
        "volga": derivative(vega, "vol", 1e-4),
        "time_decay": derivative(value, "time", 1e-4),
        "rate_rho": derivative(value, "rate", 1e-5),
        "dividend_rho": derivative(value, "dividend", 1e-5),
    }
    greeks = price(Option(payoff, maturity), MODEL, MARKET, greeks=True).greeks
    assert vars(greeks) == pytest.approx({name: function() for name, function in expected.items()}, rel=2e-4)


def test_with_no_variance_time_decay_takes_todays_rates():
    stock = 100 * np.exp(-0.015)
    cash = 80 * np.exp(-0.05)
    found = price(Option(Call(80), 1.0), Heston(0, 0, 0, 0, 0), MARKET, greeks=True)
    assert found.value == pytest.approx(stock - cash)
    assert found.greeks.time_decay == pytest.approx(0.03 * stock - 0.01 * cash)


def test_a_curve_for_each_scenario_gives_the_single_prices_and_greeks():
    def priced(maturity, level):
        market = replace(MARKET, rate=Curve([0.2, 1], [level, 0.05]))
        return price(Option(Put(100), maturity), MODEL, market, greeks=True)

    maturities = [0.1, 0.5, 2.0]
    levels = [0.0, 0.07]
    together = priced(np.array(maturities)[:, None], levels)
    for row, column in np.ndindex(together.value.shape):
        alone = priced(maturities[row], levels[column])
        greeks = {name: greek[row, column] for name, greek in vars(together.greeks).items()}
        assert together.value[row, column] == pytest.approx(alone.value, rel=1e-12)
        assert greeks == pytest.approx(vars(alone.greeks), rel=1e-9)
