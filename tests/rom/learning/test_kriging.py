import numpy as np
import pytest
from scipy.optimize import approx_fprime

from rom.learning import kriging
from rom.learning.kriging import Covariance, Kernel, Process, least_known, likeliest_covariance
from rom.learning.regression import monomials, powers_up_to

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(size=(90, 3))
FRESH = RANDOM.uniform(0.1, 0.9, size=(200, 3))
COVARIANCE = Covariance((Kernel(1.0, np.eye(3), np.array([2.0, 3.0, 1.0])),), 1e-6, powers_up_to(3, 1))


def smooth(points):
    return np.sin(2 * points @ [1.0, 0.5, -0.3])[:, None]


def predicted(points, values, at):
    return Process.through(points, likeliest_covariance(points, values))(at).weights @ values


def test_weights_and_spread_solve_the_kriging_equations():
    trend = monomials(POINTS, COVARIANCE.powers)
    matrix = np.block([[COVARIANCE(POINTS, POINTS) + 1e-6 * np.eye(90), trend], [trend.T, np.zeros((4, 4))]])
    right = np.hstack([COVARIANCE(FRESH, POINTS), monomials(FRESH, COVARIANCE.powers)])
    solved = np.linalg.solve(matrix, right.T).T
    found = Process.through(POINTS, COVARIANCE)(FRESH)
    assert found.weights == pytest.approx(solved[:, :90], abs=1e-6)
    assert found.spread == pytest.approx(np.sqrt(1 - np.sum(solved * right, axis=1)), rel=1e-4)


def test_a_miss_is_that_of_the_process_without_its_sample():
    values = smooth(POINTS)
    without = Process.through(POINTS[1:], COVARIANCE)(POINTS[:1])
    miss = (values[0] - without.weights @ values[1:]) / np.sqrt(without.spread**2 + COVARIANCE.nugget)
    assert Process.through(POINTS, COVARIANCE).misses(values)[0] == pytest.approx(miss[0], rel=1e-4)


def test_the_likelihood_has_its_own_gradient():
    gaps = [np.square(POINTS[:, None] - POINTS).reshape(-1, 3)]

    def at(logs):
        weight, *scales, nugget = np.exp(logs)
        covariance = Covariance((Kernel(weight, np.eye(3), np.array(scales)),), nugget, COVARIANCE.powers)
        return kriging._deviance(covariance, gaps, monomials(POINTS, COVARIANCE.powers), smooth(POINTS))

    logs = np.log([1.0, 2.0, 3.0, 1.0, 1e-3])
    assert at(logs)[1] == pytest.approx(approx_fprime(logs, lambda logs: at(logs)[0], 1e-6), rel=1e-3)


def test_what_is_rough_in_one_coordinate_does_not_blur_the_rest():
    def kinked(points):
        return smooth(points) + 0.3 * np.abs(points[:, [1]] - 0.4)

    assert np.abs(predicted(POINTS, smooth(POINTS), FRESH) - smooth(FRESH)).mean() < 1e-5
    assert np.abs(predicted(POINTS, kinked(POINTS), FRESH) - kinked(FRESH)).mean() < 1e-3


def test_noise_is_averaged_out():
    noisy = smooth(POINTS) + 0.01 * np.random.default_rng(1).standard_normal((90, 1))
    assert np.std(predicted(POINTS, noisy, FRESH) - smooth(FRESH)) < 0.006


def test_the_least_known_candidates_are_far_from_the_samples_and_from_each_other():
    candidates = np.array([[0.5, 0.5, 0.5], [3.0, 0.5, 0.5], [3.001, 0.5, 0.5], [0.5, -1.0, 0.5]])
    assert set(least_known(COVARIANCE, POINTS, candidates, 2)) == {2, 3}
