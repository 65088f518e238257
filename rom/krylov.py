"""Two-sided rational Krylov: a projection that keeps a system's outputs, and needs no snapshots."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import count, instance, number
from fom.support.threads import one_thread
from fom.systems.linear import LinearSystem, Solver, factorise
from rom.basis import Basis
from rom.pod import fit_pod

_SHIFTS = 3  # each costs two factorisations
_SHIFT_SHARE = 0.25  # a solve with M + shift A resolves the times near shift / this
_LOAD_RTOL = 1e-6  # each direction of the load takes its turn of the modes, so the faintest are left out
_EXHAUSTED = 1e-11  # a vector of which orthogonalising leaves less than this holds nothing new
_MOST_GROWTH = 1.0  # in the exponent at the last time, beyond Galerkin's: a pole that grows faster is false
_SPARE = 6  # further vectors, to take the place of false poles
_SINGULAR = 1e-9  # a small mass matrix this near to singular leaves its poles to rounding


@one_thread()
def fit_krylov(system: LinearSystem, outputs: Any, times: Vector, rank: int) -> Basis:
    """Modes and `test` functions on which `project(system, basis)` has nearly the same `outputs`.

    `outputs` is a vector, or a dense or sparse matrix with an output in each row, such as a `probe`. The state as
    a whole is kept far less well than these.
    `times` are those that matter. The outputs' Laplace transforms are interpolated at shifts that span them.
    `rank` is the number of modes; a system that has fewer to show gives fewer, with a warning.

    Such a projection can have unstable poles that the system lacks. They are left out, and further vectors take
    their place. So for a lower rank, fit again rather than truncate.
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

    inputs = [system.mass @ system.initial]
    if system.load is not None and (loads := system.load.at(times)).any():
        inputs += list(fit_pod(loads, rtol=_LOAD_RTOL).modes.T)
    shifts = _SHIFT_SHARE * np.unique(np.geomspace(times.min(), times.max(), _SHIFTS))[::-1]
    shifted = [system.mass + shift * system.stiffness for shift in shifts]
    modes = _arnoldi([factorise(matrix) for matrix in shifted], system.mass, inputs, most + _SPARE)
    tests = _arnoldi([factorise(matrix.T) for matrix in shifted], system.mass.T, list(rows), most + _SPARE)
    size = min(modes.shape[1], tests.shape[1])
    if size == 0:
        raise ValueError("outputs is zero, or the system's initial state and load are, so there is nothing to keep.")
    return _Pencil(system, modes[:, :size], tests[:, :size], times.max()).stable_part


def _arnoldi(solvers: Sequence[Solver], mass: Operator, starts: Sequence[Vector], most: int) -> Matrix:
    """A basis that is orthonormal in the mass matrix. The starts take turns, and each goes through the shifts."""
    basis = weighted = np.zeros((mass.shape[0], 0))
    queue = deque((start, cycle(solvers)) for start in starts)
    while queue and basis.shape[1] < most:
        right_side, shifts = queue.popleft()
        vector = next(shifts)(right_side)
        before = abs(vector @ (mass @ vector)) ** 0.5
        for _ in range(2):  # once leaves it far from orthogonal
            vector = vector - basis @ (weighted.T @ vector)
        image = mass @ vector
        length = abs(vector @ image) ** 0.5
        if length > _EXHAUSTED * before:
            basis = np.column_stack([basis, vector / length])
            weighted = np.column_stack([weighted, image / length])
            queue.append((image / length, shifts))
    return basis


class _Pencil:
    """The system on all the vectors, whose leading blocks are those of fewer."""

    def __init__(self, system: LinearSystem, modes: Matrix, tests: Matrix, horizon: float) -> None:
        self.modes, self.tests = modes, tests
        in_mass, in_stiffness = system.mass @ modes, system.stiffness @ modes
        self.mass, self.stiffness = tests.T @ in_mass, tests.T @ in_stiffness
        # Galerkin's own poles show how fast the system may truly grow.
        galerkin = np.linalg.eigvals(np.linalg.solve(modes.T @ in_mass, modes.T @ in_stiffness))
        self.least_decay = min(galerkin.real.min(), 0.0) - _MOST_GROWTH / horizon

    def stable_part(self, most: int) -> Basis:
        """The first vectors, less their false poles, that leave `most` modes; or else as many as can be had."""
        from scipy.linalg import schur

        def stable_vectors(matrix: Matrix) -> Matrix:
            """Where too many poles are stable, those that decay first go too."""
            decays = np.sort(np.linalg.eigvals(matrix).real)
            surplus = decays[decays > self.least_decay][most:]
            too_fast = surplus[0] - _SINGULAR * abs(surplus[0]) if len(surplus) else np.inf
            _, vectors, stable = schur(matrix, sort=lambda real, imaginary: self.least_decay < real < too_fast)
            return vectors[:, :stable]

        best = None
        for size in range(min(max(most - _SPARE, 1), len(self.mass)), min(most + _SPARE, len(self.mass)) + 1):
            leading = np.s_[:size, :size]
            if np.linalg.svd(self.mass[leading], compute_uv=False)[-1] <= _SINGULAR * np.abs(self.mass).max():
                continue
            right = stable_vectors(np.linalg.solve(self.mass[leading], self.stiffness[leading]))
            left = stable_vectors(np.linalg.solve(self.mass[leading].T, self.stiffness[leading].T))
            rank = right.shape[1]
            if rank == left.shape[1] and 0 < rank <= most and (best is None or rank > best.rank or size <= most):
                best = Basis(self.modes[:, :size] @ right, test=self.tests[:, :size] @ left)
            if best is not None and best.rank == most:
                break
        return best or Basis(self.modes[:, :most])
