from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.reference import reference_case, reference_cases
from fom import American, Barrier, Bermudan, Call, Cash, DigitalPut, European, Heston, Market, Option, Put, price
from fom.fd.adaptive import refinement
from support import MARKET, MODEL, covers, markets, maturities, models, python

EXOTIC = reference_cases("exotic")
PDE_METHODS = ["adi", "fem"]


@pytest.mark.parametrize("name", EXOTIC)
def test_adi_matches_the_exotic_book(name):
    case = EXOTIC[name]
    assert covers(price(*case.inputs, "adi", 1e-5), case.expected, case.uncertainty)


@pytest.mark.parametrize("method", PDE_METHODS)
@given(models, markets, maturities, st.sampled_from([Call, Put, DigitalPut]))
def test_the_error_covers_the_distance_from_fourier(method, model, market, maturity, payoff):
    option = Option(payoff(1.0), maturity)
    assert covers(price(option, model, market, method, 1e-4), price(option, model, market).value)


@settings(max_examples=8)
@given(models, markets, maturities)
def test_european_below_bermudan_below_american(model, market, maturity):
    styles = European(), Bermudan(maturity * np.arange(1, 5) / 4), American()
    results = [price(Option(Put(1.0), maturity, style), model, market, tol=5e-5) for style in styles]
    for less, more in pairwise(results):
        assert less.value <= more.value + less.error + more.error
    assert results[-1].value >= 1 - market.spot


@settings(max_examples=8)
@given(models, markets, maturities, st.sampled_from([(0.8, None), (None, 1.25), (0.75, 1.4)]))
def test_in_plus_out_is_the_vanilla(model, market, maturity, levels):
    option = Option(Call(1.0), maturity)
    knock_in, knock_out = (
        price(replace(option, barrier=Barrier(*levels, knock)), model, market, method, 1e-4)
        for knock, method in (("in", "adi"), ("out", "auto"))
    )
    assert covers(knock_in, price(option, model, market).value - knock_out.value, knock_out.error + 1e-9)


def test_an_american_call_without_dividends_is_european():
    market = Market(100, 0.05)
    found = price(Option(Call(100), 1.0, American()), MODEL, market, greeks=True)
    exact = price(Option(Call(100), 1.0), MODEL, market, greeks=True)
    assert covers(found, exact.value)
    assert vars(found.greeks) == pytest.approx(vars(exact.greeks), rel=2e-3)


@pytest.mark.parametrize("method", PDE_METHODS)
def test_greeks_beside_a_barrier_follow_put_call_symmetry(method):
    option, model, market = reference_case("down-and-out").inputs
    market = replace(market, spot=np.array([85.01, 85.5, 90.0]))
    call = price(replace(option, barrier=None), model, market, greeks=True).greeks
    put = price(Option(Put(85**2 / 100), 1.0), model, market, greeks=True).greeks
    found = price(option, model, market, method, greeks=True).greeks
    for name, accuracy in (("delta", 2e-4), ("gamma", 1e-4), ("vega", 5e-3), ("time_decay", 5e-3)):
        assert getattr(found, name) == pytest.approx(getattr(call, name) - getattr(put, name) / 0.85, abs=accuracy)


@pytest.mark.parametrize("method", ["fourier", *PDE_METHODS])
def test_arrays_broadcast_and_agree_with_single_prices(method):
    strikes, times, variances = np.array([90.0, 110.0]), np.array([[0.05], [1.0]]), np.array([[[0.02]], [[0.1]]])
    together = price(Option(Put(strikes), times), replace(MODEL, v0=variances), MARKET, method, 1e-4)
    alone = [
        [[price(Option(Put(k), t), replace(MODEL, v0=v), MARKET).value for k in strikes] for t in times.flat]
        for v in variances.flat
    ]
    assert together.value.shape == (2, 2, 2) and covers(together, alone, 1e-8)


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        (Option(Put(110), 0.0, American()), 10.0),
        (Option(Call(90), 1.0, barrier=Barrier(lower=100, rebate=2)), 2.0),
        (Option(Call(90), 0.0, barrier=Barrier(lower=80, knock="in", rebate=2)), 2.0),
        (Option(Call(90), 0.0, barrier=Barrier(upper=95, knock="in", rebate=2)), 10.0),
        (Option(Cash(), 2.0), np.exp(-0.1)),
    ],
)
def test_settled_options_have_their_known_value(option, expected):
    assert price(option, MODEL, MARKET).value == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("method", PDE_METHODS)
def test_a_discount_far_below_the_tolerance_does_no_harm(method):
    option, market = Option(Put(100), 30.0), Market(100, 0.4)
    assert covers(price(option, MODEL, market, method, 1e-4), price(option, MODEL, market).value, 1e-9)


def test_an_option_that_has_knocked_in_is_the_vanilla():
    option = Option(Call(100), 1.0, barrier=Barrier(lower=105, knock="in", rebate=1))
    assert price(option, MODEL, MARKET) == price(replace(option, barrier=None), MODEL, MARKET)


def test_beyond_the_limit_of_work_the_error_stays_honest(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_NODE_STEPS", 1e6)
    option = Option(Put(100), 1.0)
    result = price(option, MODEL, MARKET, "adi", 1e-10)
    assert not result.converged and abs(result.value - price(option, MODEL, MARKET).value) <= result.error


@pytest.mark.parametrize("name", ["lewis-100", "study-digital", "down-and-out", "rebate-in", "double-no-touch-100"])
def test_monte_carlo_interval_holds_the_true_price(name):
    case = reference_case(name)
    assert covers(price(*case.inputs, "mc", 3e-3), case.expected, case.uncertainty)


def test_monte_carlo_repeats_with_its_seed():
    first, again, other = (price(Option(Put(100), 1.0), MODEL, MARKET, "mc", 1e-2, seed=s).value for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: price(Option(Put(100), 1.0, American()), MODEL, MARKET, "fourier"), "not support American exercise"),
        (lambda: price(Option(Put(100), 1.0), MODEL, MARKET, "mc", greeks=True), "not support Greeks"),
        (lambda: price(Option(Put(100), 1.0), MODEL, MARKET, tol=0), "tol is 0"),
        (lambda: price(Option(Put([90, 100]), [1, 2, 3]), MODEL, MARKET), r"strike \(2,\), maturity \(3,\)"),
        (lambda: Heston(0.04, 1, 0.04, 0.5, [-0.5, -1.4]), r"rho\[1\] is -1.4, but a correlation"),
        (lambda: Option(Put(100), 1.0, Bermudan([0.5, 2])), "times holds 2"),
        (lambda: Barrier(120, 80), "upper barrier - lower barrier is -40"),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_importing_loads_no_heavy_library():
    script = "import sys, fom, rom, experiments.cli.commands; print(*sys.modules)"
    assert not {"numba", "pydmd", "matplotlib", "skfem", "sklearn"} & set(python("-c", script).split())
