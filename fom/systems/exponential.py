"""The exponential integrator for M u' + A u = 0: shift-and-invert Krylov, with one factorisation for all times."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector

MOST_VECTORS = 200


class Flow(NamedTuple):
    """u(t) = expm(t generator) @ start, in the coordinates of `basis`, which has a vector in each row."""

    basis: Matrix
    generator: Matrix
    start: Vector
    error: float  # the last change, by the measure that stopped the iteration

    def coordinates(self, times: Vector) -> Matrix:
        """One row for each time."""
        return exponentials(self.generator, self.start, times)


def exponentials(generator: Matrix, start: Vector, times: Vector) -> Matrix:
    """expm(t generator) @ start for rising times, one a row. Equal steps share one exponential."""
    from scipy.linalg import expm

    out, last, matrix = np.empty((len(times), len(start))), -1.0, generator
    with np.errstate(over="ignore", invalid="ignore"):
        for row, (before, time) in enumerate(pairwise([0.0, *times.tolist()])):
            step = time - before
            if abs(step - last) > 1e-12 * step:
                last, matrix = step, expm(step * generator)
            start = out[row] = matrix @ start
    return out


def krylov_flow(
    factoriser: Callable[[float], Callable[[Vector], Vector]],
    times_mass: Callable[[Vector], Vector],
    initial: Vector,
    span: tuple[float, float],
    tol: float,
    watched: Vector | None = None,
) -> Flow:
    """The solution between the two times of `span`. `factoriser(shift)` solves with M + shift A.

    It stops when the `watched` unknowns change by less than `tol`; or, with none, when the whole state
    does, in the mass matrix's norm and relative to `initial`.
    """
    shift = (span[0] * span[1]) ** 0.5 / 10
    solve, ends = factoriser(shift), np.array(sorted(set(span)))
    most = min(MOST_VECTORS, len(initial))
    basis, weighted = np.empty((most + 1, len(initial))), np.empty((most + 1, len(initial)))
    hessenberg, previous = np.zeros((most + 1, most)), np.zeros((len(ends), most))
    image = times_mass(initial)
    norm = float(initial @ image) ** 0.5
    if norm == 0:
        return Flow(initial[None], np.zeros((1, 1)), np.ones(1), 0.0)
    basis[0], weighted[0], check = initial / norm, image / norm, int(-2 * np.log10(tol)) + 2
    for size in range(1, most + 1):
        vector = solve(weighted[size - 1])
        for _ in range(2):  # once leaves the basis far from orthogonal
            overlaps = weighted[:size] @ vector
            vector -= overlaps @ basis[:size]
            hessenberg[:size, size - 1] += overlaps
        image = times_mass(vector)
        hessenberg[size, size - 1] = length = abs(float(vector @ image)) ** 0.5
        if size >= check or size == most or length < 1e-13:
            check = size + max(3, size // 6)
            generator = (np.eye(size) - np.linalg.inv(hessenberg[:size, :size])) / shift
            start = norm * np.eye(1, size)[0]
            found = exponentials(generator, start, ends)
            change, previous[:, :size] = found - previous[:, :size], found
            with np.errstate(over="ignore", invalid="ignore"):
                seen = np.linalg.norm(change, axis=1) / norm if watched is None else change @ basis[:size, watched]
            error = 0.0 if length < 1e-13 or size == len(initial) else float(np.abs(seen).max())
            if error <= tol:
                break
        basis[size], weighted[size] = vector / length, image / length
    return Flow(basis[:size], generator, start, error if error == error else np.inf)
