"""Moment matching by two-sided rational Krylov projection (Grimme, 1997). It needs no snapshots.

    modes:  (M + h A)⁻¹ M u(0), ...        test functions:  (M + h A)⁻ᵀ c, ...

Each further vector applies the next shift h to the last one. The Laplace transform of the output, cᵀ(s M + A)⁻¹ M u(0),
and its slope are then interpolated at each s = 1 / h.
"""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import count, instance, number
from fom.support.threads import one_thread
from fom.systems.linear import LinearSystem
from fom.systems.load_series import Unloaded, absorb_load
from fom.systems.matrices import Solver, factorise
from rom.projection.basis import Basis

_SHIFTS = 3  # each costs two factorisations
_SHIFT_SHARE = 0.25  # a solve with M + shift A resolves the times near shift / this
_DEFLATION = 1e-11  # a vector of which orthogonalising leaves less than this holds nothing new
_MOST_GROWTH = 1.0  # in the exponent at the last time, beyond Galerkin's: a pole that grows faster is spurious
_SPARE = 6  # further vectors, to try where the first ones give a spurious pole
_SINGULAR = 1e-9  # a small mass matrix this near to singular leaves its poles to rounding


@one_thread()
def fit_krylov(system: LinearSystem, outputs: Any, times: Vector, rank: int) -> Basis:
    """Modes and `test` functions on which `project(system, basis)` has nearly the same `outputs`.

    `system` is a `LinearSystem`.
    `outputs` is a vector, or a dense or sparse matrix with an output in each row, such as a `probe`. The state as
    a whole is kept far less well than these.
    `times` are those that matter. The outputs' Laplace transforms are interpolated at shifts that span them.
    `rank` is the number of modes; a system that has fewer to show gives fewer, with a warning.

    Such a projection can have unstable poles that the system lacks. Later vectors are then tried in the place of
    the last, until it has none. So for a lower rank, fit again rather than truncate.
    """
    return prepare_krylov(system, outputs, times, rank)(rank).truncated(rank)


def prepare_krylov(system: LinearSystem, outputs: Any, times: Vector, most: int) -> Callable[[int], Basis]:
    """Do the work that all ranks up to `most` share. The function that it returns gives up to a rank's modes."""
    from scipy import sparse

    instance("system", system, LinearSystem, "a LinearSystem; of a ParametricSystem, take at(...)")
    most = count("rank", most)
    times = np.ravel(number("times", times))
    if times.size == 0 or times.min() <= 0:
        raise ValueError("times must hold at least one time, and all above 0.")
    rows = np.atleast_2d(number("outputs", outputs.toarray() if sparse.issparse(outputs) else outputs))
    if rows.ndim != 2 or rows.shape[1] != system.dofs:
        raise ValueError(f"outputs has shape {rows.shape}, but each row must have the {system.dofs} unknowns.")

    shifts = _SHIFT_SHARE * np.unique(np.geomspace(times.min(), times.max(), _SHIFTS))[::-1]
    modes = _reachable(system, shifts, times.max(), most + _SPARE)
    transposed = [factorise((system.mass + shift * system.stiffness).T) for shift in shifts]
    tests = _arnoldi(transposed, system.mass.T, list(rows), most + _SPARE)
    size = min(modes.shape[1], tests.shape[1])
    if size == 0:
        raise ValueError("outputs is zero, or the system's initial state and load are, so there is nothing to keep.")
    return _Pencil(system, modes[:, :size], tests[:, :size], times.max()).stable_basis


def _reachable(system: LinearSystem, shifts: Vector, horizon: float, most: int) -> Matrix:
    """The Krylov vectors of the solution itself. A load's course in time joins the state, so it takes no modes."""
    whole = Unloaded(system.mass, system.stiffness, system.initial)
    if system.load is not None:
        whole = absorb_load(*whole, system.load.at, horizon, roughly=True)
    solvers = [factorise(whole.mass + shift * whole.stiffness) for shift in shifts]
    vectors = _arnoldi(solvers, whole.mass, [whole.mass @ whole.initial], most)[: system.dofs]
    if system.load is None:
        return vectors
    basis = _Orthonormal(system.mass)
    for vector in vectors.T:
        basis.add(vector)
    return basis.vectors


class _Orthonormal:
    """A growing basis, orthonormal in the mass matrix."""

    def __init__(self, mass: Operator) -> None:
        self.mass = mass
        self.vectors = self.weighted = np.zeros((mass.shape[0], 0))

    def add(self, vector: Vector) -> bool:
        """Say whether it held anything new."""
        before = abs(vector @ (self.mass @ vector)) ** 0.5
        for _ in range(2):  # Gram-Schmidt twice, as once is not enough
            vector = vector - self.vectors @ (self.weighted.T @ vector)
        image = self.mass @ vector
        length = abs(vector @ image) ** 0.5
        if not length > _DEFLATION * before:
            return False
        self.vectors = np.vstack([self.vectors.T, vector / length]).T
        self.weighted = np.vstack([self.weighted.T, image / length]).T
        return True


def _arnoldi(solvers: Sequence[Solver], mass: Operator, starts: Sequence[Vector], most: int) -> Matrix:
    """Up to `most` rational Krylov vectors, one a column. The starts take turns, and each goes through the shifts."""
    basis = _Orthonormal(mass)
    queue = deque((start, cycle(solvers)) for start in starts)
    while queue and basis.vectors.shape[1] < most:
        right_side, shifts = queue.popleft()
        if basis.add(next(shifts)(right_side)):
            queue.append((basis.weighted[:, -1], shifts))
    return basis.vectors


class _Pencil:
    """The system on all the vectors, whose leading blocks are those of fewer."""

    def __init__(self, system: LinearSystem, modes: Matrix, tests: Matrix, horizon: float) -> None:
        self.modes = modes
        self.tests = tests
        in_mass = system.mass @ modes
        in_stiffness = system.stiffness @ modes
        self.mass = tests.T @ in_mass
        self.stiffness = tests.T @ in_stiffness
        # Galerkin's own poles show how fast the system may truly grow.
        galerkin = np.linalg.eigvals(np.linalg.solve(modes.T @ in_mass, modes.T @ in_stiffness))
        self.least_decay = min(galerkin.real.min(), 0.0) - _MOST_GROWTH / horizon

    def stable_basis(self, most: int) -> Basis:
        """The first `most` vectors. Where they give a spurious pole, later ones are tried in the place of the last."""
        size = len(self.mass)
        for rank in range(min(most, size), 0, -1):
            lasts = range(rank - 1, min(rank + _SPARE, size))
            for last_mode, last_test in sorted(product(lasts, lasts), key=sum):
                modes = [*range(rank - 1), last_mode]
                tests = [*range(rank - 1), last_test]
                if self._is_stable(np.ix_(tests, modes)):
                    return Basis(self.modes[:, modes], test=self.tests[:, tests])
        return Basis(self.modes[:, :most])

    def _is_stable(self, block: tuple[Matrix, ...]) -> bool:
        mass = self.mass[block]
        if np.linalg.svd(mass, compute_uv=False)[-1] <= _SINGULAR * np.abs(self.mass).max():
            return False
        return np.linalg.eigvals(np.linalg.solve(mass, self.stiffness[block])).real.min() > self.least_decay
