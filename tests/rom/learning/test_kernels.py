import numpy as np
import pytest
from sklearn.gaussian_process.kernels import RBF, Matern

from rom.learning.kernels import Kernel, gaussian, matern_3_2, matern_5_2

LENGTHS = np.array([0.5, 2.0])


@pytest.mark.parametrize(
    ("profile", "theirs"),
    [
        (gaussian, RBF(LENGTHS)),
        (matern_3_2, Matern(3**0.5 * LENGTHS, nu=1.5)),
        (matern_5_2, Matern(5**0.5 * LENGTHS, nu=2.5)),
    ],
)
def test_a_kernel_is_scikit_learns_along_its_axes(profile, theirs):
    points, centres = np.random.default_rng(0).random((2, 7, 2))
    axes = np.array([[0.6, -0.8], [0.8, 0.6]])
    kernel = Kernel(3.0, axes, 1 / LENGTHS, profile)
    assert kernel(points, centres) == pytest.approx(3 * theirs(points @ axes, centres @ axes), rel=1e-12)
