"""Block principal pivoting (Júdice and Pires), for a small linear complementarity problem.

    y = matrix x + offset,    x >= 0,    y >= 0,    xᵀy = 0

It is an active-set method. Each round solves y = 0 on the active set, and exchanges the infeasible entries.
scipy's `nnls` solves only the case of a symmetric matrix, which convection rules out.
"""

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled

_ROUNDING = 1e-12  # of the size of its terms: by how much a sum that is 0 may come out negative
_MOST_PIVOTS = 2000  # the method ends by itself, so this only stops a cycle that rounding has caused
_BLOCK_TRIES = 3  # pivots of all the infeasible entries at once that may fail to help, before going one by one


@compiled
def complementary(matrix: Matrix, offset: Vector, active: Vector) -> Vector:
    """x >= 0 with y = matrix @ x + offset >= 0 and x y = 0, or NaN if none is found. The matrix is positive definite.

    `active` guesses where x is positive, and is updated.
    """
    size = len(offset)
    x = np.zeros(size)
    infeasible = np.zeros(size, dtype=np.bool_)
    fewest_infeasible = size + 1
    tries = _BLOCK_TRIES
    for _ in range(_MOST_PIVOTS):
        _solve_active(matrix, offset, active, x)
        count = 0
        last_infeasible = 0
        for i in range(size):
            y = offset[i]
            magnitude = abs(offset[i])
            for j in range(size):
                y += matrix[i, j] * x[j]
                magnitude += abs(matrix[i, j] * x[j])
            infeasible[i] = x[i] < 0 if active[i] else y < -_ROUNDING * magnitude
            if infeasible[i]:
                count += 1
                last_infeasible = i
        if count == 0:
            return x
        tries = _BLOCK_TRIES if count < fewest_infeasible else tries - 1
        fewest_infeasible = min(count, fewest_infeasible)
        for i in range(size):
            if infeasible[i] and (tries > 0 or i == last_infeasible):
                active[i] = not active[i]
    for i in range(size):
        x[i] = np.nan
    return x


@compiled
def _solve_active(matrix: Matrix, offset: Vector, active: Vector, x: Vector) -> None:
    """Fill `x` with what makes y vanish where active, and 0 elsewhere, by Gaussian elimination.

    A positive definite matrix needs no exchange of rows. With 10 active entries this takes 0.9 µs, against 2.7 for a
    compiled call of np.linalg.solve; with 20, it is 4.4 against 5.2.
    """
    places = np.zeros(len(x), dtype=np.int64)
    size = 0
    for i in range(len(x)):
        x[i] = 0.0
        if active[i]:
            places[size] = i
            size += 1
    augmented = np.zeros((size, size + 1))
    right_side = size  # its column
    for i in range(size):
        augmented[i, right_side] = -offset[places[i]]
        for j in range(size):
            augmented[i, j] = matrix[places[i], places[j]]
    for k in range(size):
        for i in range(k + 1, size):
            factor = augmented[i, k] / augmented[k, k]
            for j in range(k, size + 1):
                augmented[i, j] -= factor * augmented[k, j]
    for i in range(size - 1, -1, -1):
        rest = augmented[i, right_side]
        for j in range(i + 1, size):
            rest -= augmented[i, j] * x[places[j]]
        x[places[i]] = rest / augmented[i, i]
