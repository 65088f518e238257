"""The exponential integrator for M u' + A u = 0, by shift-and-invert Krylov (van den Eshof and Hochbruck, 2006).

Arnoldi's process for (M + s A)⁻¹ M, in the inner product of M and from u(0), gives a basis V and a Hessenberg matrix H:

    u(t) = |u(0)| V expm(t (I - H⁻¹) / s) e_1

One factorisation, for the shift s, serves all times. Tensor elements with 320 unknowns take 1.2 ms to 1e-10, against
33 ms by scipy's `expm` of M⁻¹ A, and 300 ms by its `expm_multiply`, whose work grows with the stiffness.
"""

import math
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
_FEWEST_VECTORS = 6
# ...and the next for enough new ones that their change stands for the error, yet few enough to waste little.
_LEAST_GAP = 2
_GAP_DIVISOR = 6


class Flow(NamedTuple):
    """u(t) = expm(t generator) @ start, in the coordinates of `basis`, which has a vector in each row."""

    basis: Matrix
    generator: Matrix
    start: Vector
    error: float  # the change from `earlier`, by the measure that stopped the iteration
    earlier: "Flow | None" = None  # the same with a few vectors less, unless this one is exact

    def coordinates(self, times: Vector) -> Matrix:
        """One row for each time."""
        from fom.systems.krylov_kernels import small_exponential

        return exponentials(self.generator, self.start, times, small_exponential)


def exponentials(
    generator: Matrix, start: Vector, times: Vector, expm: Callable[[Matrix], Matrix] | None = None
) -> Matrix:
    """expm(t generator) @ start for rising times, one a row. Equal steps share one exponential, by default scipy's."""
    if expm is None:
        from scipy import linalg

        expm = linalg.expm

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
    outputs: Callable[[Vector], Matrix] | None = None,
) -> Flow:
    """The solution from `initial`, between the two times of `span`.

    `factoriser(shift)` solves with M + shift A, and `times_mass` multiplies by M.
    It stops when the `outputs`, which are linear in a state, change by less than `tol`; or, with none, when
    the whole state does, in the mass matrix's norm and relative to `initial`.
    """
    from fom.systems.krylov_kernels import append, orthogonalise

    first_time, last_time = span
    shift = (first_time * last_time) ** 0.5 / _SHIFT_DIVISOR
    solve = factoriser(shift)
    ends = np.array(sorted({first_time, last_time}))
    dofs = len(initial)
    most = min(MOST_VECTORS, dofs)
    # `weighted` is the mass matrix times each vector of the basis. The allocator keeps one block for the next call,
    # where it would hand two back to the system.
    basis, weighted = np.empty((2, most + 1, dofs))
    norm = append(initial, times_mass(initial), basis, weighted, 0)
    if norm == 0:
        return Flow(basis=initial[None], generator=np.zeros((1, 1)), start=np.ones(1), error=0.0)

    hessenberg = np.zeros((most + 1, most))
    start = np.zeros(most)
    start[0] = norm
    previous = np.zeros((len(ends), most))  # the coordinates at the two ends, as of the last check
    next_check = max(int(-_VECTORS_PER_DIGIT * math.log10(tol)), _FEWEST_VECTORS)
    flow = None
    for size in range(1, most + 1):
        vector = solve(weighted[size - 1])
        orthogonalise(vector, basis, weighted, hessenberg, size)
        length = append(vector, times_mass(vector), basis, weighted, size)
        hessenberg[size, size - 1] = length
        is_exact = length < _EXHAUSTED or size == dofs
        if size >= next_check or size == most or is_exact:
            next_check = size + max(_LEAST_GAP, size // _GAP_DIVISOR)
            generator = (np.eye(size) - np.linalg.inv(hessenberg[:size, :size])) / shift
            if is_exact:
                return Flow(basis[:size], generator, start[:size], error=0.0)
            flow = Flow(basis[:size], generator, start[:size], error=np.inf, earlier=flow)
            found = flow.coordinates(ends)
            if flow.earlier is not None:
                flow = flow._replace(error=_size_of(found - previous[:, :size], flow, outputs))
                if flow.error <= tol:
                    break
            previous[:, :size] = found
    assert flow is not None
    return flow


def _size_of(changes: Matrix, flow: Flow, outputs: Callable[[Vector], Matrix] | None) -> float:
    """The largest of some changes in the flow's coordinates, one a row."""
    with np.errstate(over="ignore", invalid="ignore"):
        if outputs is None:
            seen = np.linalg.norm(changes, axis=1) / flow.start[0]
        else:
            seen = np.array([outputs(state) for state in changes @ flow.basis])
    largest = float(np.abs(seen).max())
    return np.inf if math.isnan(largest) else largest
