"""The methods against each other and against identities, over the whole space of contracts.

`pytest --hypothesis-profile=thorough` runs a hundred times as many examples.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fom import American, Barrier, Bermudan, Call, DigitalCall, DigitalPut, European, Heston, Market, Option, Put, price
from fom.fd.adaptive import refinement
from random_contracts import STRIKE, between, contracts, maturities, models, tolerances

some = settings(max_examples=settings().max_examples // 5)
EUROPEAN = {"styles": ["european"], "dividends": False, "dated": False}
INSTANTS = st.sampled_from([1e-300, 1e-14, 1e-12])


@pytest.fixture(scope="module", autouse=True)
def _less_work():
    """An error has to be honest wherever the work stops, and the hardest draws would take seconds each."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refinement, "MOST_NODE_STEPS", 3e7)
        yield


def slack(first, second):
    """Their errors together. An infinite one would excuse anything, as would that of a solve that blew up."""
    for result in (first, second):
        assert np.all(np.isfinite(result.error)), result
        assert np.all(result.converged | (result.error <= 0.1 * STRIKE)), result
    return first.error + second.error + 1e-9


def assert_agree(first, second):
    assert np.all(np.abs(first.value - second.value) <= slack(first, second)), (first, second)


def assert_not_above(less, more):
    assert less.value <= more.value + slack(less, more), (less, more)


def under_the_stocks_measure(model):
    speed = model.kappa - model.rho * model.sigma
    assume(speed > 0)
    return Heston(model.v0, speed, model.kappa * model.theta / speed, model.sigma, -model.rho)


@pytest.mark.parametrize("error", [np.inf, np.nan, 1e6])
def test_a_vast_error_is_no_agreement(error):
    result = price(Option(Put(STRIKE), 1.0), Heston(0.04, 2, 0.05, 0.5, -0.7), Market(100))
    with pytest.raises(AssertionError):
        assert_agree(replace(result, error=error, converged=False), result)


@some
@given(contracts(**EUROPEAN), tolerances)
def test_finite_elements_agree_with_finite_differences(contract, tol):
    assert_agree(price(*contract, "fem", tol), price(*contract, "adi", tol))


@some
@given(contracts(styles=["european"]))
def test_monte_carlo_agrees_with_the_best_method(contract):
    simulated = price(*contract, "mc", 1e-2)
    # Its interval is meant to miss once in a hundred draws; one half as wide again, once in ten thousand.
    assert_agree(replace(simulated, error=1.5 * simulated.error), price(*contract, tol=1e-3))


@some
@given(contracts(styles=["european"], kinds=["none"], dividends=False), st.sampled_from(["fem", "adi"]), tolerances)
def test_grid_methods_agree_with_fourier(contract, method, tol):
    assert_agree(price(*contract, method, tol), price(*contract))


@some
@given(contracts())
def test_the_error_covers_the_distance_to_a_tighter_solve(contract):
    assert_agree(price(*contract, tol=2e-3), price(*contract, tol=1e-4))


@some
@given(contracts(kinds=["none"]), tolerances)
def test_a_far_barrier_changes_nothing(contract, tol):
    option, model, market = contract
    # The spot reaches a million times itself with a chance below 1e-6, but a call is then worth a million.
    far = Barrier(lower=1e-4) if isinstance(option.payoff, Call) else Barrier(upper=1e8)
    assert_agree(price(replace(option, barrier=far), model, market, tol=tol), price(*contract, tol=tol))


@some
@given(contracts(payoffs=[Call(STRIKE)], dividends=False), tolerances)
def test_a_call_is_a_put_under_the_stocks_measure(contract, tol):
    option, model, market = contract
    mirror = None
    if option.barrier is not None:
        option = replace(option, barrier=replace(option.barrier, rebate=0.0))
        levels = option.barrier.upper, option.barrier.lower
        lower, upper = (level and market.spot * STRIKE / level for level in levels)
        mirror = replace(option.barrier, lower=lower, upper=upper)
    put = price(
        Option(Put(market.spot), option.maturity, option.exercise, mirror),
        under_the_stocks_measure(model),
        Market(STRIKE, rate=market.dividend, dividend=market.rate),
        tol=tol,
    )
    assert_agree(price(option, model, market, tol=tol), put)


@some
@given(models, maturities, between(-0.02, 0.08), between(0.005, 0.1), tolerances)
def test_put_call_symmetry_holds_along_an_american_chain(model, maturity, rate, dividend, tol):
    """C(S, K, r, q) = P(K, S, q, r) (McDonald and Schroder). The yield is above 0, so early exercise pays."""
    strikes = np.linspace(70, 130, 7)
    mirrored = under_the_stocks_measure(model)
    calls = price(Option(Call(strikes), maturity, American()), model, Market(100.0, rate, dividend), tol=tol)
    puts = price(Option(Put(100.0), maturity, American()), mirrored, Market(strikes, dividend, rate), tol=tol)
    assert_agree(calls, puts)


@some
@given(contracts(styles=["bermudan"]), tolerances)
def test_more_exercise_dates_are_worth_no_less(contract, tol):
    option, model, market = contract
    european, bermudan, american = (
        price(replace(option, exercise=style), model, market, tol=tol)
        for style in (European(), option.exercise, American())
    )
    assert_not_above(european, bermudan)
    assert_not_above(bermudan, american)


@some
@given(
    contracts(payoffs=[DigitalCall(STRIKE), DigitalPut(STRIKE)], kinds=["none"], dividends=False, dated=False),
    tolerances,
)
def test_an_american_digital_is_a_one_touch(contract, tol):
    option, model, market = contract
    assume(market.rate >= 0)
    if isinstance(option.payoff, DigitalCall):
        touch = Option(DigitalCall(2 * STRIKE), option.maturity, barrier=Barrier(upper=STRIKE, rebate=1.0))
    else:
        touch = Option(DigitalPut(STRIKE / 2), option.maturity, barrier=Barrier(lower=STRIKE, rebate=1.0))
    assert_agree(
        price(replace(option, exercise=American()), model, market, tol=tol), price(touch, model, market, tol=tol)
    )


@some
@given(contracts(styles=["european", "bermudan"]), INSTANTS, between(0.2, 4), tolerances)
def test_a_dividend_in_an_instant_lowers_the_spot(contract, instant, amount, tol):
    option, model, market = contract
    later = [time for time, _ in market.cash_dividends] + list(getattr(option.exercise, "times", ()))
    later += getattr(option.barrier, "times", None) or ()
    assume(instant < min(later, default=np.inf))
    paying = replace(market, cash_dividends=[(instant, amount), *market.cash_dividends])
    lowered = replace(market, spot=market.spot - amount)
    assert_agree(price(option, model, paying, tol=tol), price(option, model, lowered, tol=tol))


@some
@given(contracts(**EUROPEAN, kinds=["none"]), INSTANTS, between(0.2, 4), tolerances)
def test_a_dividend_an_instant_before_maturity_raises_the_strike(contract, instant, amount, tol):
    option, model, market = contract
    # A put is the exception: its payoff stops rising where the dividend takes the spot to 0.
    assume(hasattr(option.payoff, "strike") and not isinstance(option.payoff, Put))
    paying = replace(market, cash_dividends=[(option.maturity - instant, amount)])
    raised = replace(option, payoff=replace(option.payoff, strike=STRIKE + amount))
    assert_agree(price(option, model, paying, tol=tol), price(raised, model, market))


@some
@given(contracts(styles=["bermudan"], dividends=False), INSTANTS, tolerances)
def test_exercise_in_an_instant_is_exercise_today(contract, instant, tol):
    option, model, market = contract
    assume(instant < min(getattr(option.barrier, "times", None) or (), default=np.inf))
    assume(market.spot != STRIKE)  # there an instant is enough for a digital to move into the money
    soon, today = (replace(option, exercise=Bermudan([first, *option.exercise.times])) for first in (instant, 0.0))
    assert_agree(price(soon, model, market, tol=tol), price(today, model, market, tol=tol))


@some
@given(contracts(styles=["bermudan"], dividends=False, dated=False), tolerances)
def test_a_second_exercise_date_an_instant_earlier_adds_nothing(contract, tol):
    option, model, market = contract
    times = np.array(option.exercise.times)
    assume(market.spot != STRIKE)
    doubled = replace(option, exercise=Bermudan([*times, *(times * (1 - 1e-14))]))
    assert_agree(price(doubled, model, market, tol=tol), price(*contract, tol=tol))
