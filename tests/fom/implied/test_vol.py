from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from fom import (
    American,
    Barrier,
    Bermudan,
    Call,
    Curve,
    DigitalPut,
    European,
    Heston,
    Market,
    Option,
    Put,
    Result,
    implied_vol,
    price,
)
from fom.implied.vol import price_and_vega, vol_or_nan
from fom.support.threads import on_threads

TODAY = ql.Date(4, 1, 2027)
DAYS = ql.Actual365Fixed()
AMERICAN_PUT = Option(Put(100), 1.0, American())


def date(time):
    return TODAY + round(365 * time)


def quantlib_curve(rate):
    if not isinstance(rate, Curve):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))
    discounts = np.exp(-np.multiply(rate.times, rate.rates))
    return ql.YieldTermStructureHandle(ql.DiscountCurve([TODAY, *map(date, rate.times)], [1, *discounts], DAYS))


def quantlib_price(vol, option, market, cells=None):
    """By the integral equation for the exercise boundary or, given `cells`, by finite differences."""
    ql.Settings.instance().evaluationDate = TODAY
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(market.spot)),
        quantlib_curve(market.dividend),
        quantlib_curve(market.rate),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS)),
    )
    kind = ql.Option.Call if isinstance(option.payoff, Call) else ql.Option.Put
    end = date(option.maturity)
    exercise = ql.AmericanExercise(TODAY, end) if option.exercise == American() else ql.EuropeanExercise(end)
    theirs = ql.VanillaOption(ql.PlainVanillaPayoff(kind, option.payoff.strike), exercise)
    if cells is None:
        theirs.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    else:
        paid = [ql.FixedDividend(amount, date(time)) for time, amount in market.cash_dividends]
        theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, cells, cells, 0))
    return theirs.NPV()


def black_scholes(side, spot, strike, maturity, rate, vol):
    """`side` is 1 for a call and -1 for a put."""
    deviation = vol * maturity**0.5
    d = (np.log(spot / strike) + rate * maturity) / deviation + deviation / 2
    return side * (spot * norm.cdf(side * d) - strike * np.exp(-rate * maturity) * norm.cdf(side * (d - deviation)))


@pytest.mark.parametrize(
    ("payoff", "maturity", "market", "vol"),
    [
        (Put(100), 1, Market(95, 0.06), 0.25),
        (Put(100), 1 / 365, Market(100, 0.05), 0.3),
        (Put(100), 10, Market(100, 0.02), 0.01),
        (Put(100), 10, Market(100, 0.02, 0.06), 0.1),
        (Put(100), 2, Market(120, 0.05, 0.01), 3.0),
        (Call(100), 2, Market(110, 0.02, 0.07), 0.3),
        (Call(100), 5, Market(80, 0.05, 0.03), 1.0),
        (Call(100), 494 / 365, Market(22.313, 0.0111, 0.0753), 1.6423),  # the coarsest grid's ripple is steep
        (Call(100), 3, Market(105, -0.03), 0.15),
    ],
)
def test_american_vols_agree_with_quantlib(payoff, maturity, market, vol):
    option = Option(payoff, maturity, American())
    cells = None if market.rate > 0 else 1500  # the integral equation needs a positive rate
    value = quantlib_price(vol, option, market, cells)
    assert implied_vol(value, option, market) == pytest.approx(vol, abs=2e-5 * max(vol, 1))


RATES = Curve([0.2, 1, 2], [0.06, 0.05, 0.03])
QUARTERLY = [(days / 365, 1.0) for days in range(40, 730, 91)]


@pytest.mark.parametrize(
    ("payoff", "exercise", "market"),
    [
        (Put(100), American(), Market(100, RATES, Curve([0.4, 2], [0.0, 0.03]))),
        (Put(100), American(), Market(95, RATES, cash_dividends=QUARTERLY)),
        (Call(100), American(), Market(110, 0.02, cash_dividends=QUARTERLY)),
        (Call(100), European(), Market(100, RATES, cash_dividends=QUARTERLY)),
        (Put(100), American(), Market(70, -0.02, -0.06)),  # exercised between two boundaries
        (Put(100), American(), Market(28, -0.02, -0.06)),  # and waiting below them
    ],
)
def test_curves_dividends_and_negative_rates_agree_with_quantlibs_grid(payoff, exercise, market):
    option = Option(payoff, 2.0, exercise)
    coarse, fine = (quantlib_price(0.25, option, market, cells) for cells in (730, 1460))
    # QuantLib exercises only at its steps, which is an error of the first order.
    value = 2 * fine - coarse if exercise == American() else (4 * fine - coarse) / 3
    ours, vega = price_and_vega(0.25, option, market)
    assert ours == pytest.approx(value, abs=3e-4)
    assert implied_vol(value, option, market) == pytest.approx(0.25, abs=3e-4 / vega)


@pytest.mark.parametrize(("payoff", "exercise"), [(Call, American), (Call, European), (Put, European)])
@pytest.mark.parametrize(("time", "amount", "vol"), [(0.5, 3, 0.2), (0.997, 1, 0.3), (0.4, 60, 0.8), (1e-6, 5, 0.2)])
def test_one_dividend_agrees_with_an_integral_over_the_spot_on_its_date(payoff, exercise, time, amount, vol):
    side = 1 if payoff is Call else -1

    def weighted(z):
        spot = 100 * np.exp((0.04 - vol**2 / 2) * time + vol * time**0.5 * z)
        waiting = black_scholes(side, max(spot - amount, 1e-100), 100, 1 - time, 0.04, vol)
        return norm.pdf(z) * (max(waiting, spot - 100) if exercise is American else waiting)

    value = np.exp(-0.04 * time) * quad(weighted, -8, 8, epsabs=1e-6, limit=200)[0]
    market = Market(100, 0.04, cash_dividends=[(time, amount)])
    assert implied_vol(value, Option(payoff(100), 1.0, exercise()), market) == pytest.approx(vol, abs=2e-5)


@pytest.mark.parametrize(
    ("option", "side", "strike"),
    [(Option(Call(100), 1), 1, 104), (Option(Put(100), 1), -1, 104), (Option(Call(100), 1, American()), 1, 100)],
)
def test_a_dividend_at_maturity_is_paid_before_the_payoff_but_after_exercise(option, side, strike):
    value = black_scholes(side, 100, strike, 1, 0.04, 0.3)
    assert implied_vol(value, option, Market(100, 0.04, cash_dividends=[(1, 4)])) == pytest.approx(0.3, abs=1e-5)


def test_prices_beside_the_exercise_boundary_give_their_vol():
    option = Option(Put(50), 1.0, American())
    values = [11.5018945529355, 10.0968712175078]  # QuantLib's integral equation
    assert implied_vol(values, option, Market([38.5, 40], 0.06)) == pytest.approx(0.25, abs=2e-5)
    assert price_and_vega(0.25, option, Market([37, 37.7, 38], 0.06))[0] == pytest.approx([13, 12.3, 12], abs=1e-9)


def test_the_exercise_value_gives_no_arbitrary_vol():
    market = Market(70.1, 0.06)
    assert implied_vol(100 - 70.1, AMERICAN_PUT, market) == 0
    assert implied_vol(price_and_vega(0.2, AMERICAN_PUT, market)[0], AMERICAN_PUT, market) == 0
    assert np.isnan(implied_vol(Result(100 - 70.1, 0.0, "adi", True), AMERICAN_PUT, market))
    assert np.isnan(implied_vol(Result(29.901, 2e-4, "adi", True), AMERICAN_PUT, market))
    assert np.isnan(implied_vol(29.9 + 1e-9, AMERICAN_PUT, market))  # beyond the grid


@pytest.mark.parametrize("payoff", [Call, Put])
def test_a_heston_price_with_a_fixed_variance_returns_its_vol(payoff):
    option = Option(payoff(np.array([95.0, 105.0])), 0.75, American())
    market = Market(100, 0.04, cash_dividends=[(0.3, 2.0), (0.75, 1.0)])
    result = price(option, Heston(0.09, 1, 0.09, 0, 0), market)
    assert implied_vol(result, option, market) == pytest.approx(0.3, abs=1e-4)


def test_options_that_are_never_exercised_early_take_the_formula():
    market = Market(100, Curve([1, 2], [0.04, -0.02]), cash_dividends=[(1.5, 3)])
    value = black_scholes(1, 100, 300, 1, 0.04, 0.1)  # far below what a grid resolves
    assert implied_vol(value, Option(Call(300), 1, American()), market) == pytest.approx(0.1, rel=1e-9)
    value = black_scholes(-1, 100, 100, 1, -0.01, 0.2)
    assert implied_vol(value, AMERICAN_PUT, Market(100, -0.01)) == pytest.approx(0.2, rel=1e-12)


def test_a_european_option_sees_only_a_curves_zero_rate():
    value = black_scholes(1, 100, 90, 2, 0.03, 0.2)
    assert implied_vol(value, Option(Call(90), 2), Market(100, RATES)) == pytest.approx(0.2, rel=1e-12)


def test_arrays_broadcast_and_give_what_each_row_does_on_any_threads():
    def inputs(strike, maturity, rate):
        market = Market(100, Curve([0.5, 1], [rate, 0.03]), cash_dividends=[(0.4, 2)])
        return Option(Call(strike), maturity, American()), market

    arrays = np.array([98.0, 105.0]), np.array([[0.25], [1.0]]), np.array([[[-0.02]], [[0.05]]])
    with on_threads(2):
        vols = implied_vol(8.0, *inputs(*arrays))
    one_by_one = np.vectorize(lambda *row: implied_vol(8.0, *inputs(*row)))(*arrays)
    assert vols.shape == (2, 2, 2)
    assert vols == pytest.approx(one_by_one, rel=1e-12)
    assert implied_vol(np.empty(0), AMERICAN_PUT, Market(100, 0.05)).shape == (0,)


@pytest.mark.parametrize("exercise", [American(), European()])
def test_vega_is_the_slope_of_quantlibs_price(exercise):
    option = Option(Put(100), 1.0, exercise)
    market = Market(95, 0.06)
    cells = None if exercise == American() else 400
    slope = (quantlib_price(0.251, option, market, cells) - quantlib_price(0.249, option, market, cells)) / 0.002
    assert price_and_vega(0.25, option, market)[1] == pytest.approx(slope, rel=2e-3)


@given(
    payoff=st.sampled_from([Call, Put]),
    vol=st.floats(0.01, 3),
    maturity=st.floats(1 / 365, 10),
    deviations=st.floats(-2, 2),
    rate=st.floats(-0.03, 0.1),
    dividend=st.floats(-0.03, 0.1),
    amount=st.floats(0, 3),
)
def test_an_american_price_is_above_the_european_and_gives_its_vol_back(
    payoff, vol, maturity, deviations, rate, dividend, amount
):
    option = Option(payoff(100 * np.exp(deviations * min(vol * maturity**0.5, 0.5))), maturity, American())
    market = Market(100, rate, dividend, [(0.3, amount), (1.3, amount)])
    value, vega = price_and_vega(vol, option, market)
    european, _ = price_and_vega(vol, replace(option, exercise=European()), market)
    assert value >= max(european, option.payoff(100)) - 1e-3
    if vega > 1:
        assert implied_vol(value, option, market) == pytest.approx(vol, abs=3e-5)


@pytest.mark.parametrize(
    ("value", "option", "market", "ends"),
    [
        (19, AMERICAN_PUT, Market(80, 0.05), "20 to below 100 "),
        (100, AMERICAN_PUT, Market(80, 0.05), "20 to below 100 "),
        (20, Option(Call(80), 1, American()), Market(110, cash_dividends=[(0.5, 15)]), "30 to below 110 "),
        (10, Option(Call(80), 1), Market(110, cash_dividends=[(0.5, 15)]), "15 to below 110 "),
        # With no vol, this put is best exercised when the spot has halved, after 13.9 years.
        (20, Option(Put(100), 20, American()), Market(100, 0.05, 0.1), "25 to below 100 "),
    ],
)
def test_a_price_out_of_range_is_refused_with_the_range(value, option, market, ends):
    with pytest.raises(ValueError, match=f"price is {value}, but only one from {ends}"):
        implied_vol([35, value], option, market)


def test_the_lenient_inverse_gives_nan_for_each_row_that_has_no_vol():
    option = Option(Put(100), [1, 1, 1, 1, 0, 1], American())
    vols = vol_or_nan([-1, 19, 101, np.nan, 20, 25], option, Market(80, 0.05))
    assert np.isnan(vols).tolist() == [True] * 5 + [False]
    values, _ = price_and_vega(vols, option, Market(80, 0.05))
    assert values == pytest.approx([np.nan] * 5 + [25], abs=5e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        (Option(DigitalPut(100), 1), "payoff is DigitalPut"),
        (Option(Put(100), 1, Bermudan([0.5])), "exercise is Bermudan"),
        (Option(Put(100), 1, barrier=Barrier(lower=50)), "barrier is given"),
        (Option(Put(100), 0, American()), "maturity is 0"),
        (Option(Put([90, 100, 110]), 1), r"price \(2,\), strike \(3,\)"),
    ],
)
def test_what_has_no_vol_is_refused_by_name(option, message):
    with pytest.raises(ValueError, match=message):
        implied_vol([5, 6], option, Market(100, 0.05))
