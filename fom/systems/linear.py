"""The linear system M u' + A u = l(tau), which full and reduced models share, and its integrators."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import choice, number
from fom.support.spacing import in_double, step_from_zero
from fom.systems.exponential import exponentials, krylov_flow

Solver = Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Load:
    """l(tau) = vectors @ weights(tau), so that projecting the vectors projects the load at all times."""

    vectors: Operator  # (dofs, terms)
    weights: Callable[[Vector], Matrix]  # times -> (terms, times)

    def at(self, times: Vector) -> Matrix:
        return self.vectors @ self.weights(times)

    def __call__(self, tau: float) -> Vector:
        return self.at(np.array([tau], dtype=float))[:, 0]


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """M u' + A u = l(tau) with u(0) = `initial`.

    `mass` and `stiffness` are both dense or both sparse. `load` is a function from a time to a vector, or
    None. `integrator` is "backward-euler" or "exponential"; a projection of the system keeps it.
    """

    mass: Operator
    stiffness: Operator
    initial: Vector
    load: Any = None
    integrator: str = "backward-euler"

    def __post_init__(self) -> None:
        from scipy import sparse

        choice("integrator", self.integrator, INTEGRATORS)
        initial = number("initial", self.initial)
        if np.ndim(initial) != 1 or len(initial) == 0:
            raise ValueError(f"initial has shape {np.shape(initial)}, but it must be a vector.")
        object.__setattr__(self, "initial", initial)
        is_sparse = sparse.issparse(self.mass) or sparse.issparse(self.stiffness)
        for name in ("mass", "stiffness"):
            object.__setattr__(self, name, checked_matrix(name, getattr(self, name), self.dofs, is_sparse))
        if self.load is not None and not isinstance(self.load, Load):
            object.__setattr__(self, "load", _load_from_function(self.load, self.dofs))

    @property
    def dofs(self) -> int:
        return len(self.initial)

    def tabulated(self, times: Vector) -> "LinearSystem":
        """The same system with its load computed in advance for `times`, which makes solving there cheap."""
        if self.load is None:
            return self
        times = in_double(times)
        original = self.load
        table = np.asfortranarray(original.at(times))
        return replace(self, load=_Table(original.vectors, original.weights, times, table))

    def solve(self, times: Vector) -> Matrix:
        """The state at each of `times`, one a column, from one factorisation.

        For backward Euler they must be dt, 2 dt, 3 dt and so on. The exponential integrator takes any
        rising times above 0.
        """
        states = INTEGRATORS[self.integrator](self, np.asarray(times))
        if not np.isfinite(states[:, -1]).all():
            raise FloatingPointError("The solution is not finite: the system is unstable or its load holds NaN.")
        return states


def checked_matrix(name: str, given: Any, dofs: int, is_sparse: bool) -> Operator:
    from scipy import sparse

    if np.iscomplexobj(given):
        raise ValueError(f"{name} is complex, but it must be real.")
    try:
        matrix = sparse.csr_array(given, dtype=float) if is_sparse else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is a {type(given).__name__}, but it must be a matrix of numbers.") from None
    if matrix.shape != (dofs, dofs):
        raise ValueError(f"{name} has shape {matrix.shape}, but initial has {dofs} entries.")
    if not np.isfinite(matrix.data if is_sparse else matrix).all():
        raise ValueError(f"{name} holds NaN or infinity, but every entry must be finite.")
    return matrix


@dataclass(frozen=True, eq=False)
class _Table(Load):
    times: Vector
    table: Matrix

    def at(self, times: Vector) -> Matrix:
        return self.table if np.array_equal(times, self.times) else super().at(times)


def project_load(load: Load, test: Matrix) -> Load:
    """The load test.T @ l(tau)."""
    vectors = (load.vectors.T @ test).T
    if isinstance(load, _Table):
        return replace(load, vectors=vectors, table=test.T @ load.table)
    return replace(load, vectors=vectors)


def _load_from_function(function: Callable[[float], Vector], dofs: int) -> Load:
    from scipy import sparse

    if not callable(function):
        raise ValueError("load is not callable, but it must be a function from a time to a vector, or None.")

    def weights(times: Vector) -> Matrix:
        values = np.array([function(float(tau)) for tau in times], dtype=float).T
        if values.shape != (dofs, len(times)):
            raise ValueError(f"load returns shape {values.T.shape[1:]}, but initial has {dofs} entries.")
        return values

    return Load(sparse.eye_array(dofs, format="csr"), weights)


def factorise(matrix: Operator) -> Solver:
    """An LU factorisation. A sparse one is ordered for the symmetric pattern that finite elements give."""
    from scipy.linalg import lu_factor, lu_solve
    from scipy.sparse.linalg import splu

    if isinstance(matrix, np.ndarray):
        return partial(lu_solve, lu_factor(matrix))
    # SuperLU's transposed solve is the quicker one, and the transpose of CSR is the CSC that it wants.
    transposed = matrix.tocsr().T
    probe = matrix @ np.cos(np.arange(matrix.shape[0]))
    unpivoted = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    for settings in (unpivoted, {}):
        try:
            factors = splu(transposed, **settings)
        except RuntimeError:
            continue
        # Without pivoting the factors can be inaccurate, and only a residual shows it.
        if np.abs(matrix @ factors.solve(probe, "T") - probe).max() <= 1e-10 * np.abs(probe).max():
            return lambda vector: factors.solve(vector, "T")
    raise FloatingPointError("The matrix of a time step is singular.")


def backward_euler(system: LinearSystem, times: Vector, factoriser: Callable[[Operator], Solver] = factorise) -> Matrix:
    times = in_double(times)
    step = step_from_zero(times)
    if step is None:
        raise ValueError("times must be dt, 2 dt, 3 dt and so on, for one step dt above 0.")
    matrix = system.mass + step * system.stiffness
    loads = None if system.load is None else system.load.at(times)
    if isinstance(matrix, np.ndarray):
        inverse = np.linalg.inv(matrix)
        forcing = np.zeros((system.dofs, len(times))) if loads is None else (step * inverse) @ loads
        return _iterate(inverse @ system.mass, system.initial, forcing)
    solve = factoriser(matrix)
    states, state = np.empty((system.dofs, len(times)), order="F"), system.initial
    for n in range(len(times)):
        right = system.mass @ state
        state = states[:, n] = solve(right if loads is None else right + step * loads[:, n])
    return states


def _iterate(matrix: Matrix, start: Vector, forcing: Matrix) -> Matrix:
    """Run u <- matrix @ u + forcing[:, n] by doubling, as a small system's loop would be all overhead."""
    forcing[:, 0] += matrix @ start
    stride = 1
    with np.errstate(over="ignore", invalid="ignore"):
        while stride < forcing.shape[1]:
            forcing[:, stride:] += matrix @ forcing[:, :-stride]
            matrix, stride = matrix @ matrix, 2 * stride
    return forcing


def exponential(system: LinearSystem, times: Vector) -> Matrix:
    times = np.asarray(times, dtype=float)
    if times.ndim != 1 or len(times) == 0 or not (np.diff(times, prepend=0.0) > 0).all():
        raise ValueError("times must rise, from above 0.")
    whole = system if system.load is None else _without_load(system, times[-1])
    if isinstance(whole.mass, np.ndarray):
        return exponentials(-np.linalg.solve(whole.mass, whole.stiffness), whole.initial, times).T[: system.dofs]
    flow = krylov_flow(
        lambda shift: factorise(whole.mass + shift * whole.stiffness),
        whole.mass.dot,
        whole.initial,
        (times[0], times[-1]),
        1e-10,
    )
    if flow.error > 1e-7:
        raise FloatingPointError(f"The exponential integrator stopped {flow.error:.0e} short. Use backward-euler.")
    return (flow.coordinates(times) @ flow.basis).T[: system.dofs]


def _without_load(system: LinearSystem, end: float) -> LinearSystem:
    """The load as a Chebyshev series in time, whose polynomials are further unknowns."""
    from numpy.polynomial import chebyshev
    from scipy import sparse

    points = chebyshev.chebpts1(16)
    series = chebyshev.chebfit(points, system.load.at(0.5 * end * (points + 1)).T, len(points) - 1)
    sizes = np.abs(series).max(axis=1)
    terms = 1 + int(np.flatnonzero(sizes > 1e-11 * sizes.max()).max(initial=0))
    if terms > 12:
        raise ValueError("integrator is 'exponential', but the load varies too fast for it. Use 'backward-euler'.")
    slopes = np.pad(chebyshev.chebder(np.eye(terms), scl=2 / end)[: terms - 1], ((0, 1), (0, 0))).T
    weight = float(system.initial @ (system.mass @ system.initial)) or 1.0
    mass = sparse.block_diag([system.mass, weight * np.eye(terms)])
    blocks = [[sparse.csr_array(system.stiffness), -series[:terms].T], [None, -weight * slopes]]
    matrices = mass, sparse.block_array(blocks)
    if isinstance(system.mass, np.ndarray):
        matrices = mass.toarray(), matrices[1].toarray()
    return LinearSystem(*matrices, np.append(system.initial, (-1.0) ** np.arange(terms)))


INTEGRATORS: dict[str, Callable[[LinearSystem, Vector], Matrix]] = {
    "backward-euler": backward_euler,
    "exponential": exponential,
}
