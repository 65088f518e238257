import numpy as np
import pytest
from scipy import sparse

from fom import LinearSystem
from fom.systems.matrices import factorise


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("steps", [1, 7, 16])
def test_backward_euler_follows_its_recurrence(form, steps):
    rng = np.random.default_rng(1)
    mass, stiffness, force = np.diag(rng.uniform(1, 2, 5)), rng.normal(size=(5, 5)), rng.normal(size=5)
    system = LinearSystem(form(mass), form(stiffness), np.ones(5), lambda t: np.sin(t) * force)
    times, state = 0.1 * np.arange(1, steps + 1), np.ones(5)
    for time in times:
        state = np.linalg.solve(mass + 0.1 * stiffness, mass @ state + 0.1 * np.sin(time) * force)
    assert system.solve(times)[:, -1] == pytest.approx(state)
    assert system.tabulated(times).solve(times)[:, -1] == pytest.approx(state)
    assert system.tabulated(2 * times).solve(times)[:, -1] == pytest.approx(state)


def test_a_matrix_that_needs_pivoting_is_still_solved():
    matrix = sparse.csr_array([[1e-18, 1.0], [1.0, 1e-18]])
    assert factorise(matrix)(np.array([1.0, 2.0])) == pytest.approx([2, 1])


def test_bad_systems_are_refused():
    with pytest.raises(ValueError, match="stiffness has shape"):
        LinearSystem(np.eye(2), np.eye(3), np.ones(2))
    with pytest.raises(ValueError, match="dt, 2 dt"):
        LinearSystem(np.eye(2), np.eye(2), np.ones(2)).solve([0.0, 0.1])
    with pytest.raises(FloatingPointError):
        LinearSystem(np.eye(2), np.eye(2), np.ones(2), lambda t: np.full(2, np.nan)).solve([0.1])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("times", [np.arange(1, 38) / 40, np.arange(1, 33) / 40, np.geomspace(0.01, 1, 20)])
@pytest.mark.parametrize("force", [0.0, 1.0])
def test_the_exponential_integrator_is_exact(form, times, force):
    """2 u' + 2 r u = 2 force exp(-tau), for each of several rates r."""
    rates = np.array([0.3, 2.0, 15.0])
    load = (lambda tau: np.full(3, 2 * force * np.exp(-tau))) if force > 0 else None
    system = LinearSystem(form(2 * np.eye(3)), form(np.diag(2 * rates)), np.ones(3), load, "exponential")
    decay = np.exp(-np.outer(rates, times))
    exact = decay + force * (np.exp(-times) - decay) / (rates[:, None] - 1)
    assert system.solve(times) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("steps", [1, 2, 7, 16, 17])
def test_backward_euler_with_no_load_takes_powers_of_one_step(steps):
    stiffness = np.random.default_rng(2).normal(size=(4, 4))
    step = np.linalg.inv(np.eye(4) + 0.1 * stiffness)
    exact = np.column_stack([np.linalg.matrix_power(step, n) @ np.ones(4) for n in range(1, steps + 1)])
    assert LinearSystem(np.eye(4), stiffness, np.ones(4)).solve(0.1 * np.arange(1, steps + 1)) == pytest.approx(exact)
