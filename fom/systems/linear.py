"""The linear system M u' + A u = l(tau), which full and reduced models share, and its integrators.

backward Euler:  (M + dt A) u_(n+1) = M u_n + dt l_(n+1)
exponential:     u(tau) = expm(-tau M⁻¹ A) u(0), once any load has been made into further unknowns
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import choice, number
from fom.support.spacing import in_double, step_from_zero
from fom.systems.doubling import forced_powers, powers
from fom.systems.exponential import exponentials, krylov_flow
from fom.systems.load_series import absorb_load
from fom.systems.matrices import Solver, checked_matrix, factorise, is_sparse

# The exponential integrator aims far below any error in space. Rounding may stop it short, and up to the second
# figure that is harmless.
_FLOW_TOL = 1e-10
_WORST_FLOW_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Load:
    """l(tau) = vectors @ weights(tau), so that projecting the vectors projects the load at all times.

    `vectors` has a column for each term.
    `weights` takes an array of times, and gives a row for each term and a column for each time.
    """

    vectors: Operator  # (dofs, terms)
    weights: Callable[[Vector], Matrix]  # times -> (terms, times)

    def at(self, times: Vector) -> Matrix:
        """The load at each of `times`, one a column."""
        return self.vectors @ self.weights(times)

    def __call__(self, tau: float) -> Vector:
        """The load at the time `tau`, as a vector."""
        return self.at(np.array([tau], dtype=float))[:, 0]


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """M u' + A u = l(tau) with u(0) = `initial`.

    `mass` is M and `stiffness` is A: real square matrices. If either is sparse, both are kept so.
    `initial` is the state at time 0, a vector.
    `load` is l: a function from a time to a vector, or None.
    `integrator` is "backward-euler" or "exponential". A projection of the system keeps it.
    """

    mass: Operator
    stiffness: Operator
    initial: Vector
    load: Any = None
    integrator: str = "backward-euler"

    def __post_init__(self) -> None:
        choice("integrator", self.integrator, INTEGRATORS)
        initial = number("initial", self.initial)
        if np.ndim(initial) != 1 or len(initial) == 0:
            raise ValueError(f"initial has shape {np.shape(initial)}, but it must be a vector.")
        object.__setattr__(self, "initial", initial)
        as_sparse = is_sparse(self.mass) or is_sparse(self.stiffness)
        for name in ("mass", "stiffness"):
            object.__setattr__(self, name, checked_matrix(name, getattr(self, name), self.dofs, as_sparse))
        if self.load is not None and not isinstance(self.load, Load):
            object.__setattr__(self, "load", _load_from_function(self.load, self.dofs))

    @property
    def dofs(self) -> int:
        """The number of unknowns."""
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


@dataclass(frozen=True, eq=False)
class _Table(Load):
    """A load whose values at `times` are at hand."""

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


def backward_euler(system: LinearSystem, times: Vector, factoriser: Callable[[Operator], Solver] = factorise) -> Matrix:
    """The state at each of `times`, one a column. `factoriser` gives the solver for a sparse step's matrix."""
    times = in_double(times)
    step = euler_step(times)
    matrix = system.mass + step * system.stiffness
    loads = None if system.load is None else system.load.at(times)
    if isinstance(matrix, np.ndarray):
        inverse = np.linalg.inv(matrix)
        propagator = inverse @ system.mass
        if loads is None:
            return powers(propagator, system.initial, len(times)).T
        return forced_powers(propagator, system.initial, loads.T @ (step * inverse).T).T
    solve = factoriser(matrix)
    states = np.empty((system.dofs, len(times)), order="F")
    state = system.initial
    for n in range(len(times)):
        right = system.mass @ state
        if loads is not None:
            right += step * loads[:, n]
        state = solve(right)
        states[:, n] = state
    return states


def exponential(system: LinearSystem, times: Vector) -> Matrix:
    """The state at each of `times`, one a column, with no error from steps in time."""
    times = rising_times(times)
    if system.load is None:
        states = _homogeneous_solution(system.mass, system.stiffness, system.initial, times)
    else:
        larger = absorb_load(system.mass, system.stiffness, system.initial, system.load.at, end=times[-1])
        states = _homogeneous_solution(larger.mass, larger.stiffness, larger.initial, times)
    return states.T[: system.dofs]


def _homogeneous_solution(mass: Operator, stiffness: Operator, initial: Vector, times: Vector) -> Matrix:
    """The solution of M u' + A u = 0, with a row for each time."""
    if isinstance(mass, np.ndarray):
        return exponentials(-np.linalg.solve(mass, stiffness), initial, times)
    flow = krylov_flow(
        factoriser=lambda shift: factorise(mass + shift * stiffness),
        times_mass=mass.dot,
        initial=initial,
        span=(times[0], times[-1]),
        tol=_FLOW_TOL,
    )
    if flow.error > _WORST_FLOW_ERROR:
        raise FloatingPointError(f"The exponential integrator stopped {flow.error:.0e} short. Use backward-euler.")
    return flow.coordinates(times) @ flow.basis


def euler_step(times: Vector) -> float:
    """The step dt of times that backward Euler can take. Raises for any others."""
    step = step_from_zero(times)
    if step is None:
        raise ValueError("times must be dt, 2 dt, 3 dt and so on, for one step dt above 0.")
    return step


def rising_times(times: Vector) -> Vector:
    """Times that the exponential integrator can take, as floats. Raises for any others."""
    times = np.asarray(times, dtype=float)
    if times.ndim != 1 or len(times) == 0 or not (times[0] > 0 and (times[1:] > times[:-1]).all()):
        raise ValueError("times must rise, from above 0.")
    return times


INTEGRATORS: dict[str, Callable[[LinearSystem, Vector], Matrix]] = {
    "backward-euler": backward_euler,
    "exponential": exponential,
}
