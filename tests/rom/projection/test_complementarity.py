import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from experiments import predict
from fom import American, FiniteDifferences, Heston, Market, Option, Put, parametrise_american
from rom.projection.block_pivoting import complementary

SPOTS = np.linspace(0.5, 1.3, 33)
CORNER = {"kappa": 3.5, "sigma": 0.3}


@given(st.integers(1, 12), st.integers(0, 10_000))
def test_the_pivoting_agrees_with_non_negative_least_squares(size, seed):
    random = np.random.default_rng(seed)
    root, target = random.standard_normal((size + 2, size)), random.standard_normal(size + 2)
    found = complementary(root.T @ root, -root.T @ target, random.random(size) < 0.5)
    assert found == pytest.approx(nnls(root, target)[0], abs=1e-8)


@pytest.fixture(scope="module")
def full():
    model, market = Heston(0.06, 2.5, 0.06, 0.4, -0.7), Market(1.0, 0.05)
    box = {"kappa": (1.5, 3.5), "sigma": (0.3, 0.6)}
    grid = FiniteDifferences(spot_cells=64, variance_cells=24, steps=40)
    return parametrise_american(Option(Put(1.0), 1.0, American()), model, market, box, grid)


@pytest.fixture(scope="module")
def found(full):
    return predict(
        full.system,
        full.system.times,
        reducers=["pod-complementarity"],
        training=8,
        testing=3,
        max_modes=25,
        inner_product=full.inner_product,
        window=full.probe(SPOTS, 0.06),
    )


def test_its_error_falls_with_its_modes(found):
    errors = {row["modes"]: row["window_error"] for row in found.rows}
    assert errors[1] > 3 * errors[4] > 9 * errors[25] and errors[25] < 1e-3


def test_the_solver_holds_the_price_on_the_payoff_before_it_is_raised_to_it(full, found):
    reduced = found.largest["pod-complementarity"](**CORNER)
    window, floor = full.probe(SPOTS, 0.06), full.system.floor[:, None]
    gains = window @ (reduced.modes @ reduced.coefficients(full.system.times) - floor)
    exercised = window @ (full.system.solve(**CORNER) - floor) < 1e-12
    assert 0.2 < exercised.mean() < 0.8
    # With no constraint the price sinks 5e-3 below the payoff, and with half its multipliers 4e-4.
    assert gains.min() > -1e-4
    assert gains[exercised].max() < 1.5e-4


def test_what_is_left_below_the_payoff_is_raised_to_it(full, found):
    reduced = found.largest["pod-complementarity"](**CORNER)
    times, floor = full.system.times, full.system.floor[:, None]
    coefficients = reduced.coefficients(times)
    assert (reduced.modes @ coefficients < floor).any()
    assert (reduced.states(times) >= floor).all()
    for spot in SPOTS:
        read = reduced.price_reader(full.probe(spot, 0.06).toarray().ravel())
        assert read(coefficients).min() >= max(1 - spot, 0) - 1e-14
