from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

from experiments.reference import reference_case
from fom import American, Barrier, Call, FiniteDifferences, Heston, Market, Option, Put, price, solve_fd
from fom.fd.core.conditions import terminal_values
from fom.fd.core.grid import Grid
from fom.fd.core.operator import SplitOperator
from fom.fd.core.schemes import SCHEMES
from fom.fd.core.settings import weights_of
from fom.pde.problem import Problem
from support import MARKET, MODEL, observed_order

PUT = Option(Put(100), 0.5)
MILD = Heston(v0=0.09, kappa=1.5, theta=0.09, sigma=0.3, rho=-0.6)
SMALL = {"grid": "uniform", "spot_range": (0, 250), "highest_variance": 0.45}


def order_in_time(rho, **choices):
    """Measured against the matrix exponential, and as the scheme declares it."""
    model = replace(MILD, rho=rho)
    settings = FiniteDifferences(spot_cells=16, variance_cells=8, damping=0, **SMALL, **choices)
    surfaces = [solve_fd(PUT, model, MARKET, replace(settings, steps=steps)) for steps in (200, 400, 800)]
    grid = Grid(surfaces[0].spots, surfaces[0].variances)
    matrix = SplitOperator(Problem.at_one_point(PUT, model, MARKET), grid, settings).matrix
    exact = expm_multiply(PUT.maturity * matrix, np.tile(terminal_values(PUT, grid.spots, True), len(grid.variances)))
    errors = [np.abs(surface.values.ravel() - exact).max() for surface in surfaces]
    return observed_order(errors), SCHEMES[settings.scheme].order(weights_of(settings), rho)


@pytest.mark.parametrize(("scheme", "rho"), [*((name, -0.6) for name in SCHEMES), ("douglas", 0.0)])
def test_order_in_time_against_the_matrix_exponential(scheme, rho):
    measured, declared = order_in_time(rho, scheme=scheme)
    assert measured == pytest.approx(declared, abs=0.15)


@pytest.mark.parametrize(
    ("scheme", "weight", "rho", "order"),
    [
        ("craig-sneyd", 0.25, -0.6, 1),
        ("craig-sneyd", 0.5, -0.6, 2),
        ("craig-sneyd", 1, -0.6, 1),
        ("craig-sneyd", 1, 0.0, 2),
        ("hundsdorfer-verwer", 0.4, -0.6, 1),
        ("hundsdorfer-verwer", 0.5, -0.6, 2),
        ("hundsdorfer-verwer", 1, 0.0, 1),
    ],
)
def test_only_a_corrector_weight_of_a_half_keeps_the_second_order(scheme, weight, rho, order):
    measured, declared = order_in_time(rho, scheme=scheme, corrector_weight=weight)
    assert declared == order
    assert measured == pytest.approx(order, abs=0.15)


def test_craig_sneyd_without_its_corrector_is_douglas():
    uncorrected = solve_fd(PUT, MILD, MARKET, FiniteDifferences(scheme="craig-sneyd", corrector_weight=0))
    douglas = solve_fd(PUT, MILD, MARKET, FiniteDifferences(scheme="douglas"))
    np.testing.assert_allclose(uncorrected.values, douglas.values, atol=1e-10)


@pytest.mark.parametrize("scheme", ["craig-sneyd", "hundsdorfer-verwer"])
def test_richardson_removes_the_first_order_error_of_a_corrector_weight(scheme):
    exact = price(PUT, MILD, MARKET).value
    plain = FiniteDifferences(scheme=scheme, corrector_weight=1, spot_cells=64, variance_cells=24, steps=24)
    rough, extrapolated = (
        abs(solve_fd(PUT, MILD, MARKET, settings).at(100, MILD.v0) - exact)
        for settings in (plain, replace(plain, richardson=True))
    )
    assert extrapolated < rough / 20  # with only twice the steps, a third of the error in time would stay


def test_a_corrector_weight_that_blows_up_is_named():
    settings = FiniteDifferences(scheme="hundsdorfer-verwer", corrector_weight=0.1)
    with pytest.warns(RuntimeWarning, match="blown up.*corrector_weight"):
        solve_fd(PUT, MILD, MARKET, settings)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_second_order_in_space_against_fourier(scheme):
    spots = np.linspace(80, 120, 9)
    exact = price(PUT, MILD, replace(MARKET, spot=spots)).value

    def error(cells):
        settings = FiniteDifferences(scheme=scheme, spot_cells=cells, variance_cells=cells // 4, steps=cells**2 // 4)
        if scheme == "explicit":
            settings = replace(settings, **SMALL)
        return np.abs(solve_fd(PUT, MILD, MARKET, settings).at(spots, MILD.v0) - exact).max()

    assert observed_order([error(cells) for cells in (48, 72, 108)], 1.5) == pytest.approx(2, abs=0.2)


def test_richardson_gains_a_digit():
    exact = price(PUT, MODEL, MARKET).value
    plain = FiniteDifferences(spot_cells=128, variance_cells=48, steps=48)
    halved = FiniteDifferences(spot_cells=64, variance_cells=24, steps=24, richardson=True)
    errors = [abs(solve_fd(PUT, MODEL, MARKET, settings).at(100, MODEL.v0) - exact) for settings in (plain, halved)]
    assert errors[1] < errors[0] / 10


def test_the_explicit_scheme_warns_beyond_its_bound_and_holds_within_it():
    settings = FiniteDifferences(scheme="explicit", spot_cells=40, variance_cells=12, steps=100, **SMALL)
    with pytest.warns(RuntimeWarning) as caught:
        bound = solve_fd(PUT, MILD, MARKET, settings).explicit_bound
    assert "beyond the explicit bound" in str(caught[0].message) and "blown up" in str(caught[1].message)
    stable = solve_fd(PUT, MILD, MARKET, replace(settings, steps=int(PUT.maturity / bound) + 1))
    assert stable.at(100, MILD.v0) == pytest.approx(price(PUT, MILD, MARKET).value, rel=0.01)


def test_gamma_does_not_ring_where_drift_dominates():
    option, model, market = reference_case("hard-drift-dominated").inputs
    near = replace(market, spot=option.payoff.strike**2 / market.forward(option.maturity) * np.linspace(0.8, 1.2, 81))
    found, exact = (price(option, model, near, name, greeks=True).greeks.gamma for name in ("adi", "fourier"))
    assert np.count_nonzero(np.diff(np.sign(np.diff(found)))) == 1  # one peak and no other turn
    assert found == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("scheme", ["douglas", "craig-sneyd", "modified-craig-sneyd", "hundsdorfer-verwer"])
@pytest.mark.parametrize("name", ["american-speed", "bermudan-100", "down-and-out", "dividend-american"])
def test_every_adi_scheme_takes_every_contract(scheme, name):
    (option, model, market), expected, _ = reference_case(name)
    surface = solve_fd(option, model, market, FiniteDifferences(scheme=scheme, steps=200))
    assert surface.at(market.spot, model.v0) == pytest.approx(expected, abs=1e-2)


def test_the_exercise_boundary_tends_to_the_perpetual_one():
    steady = Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.01, rho=0.0)
    surface = solve_fd(Option(Put(100), 60.0, American()), steady, Market(100, 0.1), FiniteDifferences(spot_cells=600))
    edge = [np.interp(0.04, surface.variances, spots) for spots in surface.exercise_boundary.spots]
    assert edge[-1] == pytest.approx(100 * 0.2 / 0.24, abs=0.5)  # 2r / (2r + v), by Merton
    assert edge[0] > edge[5] > edge[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheme": "duglas"}, "Did you mean 'douglas'"),
        ({"spot_cells": 10**6}, "limit"),
        ({"theta": 2}, "theta is 2"),
        ({"corrector_weight": 0.5}, "modified-craig-sneyd has no such weight.*'hundsdorfer-verwer'"),
        ({"scheme": "craig-sneyd", "corrector_weight": -0.1}, "corrector_weight is -0.1"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        FiniteDifferences(**settings)


def test_a_surface_refuses_a_knock_in():
    with pytest.raises(ValueError, match="knock is 'in'"):
        solve_fd(Option(Call(100), 1.0, barrier=Barrier(80, knock="in")), MODEL, MARKET)
