import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from fom.systems.box import sobol
from rom.learning.gaussian_process import Process, least_known
from rom.learning.kernels import Covariance, Kernel, matern_5_2, monomials, powers_up_to

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(size=(90, 3))
FRESH = RANDOM.uniform(0.1, 0.9, size=(200, 3))
COVARIANCE = Covariance((Kernel(1.0, np.eye(3), np.array([2.0, 3.0, 1.0])),), 1e-6, powers_up_to(3, 1))


def smooth(points):
    return np.sin(2 * points @ [1.0, 0.5, -0.3])[:, None]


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


def test_the_leave_one_out_error_is_that_of_leaving_each_out():
    points = sobol(12, 2, seed=0)
    values = np.sin(9 * points)
    without_trend = Covariance((Kernel.isotropic(2, 2.0, matern_5_2),), 1e-10, powers=np.zeros((0, 2)))
    matrix = without_trend(points, points)
    errors = Process.through(points, without_trend).leave_one_out_errors(values)
    for left_out in range(len(points)):
        rest = np.arange(len(points)) != left_out
        predicted = matrix[left_out, rest] @ np.linalg.solve(matrix[np.ix_(rest, rest)], values[rest])
        assert errors[left_out] == pytest.approx(values[left_out] - predicted, rel=1e-4)


def test_the_interpolant_is_the_prediction_and_scipys_radial_basis_interpolant():
    values = np.hstack([smooth(POINTS), 5 + POINTS**3])
    process = Process.through(POINTS, COVARIANCE)
    scales = COVARIANCE.kernels[0].inverse_lengths
    theirs = RBFInterpolator(POINTS * scales, values, kernel="gaussian", epsilon=0.5**0.5, smoothing=1e-6, degree=1)
    found = process.interpolant(values)(FRESH)
    assert found == pytest.approx(process(FRESH).weights @ values, abs=1e-9)
    assert found == pytest.approx(theirs(FRESH * scales), abs=1e-9)


def test_the_least_known_candidates_are_far_from_the_samples_and_from_each_other():
    candidates = np.array([[0.5, 0.5, 0.5], [3.0, 0.5, 0.5], [3.001, 0.5, 0.5], [0.5, -1.0, 0.5]])
    assert set(least_known(COVARIANCE, POINTS, candidates, 2)) == {2, 3}
