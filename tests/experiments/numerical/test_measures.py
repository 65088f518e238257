import numpy as np
import pytest

from experiments.numerical.measures import fitted_order, order_of_three, stable_prices
from experiments.reference import reference_case
from fom import FiniteDifferences


def test_orders_are_those_of_a_power_law():
    sizes = np.array([10, 20, 40])
    errors = 3 / sizes**1.5
    assert fitted_order(errors, sizes) == pytest.approx(1.5)
    shared_error = np.array([7.0, -2.0])
    assert order_of_three([shared_error + error for error in errors]) == pytest.approx(1.5)


def test_only_a_solution_that_blows_up_has_infinite_prices():
    inputs, exact, _ = reference_case("case-2")
    spots = np.array([100.0])
    assert stable_prices(inputs, FiniteDifferences(), spots) == pytest.approx([exact], abs=0.01)
    assert stable_prices(inputs, FiniteDifferences(theta=0.1), spots) == [np.inf]
