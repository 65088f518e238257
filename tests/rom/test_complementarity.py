import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from experiments import predict
from fom import American, FiniteDifferences, Heston, Market, Option, Put, parametrise_american
from rom.pivoting import complementary


@given(st.integers(1, 12), st.integers(0, 10_000))
def test_the_pivoting_agrees_with_non_negative_least_squares(size, seed):
    random = np.random.default_rng(seed)
    root, target = random.standard_normal((size + 2, size)), random.standard_normal(size + 2)
    found = complementary(root.T @ root, -root.T @ target, random.random(size) < 0.5)
    assert found == pytest.approx(nnls(root, target)[0], abs=1e-8)


def test_its_error_falls_with_its_modes_and_it_stays_above_the_payoff():
    model, market = Heston(0.06, 2.5, 0.06, 0.4, -0.7), Market(1.0, 0.05)
    box, grid = (
        {"kappa": (1.5, 3.5), "sigma": (0.3, 0.6)},
        FiniteDifferences(spot_cells=64, variance_cells=24, steps=40),
    )
    full = parametrise_american(Option(Put(1.0), 1.0, American()), model, market, box, grid)
    times, spots = full.system.times, np.linspace(0.5, 1.3, 33)
    found = predict(
        full.system,
        times,
        reducers=["pod-complementarity"],
        training=8,
        testing=3,
        max_modes=25,
        inner_product=full.inner_product,
        window=full.probe(spots, 0.06),
    )
    errors = {row["modes"]: row["window_error"] for row in found.rows}
    assert errors[1] > 3 * errors[4] > 9 * errors[25] and errors[25] < 1e-3

    reduced = found.largest["pod-complementarity"](kappa=3.5, sigma=0.3)
    assert (reduced.states(times) >= full.system.floor[:, None]).all()
    for spot in spots:
        read = reduced.price_reader(full.probe(spot, 0.06).toarray().ravel())
        assert read(reduced.coefficients(times)).min() >= max(1 - spot, 0) - 1e-14
