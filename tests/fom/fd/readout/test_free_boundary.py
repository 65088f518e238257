"""Prices and Greeks on both sides of the exercise boundary."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fom import American, Call, FiniteDifferences, Heston, Market, Option, Put, price, solve_fd
from support import MODEL, maturities, models

BLACK_SCHOLES = Heston(0.0625, 1, 0.0625, 0, 0)
# By QuantLib's QdFp engine, for a put struck at 50 with a year to run and a rate of 6%.
SPOTS = np.array([37.0, 37.7, 38.0, 38.5, 40.0])
DELTAS = [-1, -1, -1, -0.98429, -0.89009]
GAMMAS = [0, 0, 0, 0.06488, 0.0608]


def test_greeks_in_the_black_scholes_limit():
    found = price(Option(Put(50), 1.0, American()), BLACK_SCHOLES, Market(SPOTS, 0.06), greeks=True)
    assert found.greeks.delta == pytest.approx(DELTAS, abs=1e-3)
    assert found.greeks.gamma == pytest.approx(GAMMAS, rel=0.03, abs=0)
    assert (np.abs(found.greeks.gamma - GAMMAS) <= found.greek_errors.gamma).all()


def test_a_surface_reads_from_the_waiting_side_too():
    grid = FiniteDifferences(spot_cells=400, variance_cells=24, steps=400)
    surface = solve_fd(Option(Put(50), 1.0, American()), BLACK_SCHOLES, Market(40, 0.06), grid)
    assert surface.at(SPOTS, 0.0625, "gamma") == pytest.approx(GAMMAS, rel=0.05, abs=0)


def test_gamma_jumps_once_and_is_then_smooth():
    spots = np.linspace(86.8, 88, 25)
    gamma = price(Option(Put(100), 1.0, American()), MODEL, Market(spots, 0.05), greeks=True).greeks.gamma
    assert (gamma[spots < 87.1] == 0).all()
    assert (gamma[spots > 87.25] > 0.08).all() and np.abs(np.diff(gamma[spots > 87.25])).max() < 0.004
    assert gamma[spots > 87.6] == pytest.approx(0.097, rel=0.05)


@settings(max_examples=6)
@given(models, maturities, st.floats(0.02, 0.08), st.floats(0, 0.8))
def test_an_american_put_keeps_its_signs_across_the_boundary(model, maturity, rate, yield_share):
    option, dividend = Option(Put(1.0), maturity, American()), yield_share * rate
    surface = solve_fd(option, model, Market(1.0, rate, dividend))
    spots = np.interp(model.v0, surface.variances, surface.exercise_boundary.spots[-1]) * np.linspace(0.95, 1.08, 27)
    found = price(option, model, Market(spots, rate, dividend), tol=3e-5, greeks=True)
    greeks, errors = found.greeks, found.greek_errors
    exercised = found.value == 1 - spots
    assert found.converged.all() and exercised[0] and not exercised[-1]
    assert (np.diff(exercised * 1) <= 0).all() and (greeks.gamma[exercised] == 0).all()
    assert (greeks.gamma[~exercised] > 0).all() and (greeks.delta >= -1 - 1e-15).all() and (greeks.delta < 0).all()
    assert (greeks.vega >= -errors.vega).all() and (greeks.rate_rho <= errors.rate_rho).all()


def test_a_call_beside_its_boundary_mirrors_the_put():
    """C(S, K, r, q) = P(K, S, q, r), so that S^2 gamma is the same for both."""
    spots = 50**2 / SPOTS
    found = price(Option(Call(50), 1.0, American()), BLACK_SCHOLES, Market(spots, 0.0, 0.06), greeks=True)
    assert spots**2 * found.greeks.gamma == pytest.approx(spots / 50 * SPOTS**2 * GAMMAS, rel=0.03, abs=0)


def test_no_bump_steps_across_the_onset_of_exercise():
    model, market = Heston(0.09, 0.5, 0.09, 1.5, 0.8), Market(100, 0.05)
    found = price(Option(Call(100), 10.0, American()), model, market, tol=1e-4, greeks=True)
    exact = price(Option(Call(100), 10.0), model, market, greeks=True).greeks.dividend_rho
    assert found.greeks.dividend_rho == pytest.approx(exact, abs=min(found.greek_errors.dividend_rho, 2))
