"""Regression from the unit cube with a Matérn kernel, by least squares on a fixed number of centres."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from fom.support.arrays import Matrix, Vector
from rom.snapshots import thin_qr

_RIDGE = 1e-7
_ROWS_A_BLOCK = 2048


def kernel(points: Matrix, centres: Matrix) -> Matrix:
    """Matérn's kernel of smoothness 5/2, for coordinates that are already over their length scales."""
    from scipy.spatial.distance import cdist

    distance = cdist(points, centres)
    values = (distance * (1 / 3) + 1) * distance + 1
    values *= np.exp(np.negative(distance, out=distance), out=distance)
    return values


def inverse_lengths(points: Matrix, values: Matrix) -> Vector:
    """One for each coordinate, chosen for the least leave-one-out error, which has a closed form (Rippa)."""
    from scipy.optimize import minimize

    def miss(logs: Vector) -> float:
        scaled = points * np.exp(logs)
        inverse = np.linalg.inv(kernel(scaled, scaled) + 1e-10 * np.eye(len(points)))
        return float(np.log(np.sum((inverse @ values / inverse.diagonal()[:, None]) ** 2) + 1e-300))

    start, bounds = np.full(points.shape[1], -0.7), [(-2.5, 1.5)] * points.shape[1]
    return np.exp(minimize(miss, start, method="L-BFGS-B", bounds=bounds, options={"eps": 0.01, "maxiter": 12}).x)


def fit_weights(points: Matrix, centres: Matrix, values: Iterable[Vector], importance: Vector | None = None) -> Matrix:
    """The weights with kernel(points, centres) @ weights near the values, which are read a block at a time."""
    from scipy.linalg import solve_triangular

    size, rows = len(centres), iter(values)
    triangle = _RIDGE * np.eye(size)
    for start in range(0, len(points), _ROWS_A_BLOCK):
        block = np.hstack([kernel(points[start : start + _ROWS_A_BLOCK], centres), list(islice(rows, _ROWS_A_BLOCK))])
        block *= 1.0 if importance is None else importance[start : start + _ROWS_A_BLOCK, None]
        triangle = np.pad(triangle, ((0, 0), (0, block.shape[1] - triangle.shape[1])))
        triangle = thin_qr(np.vstack([triangle, block])).r[:size]
    return np.ascontiguousarray(solve_triangular(triangle[:, :size], triangle[:, size:]))
