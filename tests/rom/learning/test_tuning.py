import numpy as np
import pytest
from scipy.optimize import approx_fprime

from fom.systems.box import sobol
from rom.learning import tuning
from rom.learning.gaussian_process import Process
from rom.learning.kernels import Covariance, Kernel, monomials, powers_up_to
from rom.learning.tuning import cross_validated_covariance, cross_validated_inverse_lengths, likeliest_covariance

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(size=(90, 3))
FRESH = RANDOM.uniform(0.1, 0.9, size=(200, 3))
LINEAR = powers_up_to(3, 1)


def smooth(points):
    return np.sin(2 * points @ [1.0, 0.5, -0.3])[:, None]


def predicted(points, values, at):
    return Process.through(points, likeliest_covariance(points, values))(at).weights @ values


def interpolate(points, values):
    return Process.through(points, cross_validated_covariance(points, values)).interpolant(values)


def worst_miss(function, samples, dimensions):
    points = sobol(samples, dimensions, seed=0)
    fresh = np.random.default_rng(1).random((200, dimensions))
    found = interpolate(points, function(*points.T)[:, None])(fresh)
    return np.abs(found.ravel() - function(*fresh.T)).max()


def test_a_quadratic_is_reproduced():
    assert worst_miss(lambda x, y, z: 1e3 + x * y - 2 * z**2 + y, samples=16, dimensions=3) < 1e-9


@pytest.mark.parametrize(("samples", "accuracy"), [(16, 5e-2), (40, 2e-3)])
def test_few_samples_learn_a_smooth_function_of_four_parameters(samples, accuracy):
    def smooth(a, b, c, d):
        return np.sqrt(1 + a + 0.3 * b) * np.exp(-0.5 * c) + 0.1 * a * d

    assert worst_miss(smooth, samples, dimensions=4) < accuracy


def test_a_kink_does_not_make_it_ring():
    assert worst_miss(lambda x: np.abs(x - 0.37), samples=24, dimensions=1) < 0.02


def test_a_coordinate_that_does_not_matter_gets_a_long_scale():
    points = sobol(40, 2, seed=0)
    matters, idle = cross_validated_inverse_lengths(points, np.sin(6 * points[:, :1]))
    assert matters > 5 * idle


@pytest.mark.parametrize(
    "points",
    [
        np.array([[0.1, 0.2], [0.9, 0.4]]),
        np.linspace([0, 0], [1, 1], 12),
        np.linspace([0, 0.5], [1, 0.5], 12),
        np.repeat(sobol(6, 2, seed=0), 2, axis=0),
        sobol(300, 2, seed=0),
    ],
    ids=["two", "diagonal", "one coordinate fixed", "repeated", "many"],
)
def test_any_design_is_interpolated(points):
    values = np.exp(points)
    assert interpolate(points, values)(points) == pytest.approx(values, abs=1e-4)


def test_the_likelihood_has_its_own_gradient():
    gaps = [np.square(POINTS[:, None] - POINTS).reshape(-1, 3)]

    def at(logs):
        weight, *scales, nugget = np.exp(logs)
        covariance = Covariance((Kernel(weight, np.eye(3), np.array(scales)),), nugget, LINEAR)
        return tuning._deviance(covariance, POINTS, gaps, monomials(POINTS, LINEAR), smooth(POINTS))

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
