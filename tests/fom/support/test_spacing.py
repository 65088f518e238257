import numpy as np
import pytest

from fom import LinearSystem
from fom.support.spacing import even_step


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (np.linspace(0, 1, 100_001, dtype=np.float32), 1e-5),
        (np.float32(1e4) + np.float32(0.01) * np.arange(500, dtype=np.float32), 0.01),
        (np.cumsum(np.full(1000, 0.01, dtype=np.float32)), 0.01),
        (np.linspace(0, 1, 21, dtype=np.float16), 0.05),
        (1.7e9 + 0.001 * np.arange(100), 0.001),
    ],
)
def test_rounding_does_not_make_times_uneven_but_a_missing_one_does(times, step):
    assert even_step(times) == pytest.approx(step, rel=2e-4)
    assert even_step(np.delete(times, 7)) is None


def test_jitter_above_the_rounding_is_uneven():
    times = np.arange(50, dtype=np.float32)
    times[20] += 1e-3
    assert even_step(times) is None


@pytest.mark.parametrize("steps", [1, 30, 5000])
def test_backward_euler_takes_single_precision_times(steps):
    times = np.linspace(0, 0.7, steps + 1, dtype=np.float32)[1:]
    decay = LinearSystem(np.eye(1), np.eye(1), np.ones(1))
    assert decay.solve(times)[0, -1] == pytest.approx((1 + 0.7 / steps) ** -steps)
