"""The exponential integrator for M u' + A u = 0: shift-and-invert Krylov, with one factorisation for all times."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.systems.doubling import powers

MOST_VECTORS = 200  # bounds the memory, and the cost of the small exponentials, which grows as its cube
_SAME_STEP = 1e-12  # steps that differ by less than this share differ only by the rounding of their times
_FEWEST_TO_DOUBLE = 16  # equal steps: below it, the products of matrices cost more than the loop that they save
# The shift is the geometric mean of the first and last times over this, so that neither needs far more vectors.
_SHIFT_DIVISOR = 10
_EXHAUSTED = 1e-13  # a new vector this short is rounding: the basis holds the whole solution
# A check costs a small exponential, so the first waits for the fewest vectors that the tolerance can need...
_VECTORS_PER_DIGIT = 2
_SPARE_VECTORS = 2
# ...and the next for enough new ones that their change stands for the error, yet few enough to waste little.
_LEAST_GAP = 3
_GAP_DIVISOR = 6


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

    steps = times.astype(float)
    steps[1:] -= times[:-1]
    with np.errstate(over="ignore", invalid="ignore"):
        if len(steps) >= _FEWEST_TO_DOUBLE and np.abs(steps - steps[0]).max() <= _SAME_STEP * steps[0]:
            return powers(expm(steps[0] * generator), start, len(steps))
        states = np.empty((len(steps), len(start)))
        state = start
        last_step = -np.inf
        for row, step in enumerate(steps.tolist()):
            if abs(step - last_step) > _SAME_STEP * step:
                propagator = expm(step * generator)
                last_step = step
            state = propagator @ state
            states[row] = state
    return states


def krylov_flow(
    factoriser: Callable[[float], Callable[[Vector], Vector]],
    times_mass: Callable[[Vector], Vector],
    initial: Vector,
    span: tuple[float, float],
    tol: float,
    watched: Vector | None = None,
) -> Flow:
    """The solution from `initial`, between the two times of `span`.

    `factoriser(shift)` solves with M + shift A, and `times_mass` multiplies by M.
    It stops when the `watched` unknowns change by less than `tol`; or, with none, when the whole state
    does, in the mass matrix's norm and relative to `initial`.
    """
    first_time, last_time = span
    shift = (first_time * last_time) ** 0.5 / _SHIFT_DIVISOR
    solve = factoriser(shift)
    ends = np.array(sorted({first_time, last_time}))
    dofs = len(initial)
    image = times_mass(initial)
    norm = float(initial @ image) ** 0.5
    if norm == 0:
        return Flow(basis=initial[None], generator=np.zeros((1, 1)), start=np.ones(1), error=0.0)

    most = min(MOST_VECTORS, dofs)
    basis = np.empty((most + 1, dofs))
    weighted = np.empty((most + 1, dofs))  # the mass matrix times each vector of the basis
    hessenberg = np.zeros((most + 1, most))
    previous = np.zeros((len(ends), most))  # the coordinates at the two ends, as of the last check
    basis[0] = initial / norm
    weighted[0] = image / norm
    next_check = int(-_VECTORS_PER_DIGIT * np.log10(tol)) + _SPARE_VECTORS
    for size in range(1, most + 1):
        vector = solve(weighted[size - 1])
        for _ in range(2):  # once leaves the basis far from orthogonal
            overlaps = weighted[:size] @ vector
            vector -= overlaps @ basis[:size]
            hessenberg[:size, size - 1] += overlaps
        image = times_mass(vector)
        length = abs(float(vector @ image)) ** 0.5
        hessenberg[size, size - 1] = length
        is_exact = length < _EXHAUSTED or size == dofs
        if size >= next_check or size == most or is_exact:
            next_check = size + max(_LEAST_GAP, size // _GAP_DIVISOR)
            generator = (np.eye(size) - np.linalg.inv(hessenberg[:size, :size])) / shift
            start = np.zeros(size)
            start[0] = norm
            found = exponentials(generator, start, ends)
            with np.errstate(over="ignore", invalid="ignore"):
                change = found - previous[:, :size]
                seen = np.linalg.norm(change, axis=1) / norm if watched is None else change @ basis[:size, watched]
            previous[:, :size] = found
            error = 0.0 if is_exact else float(np.abs(seen).max())
            if error <= tol:
                break
        basis[size] = vector / length
        weighted[size] = image / length
    return Flow(basis[:size], generator, start, np.inf if np.isnan(error) else error)
