"""The onset of early exercise, and the bounds that hold without a solve."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fom import American, Bermudan, Butterfly, Call, Curve, DigitalCall, DigitalPut, Heston, Market, Option, Put, price
from fom.dates import Period
from fom.early_exercise import may_be_exercised_early
from fom.fd.core.events import Events
from fom.fd.readout.dividend_sizes import choose_sizes
from fom.market import Rates
from fom.pde.problem import Problem
from fom.pricing import smooth_price
from support import MODEL, covers

STRIKES = np.linspace(70, 130, 13)
NEVER_EXERCISED = [
    (Call(STRIKES), Market(100, 0.05)),
    (Call(STRIKES), Market(100, -0.01, -0.02)),
    (Call(STRIKES), Market(100, 0.05, cash_dividends=[(1.5, 2.0)])),
    (Put(STRIKES), Market(100, 0.0, 0.03)),
    (Put(STRIKES), Market(100, -0.02, -0.01)),
    (Put(STRIKES), Market(100, Curve([0.5, 1, 2], [-0.02, -0.015, 0.03]))),
]


@pytest.mark.parametrize("exercise", [American(), Bermudan([0.0, 0.5])])
@pytest.mark.parametrize("payoff, market", NEVER_EXERCISED)
def test_where_exercise_never_pays_the_price_is_the_european_one(payoff, market, exercise):
    european = price(Option(payoff, 1.0), MODEL, market, greeks=True)
    early = price(Option(payoff, 1.0, exercise), MODEL, market, greeks=True)
    assert covers(early, european.value, european.error) and early.error.max() < 1e-8
    assert np.array_equal(early.greeks.delta, european.greeks.delta)
    # This solver knows nothing of that rule.
    (on_a_grid,) = smooth_price(Option(payoff, 1.0, exercise), MODEL, market, level=8)
    assert on_a_grid == pytest.approx(european.value, abs=3e-3)


@pytest.mark.parametrize(
    "payoff, market",
    [
        (Call(70.0), Market(100, -0.03)),
        (Call(70.0), Market(100, 0.01, cash_dividends=[(1.0, 2.0)])),
        (Put(130.0), Market(100, -0.005, -0.06)),
        (Put(130.0), Market(100, Curve([0.5, 1], [-0.02, 0.01]))),
    ],
)
def test_exercise_can_pay_under_negative_rates_and_on_a_part_of_a_curve(payoff, market):
    assert may_be_exercised_early(Option(payoff, 1.0, American()), market)
    american, european = (price(Option(payoff, 1.0, *style), MODEL, market, tol=1e-4) for style in ([American()], []))
    assert american.value > european.value + american.error + european.error


def test_rows_on_both_sides_of_the_onset_keep_their_places():
    option = Option(Put(130.0), 1.0, American())
    rates = np.array([0.02, -0.01, 0.0, 0.01])
    together = price(option, MODEL, Market(100, rates), tol=1e-4)
    assert together.method.tolist() == ["adi", "fourier", "fourier", "adi"]
    assert together.value.tolist() == [price(option, MODEL, Market(100, rate), tol=1e-4).value for rate in rates]


@pytest.mark.parametrize("method", ["auto", "adi"])
@pytest.mark.parametrize("payoff", [Put(STRIKES), Call(STRIKES), DigitalPut(STRIKES), Butterfly(STRIKES, 10.0)])
def test_no_price_is_below_the_european_one_or_the_payoff(payoff, method):
    market = Market(100, np.array([[0.0], [1e-6]]), 1e-6)
    american = price(Option(payoff, 0.5, American()), MODEL, market, method, tol=1e-3)
    european = price(Option(payoff, 0.5), MODEL, market)
    assert (american.value >= european.value - european.error).all()
    assert (american.value >= payoff(100.0)).all()


@pytest.mark.parametrize("amount", [0.45, 0.6, 0.63])
def test_a_chain_is_right_where_the_dividend_is_the_interest_on_a_strike(amount):
    strikes = np.arange(76.0, 125, 2)
    inputs = Heston(0.03, 3.5, 0.03, 0.63, -0.65), Market(100, 0.046, 0, [(0.11, amount)])
    chain = price(Option(Put(strikes), 0.15, American()), *inputs, tol=1e-4)
    alone = [price(Option(Put(strike), 0.15, American()), *inputs, tol=2e-5) for strike in strikes]
    assert covers(chain, np.array([each.value for each in alone]), np.array([each.error for each in alone]))


@given(kink=st.floats(0.5, 1), amount=st.floats(1e-4, 0.1), tol=st.sampled_from([1e-3, 1e-5]))
def test_the_error_between_sizes_of_dividend_covers_a_kink_anywhere(kink, amount, tol):
    scales = np.linspace(0.5, 1, 101)
    ones = np.ones(len(scales))
    market = Market(1.0, cash_dividends=[(0.5, amount)])
    sizes = choose_sizes(
        Problem(Option(Put(1.0), 1.0, American()), MODEL, market, ones, 0.04 * ones, ones, scales), tol
    )
    solved = np.maximum(sizes.scales - kink, 0)
    misses = np.abs(sizes.weights @ solved - np.maximum(scales - kink, 0))
    assert (misses <= np.abs(solved @ sizes.error_weights).max(axis=1) + 1e-15).all()


def test_the_rhos_of_a_chain_know_what_its_dividends_leave():
    option = Option(Put(np.linspace(50, 150, 9)), 1.0, Bermudan(np.arange(1, 7) / 6))
    market = Market(100, 0.056, cash_dividends=[(0.05, 1.9), (0.39, 1.9), (0.72, 1.9)])
    chain = price(option, MODEL, market, tol=1e-3, greeks=True)
    for row, strike in enumerate(option.payoff.strike):
        alone = price(replace(option, payoff=Put(strike)), MODEL, market, tol=1e-3, greeks=True)
        errors = chain.greek_errors.rate_rho[row] + alone.greek_errors.rate_rho
        assert chain.greeks.rate_rho[row] == pytest.approx(alone.greeks.rate_rho, abs=errors)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("bend", [0.05, -0.05])
def test_exercise_on_a_date_is_continuous_as_its_boundary_passes_a_node(side, bend):
    """A jump, however small, would be divided by a rho's bump."""
    spots = np.linspace(1, 10, 10)
    events = Events(Option(Put(20.0), 1.0, Bermudan([0.5])), spots, averaging=True, cash_scales=np.ones(1))
    date = Period(0.0, 0.5, Rates(0.05, 0.0), dividend=0.0, watched=False, exercisable=True)
    gains = side * (spots - 5 + np.array([[-1e-9], [1e-9]])) + bend * (spots - 5) ** 2
    prices = (20 - spots - gains)[None]
    events.act(date, prices)
    before, after = prices[0]
    assert after == pytest.approx(before, abs=1e-8)
    assert after[4] > 20 - spots[4] + 0.1  # the kink's mean over that cell


def test_the_error_of_a_digital_under_a_negative_rate_reaches_its_bounds():
    """It pays 1 now, and waiting can gain no more than the interest."""
    option = Option(DigitalCall(97.5), 0.05, American())
    result = price(option, Heston(0.12, 1.65, 0.14, 0.78, -0.68), Market(100, -0.0043), tol=1e-3)
    assert 1 <= result.value <= np.exp(0.0043 * 0.05) + result.error
