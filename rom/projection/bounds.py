"""The residual-based a posteriori error bound under backward Euler (after Grepl and Patera, 2005).

If uᵀA u >= -rate uᵀM u, then

    |e_n| <= (|e_(n-1)| + dt |r_n|) / (1 - rate dt)

with the error e in the norm of M, and the residual r in the dual norm, that of M⁻¹. The first residual is taken from
the true initial state, so e_0 = 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import instance, number
from fom.support.spacing import in_double
from fom.support.threads import one_thread
from fom.systems.box import Parameters
from fom.systems.linear import euler_step
from fom.systems.matrices import factorise, is_positive_definite
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import MatrixSum, Term, is_list_of_terms
from rom.projection.basis import Basis
from rom.projection.galerkin import project, real_modes
from rom.projection.stability import Stability, prove_stability, scaled_norm
from rom.snapshots import thin_qr

# What rounding may add to a step of the full model or to a residual, relative to the largest terms in it.
_ROUNDING = 16 * np.finfo(float).eps
_ASYMMETRY = 1e-12  # of its largest entry: what rounding in assembly may leave in a symmetric matrix


class Accumulated(NamedTuple):
    """An entry for each time."""

    bounds: Vector
    norms: Vector  # of the reduced state


@dataclass(frozen=True, eq=False)
class Residual:
    """The parts of the residual, in a few directions that are orthonormal in the inverse of the mass matrix."""

    small: ParametricSystem
    times: Vector
    mass: Matrix  # M times the modes
    stiffness: MatrixSum  # each term times the modes
    initial: Matrix  # M times the initial state's vectors
    load: Matrix
    term_sizes: Vector  # of the stiffness, against the mass

    def accumulated(self, point: Parameters, rate: float) -> Accumulated:
        """The residuals added up to a bound, which is true if the growth `rate` holds at this point."""
        sums = self.small.sums
        step = self.times[0]
        states = self.small.at(**point).solve(self.times)
        weights = self.stiffness.weights(point)
        held = self.mass @ states
        before = np.column_stack([self.initial @ sums.initial.weights(point), held[:, :-1]])
        residuals = held - before + step * (self.stiffness.combined(weights) @ states)
        if sums.load.terms:
            residuals -= step * (self.load @ sums.load.weights_in_time(point, self.times))
        with np.errstate(over="ignore"):
            norms = np.linalg.norm(held, axis=0)
            rounding = _ROUNDING * (1 + step * np.abs(weights) @ self.term_sizes) * norms
            increments = np.linalg.norm(residuals, axis=0) + rounding
        growth = float(1 / (1 - rate * step))
        bounds = accumulate(increments.tolist(), lambda error, increment: growth * (error + increment), initial=0.0)
        return Accumulated(np.array(list(bounds)[1:]), norms)


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """What `error_bound` returns. Call it with the parameters, by name, for the bound at each time.

    `residual` gives the norm of what the reduced solution leaves in the full equation, at no cost of the full size.
    `stability` gives a proved rate at which an error can grow.
    """

    residual: Residual
    stability: Stability

    def __call__(self, /, **parameters: float) -> Vector:
        """The bound at each time, for these `parameters`. It is infinite if the reduced model blows up."""
        point = self.residual.small.box.checked(parameters)
        rate = self.stability.rate(self.residual.stiffness.weights(point))
        _require_slow_growth(rate, self.residual.times, "for these parameters")
        try:
            return self.residual.accumulated(point, rate).bounds
        except FloatingPointError:  # the reduced model has blown up
            return np.full(len(self.residual.times), np.inf)


@one_thread()
def error_bound(
    system: ParametricSystem,
    basis: Basis | Matrix,
    times: Vector,
    *,
    test: Basis | Matrix | None = None,
    inner_product: Operator | None = None,
) -> ErrorBound:
    """The function from parameters, by name, to a proved bound on the reduced model's error at each of `times`.

    The error is the distance from the full `system`, in the mass matrix's norm. A call costs nothing of full size.
    `system` must use backward Euler, and have one fixed mass matrix that is symmetric and positive definite.
    `basis`, `test` and `inner_product` are what `project` was given.
    `times` are dt, 2 dt, 3 dt and so on.
    """
    if reason := why_no_bound(system):
        raise ValueError(reason)
    number("times", times)
    times = in_double(times)
    euler_step(times)
    small = project(system, basis, test=test, inner_product=inner_product)
    stability = prove_stability(system.sums.stiffness, system.mass, system.box, times[-1], too_fast=1 / times[0])
    _require_slow_growth(stability.vertex_rates.max(), times, "in this box")
    modes = real_modes("basis", basis, system.dofs)
    return ErrorBound(residual_of(system, small, modes, times, partial(_exactly, system.mass)), stability)


def why_no_bound(system: ParametricSystem) -> str | None:
    """The refusal for a system that the bound is not proved for, or None."""
    instance("system", system, ParametricSystem, "a ParametricSystem; for a single system, one with an empty box")
    if system.integrator != "backward-euler":
        return f"integrator is {system.integrator!r}, but the bound is proved for 'backward-euler' only."
    if is_list_of_terms(system.mass):
        return "mass depends on the parameters, but the bound is in the norm of one fixed mass matrix."
    is_symmetric = abs(system.mass - system.mass.T).max() <= _ASYMMETRY * abs(system.mass).max()
    if not (is_symmetric and is_positive_definite(system.mass)):
        return "mass is not symmetric and positive definite, so it gives the bound no norm."
    return None


def residual_of(
    system: ParametricSystem, small: ParametricSystem, modes: Matrix, times: Vector, shorten: Callable[[Matrix], Matrix]
) -> Residual:
    """`small` is the system's projection on `modes`.

    `shorten` gives columns few rows, whose plain norm is theirs in the inverse of the mass matrix.
    """
    sums = system.sums
    mass = system.mass
    load = sums.load.columns if sums.load.terms else modes[:, :0]
    parts = [mass @ modes, mass @ sums.initial.columns, load, *(term.value @ modes for term in sums.stiffness.terms)]
    ends = np.cumsum([part.shape[1] for part in parts])
    shortened = np.split(shorten(np.hstack(parts)), ends[:-1], axis=1)  # together, so that they share their rows
    in_mass, initial, load, *in_terms = (part.copy() for part in shortened)
    stiffness = [Term(term.coefficient, part) for term, part in zip(sums.stiffness.terms, in_terms)]
    sizes = np.array([scaled_norm(term.value, mass) for term in sums.stiffness.terms])
    return Residual(small, times, in_mass, MatrixSum(stiffness), initial, load, sizes)


def _exactly(mass: Operator, columns: Matrix) -> Matrix:
    """A QR keeps all the digits, where the columns' own Gram matrix would lose half."""
    # Scaled by the mass matrix's diagonal, the Gram matrix of Q is well conditioned even on a graded mesh.
    scale = np.sqrt(mass.diagonal())[:, None]
    factors = thin_qr(columns / scale)
    directions = scale * factors.q_times(np.eye(len(factors.r)))
    return np.linalg.cholesky(directions.T @ factorise(mass)(directions)).T @ factors.r


def _require_slow_growth(rate: float, times: Vector, where: str) -> None:
    if not rate * times[0] < 1:
        raise ValueError(
            f"times has a step of {times[0]:.3g}, but {where} the growth rate is only proved to be below {rate:.3g}, "
            f"and the bound needs rate times step below 1. Take over {math.ceil(rate * times[-1]):,} steps."
        )
