import numpy as np
import pytest

from fom.systems.box import sobol
from rom.learning.pod_regression import regress_coefficients

TIMES = np.linspace(0.1, 1, 37)


def sine_modes(point, times):
    """The first three coefficients of heat on a rod, for a diffusion and a rate of loss."""
    diffusion, loss = point
    waves = np.arange(1, 4)[:, None]
    return np.exp(-((0.2 + 0.3 * diffusion) * waves**2 + loss) * np.asarray(times)) / waves


@pytest.fixture(scope="module")
def predict():
    points = sobol(24, 2, seed=0)
    return regress_coefficients(points, np.array([sine_modes(point, TIMES) for point in points]), TIMES)


@pytest.mark.parametrize("times", [TIMES, [0.1, 0.333, 0.77, 1.0], TIMES.astype(np.float32)])
def test_predicts_fresh_parameters_at_and_between_its_times(predict, times):
    for point in np.random.default_rng(0).random((10, 2)):
        assert predict(point)(times) == pytest.approx(sine_modes(point, times), abs=1e-4)


@pytest.mark.parametrize("time", [0.09, 1.01])
def test_refuses_a_time_beyond_its_snapshots(predict, time):
    with pytest.raises(ValueError, match=f"times holds {time}, .* from 0.1 to 1"):
        predict(np.array([0.5, 0.5]))([0.5, time])


@pytest.mark.parametrize(("solves", "dimensions"), [(1, 0), (3, 0), (1, 2)])
def test_with_nothing_to_vary_it_gives_its_solve_back(solves, dimensions):
    history = sine_modes((0.3, 0.6), TIMES)
    predict = regress_coefficients(np.zeros((solves, dimensions)), np.array([history] * solves), TIMES)
    assert predict(np.ones(dimensions))(TIMES) == pytest.approx(history, abs=1e-12)


@pytest.mark.parametrize(
    ("points", "coefficients", "times", "message"),
    [
        (np.zeros(2), np.ones((2, 1, 2)), [1, 2], "unit_points has shape"),
        (np.eye(2), np.ones((3, 1, 2)), [1, 2], r"must be \(2, rank, 2\)"),
        (np.eye(2), np.full((2, 1, 2), np.nan), [1, 2], r"coefficients\[0, 0, 0\] is nan"),
        (np.eye(2), np.ones((2, 1, 2)), [2, 1], "times must rise"),
    ],
)
def test_refuses_samples_that_do_not_fit_together(points, coefficients, times, message):
    with pytest.raises(ValueError, match=message):
        regress_coefficients(points, coefficients, times)
