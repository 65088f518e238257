import numpy as np
import pytest

from rom.learning.kernels import matern_5_2
from rom.learning.least_squares import fit_weights, fitted_values


def test_least_squares_in_blocks_equals_least_squares_at_once():
    rng = np.random.default_rng(0)
    points = 5 * rng.random((2500, 2))
    centres = points[:8]
    values = np.cos(points)
    importance = rng.uniform(0.1, 1, len(points))
    matrix = matern_5_2(points, centres)
    expected = matrix @ np.linalg.lstsq(importance[:, None] * matrix, importance[:, None] * values)[0]
    weights = fit_weights(points, centres, iter(values), importance)
    assert np.array(list(fitted_values(points, centres, weights))) == pytest.approx(expected, abs=1e-8)
