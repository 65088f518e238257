"""The errors that `fem` gives beside its prices and Greeks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from fom import Barrier, Call, Cash, DigitalCall, Heston, Market, Option, Put, price
from support import MARKET, MODEL


def rows(result):
    """The price and each Greek, and then their errors."""
    values = [result.value, *vars(result.greeks).values()]
    errors = [result.error, *vars(result.greek_errors).values()]
    return np.array(values), np.array(errors)


def random_inputs(generator):
    uniform = generator.uniform
    model = Heston(uniform(0.01, 0.25), uniform(0.5, 5), uniform(0.02, 0.25), uniform(0.1, 1), uniform(-0.9, 0))
    option = Option(generator.choice([Call, Put, DigitalCall])(100), uniform(0.125, 2))
    return option, model, Market(uniform(70, 130), uniform(0, 0.08), uniform(0, 0.05))


def test_each_error_covers_the_truth_without_being_far_above_it():
    generator = np.random.default_rng(3)
    ratios = []
    for _ in range(30):
        inputs = random_inputs(generator)
        found, errors = rows(price(*inputs, "fem", 1e-5, greeks=True))
        exact, _ = rows(price(*inputs, "fourier", 1e-12, greeks=True))
        ratios.append(np.abs(found - exact) / errors)
    assert (np.mean(np.less_equal(ratios, 1), axis=0) > 0.9).all()
    assert (np.median(ratios, axis=0) > 1 / 200).all()


def down_and_out_call(spot, vol, maturity, rate, dividend, strike=100, lower=90, rebate=2):
    """Under Black-Scholes, by reflection, with the rebate paid at the hit."""
    deviation = vol * np.sqrt(maturity)
    tilt = (rate - dividend) / vol**2 - 0.5
    root = np.sqrt(tilt**2 + 2 * rate / vol**2)

    def call(level):
        d = np.log(level / strike) / deviation + (1 + tilt) * deviation
        stock = level * np.exp(-dividend * maturity) * norm.cdf(d)
        return stock - strike * np.exp(-rate * maturity) * norm.cdf(d - deviation)

    ratio = lower / spot
    touch = sum(ratio ** (tilt + r) * norm.cdf(np.log(ratio) / deviation + r * deviation) for r in (root, -root))
    return call(spot) - ratio ** (2 * tilt) * call(lower * ratio) + rebate * touch


@pytest.mark.parametrize("dividend", [0.01, 0.05])  # with the second, nothing drifts
def test_the_greeks_of_a_barrier_are_those_of_black_scholes_within_their_errors(dividend):
    at = {
        "spot": np.array([90.01, 95.0, 110.0, 100.0]),
        "vol": 0.25,
        "maturity": np.array([1.0, 1.0, 1.0, 0.4]),
        "rate": 0.05,
        "dividend": dividend,
    }

    def moved(name, step):
        return down_and_out_call(**at | {name: at[name] + step})

    def slope(name, step=1e-4):
        return (
            (8 * (moved(name, step) - moved(name, -step)) - moved(name, 2 * step) + moved(name, -2 * step)) / 12 / step
        )

    exact = {
        "delta": slope("spot"),
        "gamma": (moved("spot", 5e-3) - 2 * moved("spot", 0) + moved("spot", -5e-3)) / 5e-3**2,
        "time_decay": -slope("maturity"),
        "rate_rho": slope("rate"),
        "dividend_rho": slope("dividend"),
    }
    option = Option(Call(100), at["maturity"], barrier=Barrier(lower=90, rebate=2))
    found = price(option, Heston(0.25**2, 1, 0.25**2, 0, 0), Market(at["spot"], 0.05, dividend), "fem", 1e-5, True)
    for name, expected in exact.items():
        error = getattr(found.greek_errors, name)
        assert (np.abs(getattr(found.greeks, name) - expected) <= error + 1e-8).all(), name
        assert error.max() < 2e-3 * np.abs(expected).max(), name


@pytest.mark.parametrize("name", ["rate", "dividend"])
def test_a_rho_is_the_slope_of_the_price(name):
    option = Option(Cash(), 0.75, barrier=Barrier(80, 125, rebate=0.3))
    step = 5e-4
    moved = replace(MARKET, **{name: getattr(MARKET, name) + np.array([-step, step])})
    down, up = price(option, MODEL, moved, "fem", 1e-6).value
    found = price(option, MODEL, MARKET, "fem", greeks=True)
    error = getattr(found.greek_errors, f"{name}_rho")
    assert getattr(found.greeks, f"{name}_rho") == pytest.approx((up - down) / (2 * step), abs=error + 2e-5)
    assert error < 1e-3


@pytest.mark.parametrize("tol", [1e-3, None, 1e-7])
def test_gamma_beside_a_barrier_is_the_curvature_of_the_price(tol):
    option = Option(Put(100), 0.5, barrier=Barrier(lower=80))
    model = Heston(0.04, 1.5, 0.04, 1, -0.7)
    gaps = np.linspace(0, 1, 9)
    prices = price(option, model, Market(80 + gaps, 0.05), "fem", 1e-8).value
    expected = np.polynomial.Polynomial.fit(gaps, prices, 6).deriv(2)(0.01)
    found = price(option, model, Market(80.01, 0.05), "fem", tol, greeks=True)
    assert abs(found.greeks.gamma - expected) <= found.greek_errors.gamma + 2e-4
    assert found.greek_errors.gamma < 0.02 * abs(expected)


def test_gamma_owns_up_where_a_barrier_meets_no_variance():
    """The price is singular in that corner, so two tolerances differ, and their errors must allow for it."""
    inputs = Option(Put(100), 0.5, barrier=Barrier(lower=80)), replace(MODEL, v0=0.0), Market(80.01, 0.05)
    loose, tight = (price(*inputs, "fem", tol, greeks=True) for tol in (1e-3, 1e-4))
    assert abs(loose.greeks.gamma - tight.greeks.gamma) <= loose.greek_errors.gamma + tight.greek_errors.gamma
