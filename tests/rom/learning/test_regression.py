import numpy as np
import pytest

from fom.systems.box import sobol
from rom.learning.regression import fit_weights, fitted_values, interpolate, kernel, tune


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
    matters, idle = tune(points, np.sin(6 * points[:, :1])).form.inverse_lengths
    assert matters > 5 * idle


def test_the_leave_one_out_error_is_that_of_leaving_each_out():
    points = sobol(12, 2, seed=0)
    values = np.sin(9 * points)
    tuned = tune(points, values)
    matrix = tuned.form.kernel(points, points)
    squares = 0.0
    for left_out in range(len(points)):
        rest = np.arange(len(points)) != left_out
        predicted = matrix[left_out, rest] @ np.linalg.solve(matrix[np.ix_(rest, rest)], values[rest])
        squares += np.sum((predicted - values[left_out]) ** 2)
    assert np.exp(tuned.log_miss) == pytest.approx(squares, rel=1e-2)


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


def test_least_squares_in_blocks_equals_least_squares_at_once():
    rng = np.random.default_rng(0)
    points = 5 * rng.random((2500, 2))
    centres = points[:8]
    values = np.cos(points)
    importance = rng.uniform(0.1, 1, len(points))
    matrix = kernel(points, centres)
    expected = matrix @ np.linalg.lstsq(importance[:, None] * matrix, importance[:, None] * values)[0]
    weights = fit_weights(points, centres, iter(values), importance)
    assert np.array(list(fitted_values(points, centres, weights))) == pytest.approx(expected, abs=1e-8)
