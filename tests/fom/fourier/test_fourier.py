from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from experiments.reference import reference_cases
from fom import Butterfly, Call, DigitalCall, DigitalPut, Heston, Market, Option, Put, implied_vol, price
from support import MARKET, MODEL, covers, markets, maturities, models

CASES = reference_cases("european")


def independent_price(option, model, market):
    """Gil-Pelaez inversion of Albrecher's form by brute force, which shares nothing with the package."""
    time, strike, (v0, kappa, theta, sigma, rho) = option.maturity, option.payoff.strike, vars(model).values()
    forward = market.spot * np.exp((market.rate - market.dividend) * time)
    k = np.log(forward / strike)

    def phi(z):
        beta = kappa - 1j * rho * sigma * z
        d = np.sqrt(beta**2 + sigma**2 * (z**2 + 1j * z))
        g, decay = (beta - d) / (beta + d), np.exp(-d * time)
        level = kappa * theta * ((beta - d) * time - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp((level + v0 * (beta - d) * (1 - decay) / (1 - g * decay)) / sigma**2)

    end = next(u for u in 2.0 ** np.arange(30) if abs(phi(u - 0.5j)) < 1e-14)
    widest = min(end / 100, 4 / (abs(k) + abs(rho) * (v0 + kappa * theta * time) / sigma + 1e-3))
    edges = np.unique(np.concatenate([np.geomspace(1e-3, end, 150), np.arange(0, end, widest)]))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    u = edges[:-1, None] + half * (1 + nodes)
    terms = half * weights * np.exp(1j * u * k) * phi(u - 0.5j) * np.sqrt(forward / strike) / np.pi
    above, stock_below = (terms / (0.5 + 1j * u)).real.sum(), strike * (terms / (0.5 - 1j * u)).real.sum()
    values = {
        Call: forward - stock_below - strike * above,
        Put: strike * (1 - above) - stock_below,
        DigitalCall: above,
        DigitalPut: 1 - above,
    }
    return np.exp(-market.rate * time) * values[type(option.payoff)]


@pytest.mark.parametrize("method", ["auto", "heston", "carr-madan", "cos"])
@pytest.mark.parametrize("name", CASES)
def test_matches_the_reference_book(name, method):
    case = CASES[name]
    result = price(*case.inputs, method)
    assert abs(result.value - case.expected) <= 1e-10 * case.inputs[0].payoff.scale
    assert covers(result, case.expected, case.uncertainty)


def test_matches_an_independent_integral_over_wide_draws():
    rng = np.random.default_rng(1)
    low, high = np.log([0.004, 0.1, 0.004, 0.02, 2 / 365]), np.log([0.6, 10, 0.6, 2.5, 15])
    for draw in range(500):
        *parameters, maturity = np.exp(rng.uniform(low, high))
        model = Heston(*parameters, rng.uniform(-0.98, 0.9))
        option = Option((Call, Put, DigitalCall, DigitalPut)[draw % 4](1.0), maturity)
        market = Market(np.exp(rng.uniform(-0.5, 0.5)), rng.uniform(-0.01, 0.08), rng.uniform(0, 0.05))
        result = price(option, model, market)
        assert result.converged and result.value >= 0
        assert result.value == pytest.approx(independent_price(option, model, market), abs=1e-10)


@given(models, markets, maturities)
def test_parity_holds_between_two_different_formulas(model, market, maturity):
    call = price(Option(Call(1.0), maturity), model, market, "carr-madan").value
    put = price(Option(Put(1.0), maturity), model, market, "cos").value
    assert call - put == pytest.approx(np.exp(-market.rate * maturity) * (market.forward(maturity) - 1), abs=1e-10)


@pytest.mark.parametrize("payoff", [Call(95), Put(110), DigitalCall(100), Butterfly(100, 15)])
def test_greeks_are_the_derivatives_of_the_price(payoff):
    def value(spot=0.0, vol=0.0, time=0.0, rate=0.0, dividend=0.0):
        market = Market(MARKET.spot + spot, MARKET.rate + rate, MARKET.dividend + dividend)
        return price(Option(payoff, 0.7 - time), replace(MODEL, v0=(0.2 + vol) ** 2), market, tol=1e-13).value

    def derivative(function, name, step):
        def moved(sign, shifts):
            return function(**shifts | {name: shifts.get(name, 0) + sign * step})

        return lambda **shifts: (moved(1, shifts) - moved(-1, shifts)) / (2 * step)

    delta, vega = derivative(value, "spot", 0.01), derivative(value, "vol", 1e-4)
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
    greeks = price(Option(payoff, 0.7), MODEL, MARKET, greeks=True).greeks
    assert vars(greeks) == pytest.approx({name: function() for name, function in expected.items()}, rel=2e-4)


def test_a_negative_correlation_gives_a_falling_smile():
    option = Option(Call(np.array([80.0, 100, 120])), 1.0)
    assert (np.diff(implied_vol(price(option, MODEL, MARKET).value, option, MARKET)) < 0).all()


@given(st.floats(0.02, 3), st.floats(0.003, 10), st.floats(-20, 20))
def test_implied_vol_inverts_black_scholes_for_tiny_prices_too(vol, maturity, deviations):
    deviation, side = vol * maturity**0.5, 1 if deviations > 0 else -1
    strike, d = np.exp(deviations * deviation), 0.5 * deviation - deviations
    value = side * (norm.cdf(side * d) - strike * norm.cdf(side * (d - deviation)))
    option = Option((Call if side > 0 else Put)(strike), maturity)
    assert implied_vol(value, option, Market(1.0)) == pytest.approx(vol, rel=1e-7)


def test_a_price_with_no_implied_vol_is_refused():
    with pytest.raises(ValueError, match="price is 1, but only one from 20"):
        implied_vol(1.0, Option(Call(80), 1.0), Market(100))


def test_the_risk_premium_keeps_kappa_theta():
    model = Heston.with_risk_premium(0.04, 2.0, 0.06, 0.5, -0.5, premium=1.0)
    assert (model.kappa, model.theta) == pytest.approx((3.0, 0.04))
