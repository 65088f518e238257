"""Dates that nearly coincide, exercise at a payoff's peak, and errors that must hold a bias."""

from dataclasses import replace

import numpy as np
import pytest

from fom import (
    American,
    Barrier,
    Bermudan,
    Butterfly,
    Call,
    DigitalCall,
    DigitalPut,
    FiniteDifferences,
    Heston,
    Market,
    Option,
    Put,
    implied_vol,
    price,
    solve_fd,
)
from support import MODEL, covers


def black_scholes(vol):
    return Heston(vol**2, 1, vol**2, 0, 0)


def one_touch(spot, lower, upper, vol, rate, maturity):
    """1, paid when the spot reaches `upper` before `lower`: the sine series of the Black-Scholes equation."""
    x, width = np.log(spot / lower), np.log(upper / lower)
    tilt = rate / vol**2 - 0.5
    root = np.sqrt(tilt**2 + 2 * rate / vol**2)
    modes = np.arange(1, 200)
    waves = modes * np.pi / width
    decays = np.exp(-0.5 * vol**2 * (root**2 + waves**2) * maturity)
    transient = 2 / width * np.sum((-1.0) ** modes * waves / (root**2 + waves**2) * np.sin(waves * x) * decays)
    return np.exp(tilt * (width - x)) * (np.sinh(root * x) / np.sinh(root * width) + transient)


@pytest.mark.parametrize("instant", [1e-300, 1e-12, 3e-10, 1e-8])
def test_a_dividend_in_an_instant_lowers_the_spot_for_the_greeks_too(instant):
    option = Option(Call(50), 1.0)
    found = price(option, MODEL, Market(50, 0.06, 0, [(instant, 2)]), greeks=True)
    exact = price(option, MODEL, Market(48, 0.06), greeks=True)
    assert covers(found, exact.value)
    for name in ("delta", "gamma", "vega", "rate_rho"):
        assert getattr(found.greeks, name) == pytest.approx(getattr(exact.greeks, name), rel=2e-3)
    # Until the drop, the spot that drifts and diffuses is still 50.
    greeks = exact.greeks
    extra = 0.06 * 2 * greeks.delta + 0.5 * MODEL.v0 * (50**2 - 48**2) * greeks.gamma
    extra += MODEL.rho * MODEL.sigma * MODEL.v0 * 2 * greeks.vanna / (2 * MODEL.v0**0.5)
    assert found.greeks.time_decay == pytest.approx(greeks.time_decay - extra, rel=2e-3)


@pytest.mark.parametrize("instant", [1e-300, 1e-12, 1e-9])
def test_an_exercise_date_in_an_instant_counts(instant):
    assert covers(price(Option(Put(130), 1.0, Bermudan([instant])), MODEL, Market(100, 0.05)), 30.0)


def test_a_date_in_an_instant_counts_beside_a_barrier():
    exercised = Option(Put(100), 1.0, Bermudan([1e-12]), Barrier(lower=90))
    assert covers(price(exercised, MODEL, Market(90.01, 0.05), tol=1e-4), 9.99)
    option = Option(Put(100), 1.0, barrier=Barrier(upper=110))
    lowered = price(option, MODEL, Market(107.99, 0.05))
    paying = price(option, MODEL, Market(109.99, 0.05, 0, [(1e-12, 2)]), tol=1e-4)
    assert covers(paying, lowered.value, lowered.error)


@pytest.mark.parametrize("date", [0.0, 0.5])
def test_dates_an_instant_apart_keep_their_order(date):
    def put(exercised, paid):
        market = Market(100, 0.1, 0, [(date + paid, 10)])
        return price(Option(Put(130), 1.0, Bermudan([date + exercised])), MODEL, market, tol=1e-4)

    after, before = put(2e-13, 1e-13), put(1e-13, 2e-13)
    assert covers(after, put(2e-6, 1e-6).value, 1e-3) and covers(before, put(1e-6, 2e-6).value, 1e-3)
    assert after.value > before.value + 1


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize(("spot", "lower"), [(95, 79), (99.9, 60), (99.95, 99.9)])
def test_an_american_digital_with_a_barrier_follows_the_series(spot, lower, tol):
    option = Option(DigitalCall(100), 1.0, American(), Barrier(lower))
    found = price(option, black_scholes(0.2), Market(spot, 0.05), tol=tol)
    assert covers(found, one_touch(spot, lower, 100, 0.2, 0.05, 1.0))


def test_a_surface_keeps_the_kink_of_an_american_digital():
    option, spots = Option(DigitalCall(100), 1.0, American(), Barrier(79)), np.array([95, 99.9])
    settings = FiniteDifferences(spot_cells=50, variance_cells=16, steps=24, richardson=True)
    surface = solve_fd(option, black_scholes(0.2), Market(95, 0.05), settings)
    assert surface.at(spots, 0.04) == pytest.approx([one_touch(s, 79, 100, 0.2, 0.05, 1.0) for s in spots], abs=2e-5)
    assert surface.at(100.1, 0.04) == pytest.approx(1)


def test_an_american_butterfly_is_exercised_at_its_peak():
    """Below the peak, with a rate and no yield, it waits like an American call: until the peak, or maturity."""
    option, market = Option(Butterfly(100, 15), 1.0, American(), Barrier(upper=137)), Market(93, 0.05)
    capped = price(Option(Call(85), 1.0, barrier=Barrier(upper=100, rebate=15)), MODEL, market, "fem")
    assert covers(price(option, MODEL, market), capped.value, capped.error)


@pytest.mark.parametrize("payoff", [DigitalCall(100), DigitalPut(100)])
def test_a_bermudan_digital_matches_quadrature(payoff):
    from scipy.integrate import quad
    from scipy.stats import norm

    vol, rate, side = 0.2, 0.05, 1 if isinstance(payoff, DigitalCall) else -1
    drift, deviation, discount = (rate - 0.5 * vol**2) * 0.5, vol * 0.5**0.5, np.exp(-0.5 * rate)
    start = norm(np.log(0.97) + drift, deviation)

    def at_the_date(x):
        return start.pdf(x) * (1 if side * x > 0 else discount * norm.cdf(side * (x + drift) / deviation))

    exact = discount * (quad(at_the_date, -2, 0)[0] + quad(at_the_date, 0, 2)[0])
    assert covers(price(Option(payoff, 1.0, Bermudan([0.5])), black_scholes(vol), Market(97, rate)), exact)


def test_monte_carlo_beside_a_barrier_has_no_bias():
    inputs = Option(Call(100), 1.0, barrier=Barrier(99.5)), MODEL, Market(100, 0.03)
    found, exact = price(*inputs, "mc", 1.5e-3), price(*inputs, "fem").value
    assert covers(found, exact) and found.value == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize(("method", "tol"), [("adi", 3e-4), ("fem", 1e-4)])
def test_the_error_holds_at_a_correlation_of_minus_one(method, tol):
    option, model = Option(Put(100), 1.0, barrier=Barrier(98.913)), Heston(0.04, 5, 0.005, 2, -1)
    assert covers(price(option, model, Market(100, 0, 0.03), method, tol), 0.0013, 1e-4)  # by simulation


def test_the_error_of_elements_holds_where_the_variance_never_moves():
    rng = np.random.default_rng(0)
    for maturity, v0, spot in rng.uniform([0.1, 0.01, 75], [2, 0.25, 130], (20, 3)):
        inputs = Option(DigitalCall(100), maturity), Heston(v0, 0, 0.04, 0, 0), Market(spot, 0.02)
        assert covers(price(*inputs, "fem", 2e-4), price(*inputs).value)


def test_a_time_value_that_is_lost_in_the_error_gives_no_vol():
    option, market = Option(Call(np.array([71.0, 101.0, 129.0])), 1 / 365), Market(100, 0.05)
    vols = implied_vol(price(option, black_scholes(0.31), market), option, market)
    assert vols == pytest.approx([np.nan, 0.31, np.nan], nan_ok=True)
    expired = replace(option, maturity=0.0)
    assert np.isnan(implied_vol(price(expired, MODEL, market), expired, market)).all()


@pytest.mark.parametrize("method", ["auto", "fem"])
def test_a_certain_path_meets_its_barrier(method):
    """The spot reaches 105 when the discount is 100 / 105."""
    option = Option(Call(100), 1.0, barrier=Barrier(upper=105, rebate=2))
    result = price(option, Heston(0, 1, 0, 0, 0), Market(100, 0.1), method, tol=2e-5)
    assert covers(result, 2 * 100 / 105)


def test_only_the_rows_whose_drift_outruns_the_noise_leave_the_elements():
    variances = np.array([0.04, 1e-4])
    option = Option(Call(100), 1.0, barrier=Barrier(upper=105, rebate=2))
    result = price(option, Heston(variances, 1, variances, 0.01, 0), Market(100, 0.1), tol=1e-4)
    assert result.method.tolist() == ["fem", "adi"]


def test_a_digitals_pinned_strike_keeps_the_second_order_beside_a_barrier_date():
    """Its one exercise date is the maturity, so it is the European option."""
    european = Option(DigitalPut(100), 1.8, barrier=Barrier(lower=75.8, times=[0.65]))
    inputs = Heston(0.22, 2.66, 0.005, 0.12, -0.6), Market(84.3, -0.01, 0.019)
    finer = price(european, *inputs, tol=5e-6)
    assert covers(price(replace(european, exercise=Bermudan([1.8])), *inputs, tol=2e-4), finer.value, finer.error)


def test_an_american_digital_does_not_blow_up_between_close_dates():
    market = Market(106.3, 0.007, 0.12, [(1e-14, 0.5), (1e-6, 0.65)])
    option = Option(DigitalPut(100), 1.6, American())
    model = Heston(0.14, 4.8, 0.14, 0.89, -0.48)
    at_once = price(option, model, Market(106.3 - 1.15, 0.007, 0.12), tol=1e-3)
    on_coarse_grids = solve_fd(option, model, market, FiniteDifferences(spot_cells=96, variance_cells=36, steps=36))
    assert on_coarse_grids.at(market.spot, model.v0) == pytest.approx(at_once.value, abs=2e-3)
