import numba
import numpy as np
import pytest

from fom.support.lanes import LANES, aligned_zeros, larger, load, padded, spread, store, transposed


@numba.njit
def mixed(square, out):
    rows = load(square, (0, 0)), load(square, (1, 0)), load(square, (2, 0)), load(square, (3, 0))
    columns = transposed(rows[0], rows[1], rows[2], rows[3])
    for k in range(LANES):
        store(out, (k, 0), columns[k])
    store(out, (4, 0), (1.0 - rows[0] * rows[1]) / (rows[2] + spread(3)))
    store(out, (5, 0), larger(rows[3], 0.0))


def test_lanes_compute_what_numpy_does():
    square, out = np.random.default_rng(0).normal(size=(4, 4)), np.empty((6, 4))
    square[3, 1] = np.nan
    mixed(square, out)
    a, b, c, d = square
    assert out == pytest.approx(np.vstack([square.T, (1 - a * b) / (c + 3), np.maximum(d, 0)]), nan_ok=True)


def test_arrays_start_on_a_cache_line_and_hold_whole_lanes():
    assert all(aligned_zeros(3, size).ctypes.data % 64 == 0 for size in range(1, 20))
    assert [padded(size) for size in (1, 4, 5)] == [4, 4, 8]
