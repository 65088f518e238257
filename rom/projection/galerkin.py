"""Galerkin and Petrov-Galerkin projection (Benner, Gugercin and Willcox, 2015).

With u = V a for the modes V, and the test functions T, the system M u' + A u = l becomes

    TᵀM V a' + TᵀA V a = Tᵀl,    TᵀM V a(0) = TᵀM u(0)

Galerkin's method has T = V, and in a weighted inner product W it has T = M⁻¹ W V. A system that is affine in its
parameters is projected term by term, offline.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import instance
from fom.systems.box import Parameters
from fom.systems.linear import LinearSystem, project_load
from fom.systems.matrices import factorise
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import MatrixSum, Term, VectorSum, as_terms, is_list_of_terms
from rom.projection.basis import Basis
from rom.snapshots import check_inner_product, checked

System = TypeVar("System", bound=LinearSystem | ParametricSystem)

_WORST_CONDITION = 1e12  # of the small mass matrix: beyond it, rounding would leave under four digits


def project(
    system: System, basis: Basis | Matrix, *, test: Basis | Matrix | None = None, inner_product: Operator | None = None
) -> System:
    """The small system for the coefficients a of u = modes @ a. It holds nothing of the full size.

    `system` is a `LinearSystem` or a `ParametricSystem`, and the result is of the same kind.
    `basis` is what `fit_pod`, `fit_greedy` or `fit_krylov` returns, or any real matrix of independent columns.
    `test` holds the functions that the equation is tested with, for Petrov-Galerkin. By default they are those
    that came with the basis, or else the modes.
    `inner_product`, in place of `test`, is a matrix W that weighs where errors matter. The projection is then
    Galerkin's in W, not in the mass matrix M: the test functions are M⁻¹ W modes.
    """
    mass = central_mass(system)
    modes = real_modes("basis", basis, system.dofs)
    tests = tests_for(system, basis, test, inner_product)
    small_mass = tests.T @ (mass @ modes)
    _require_independent(small_mass, modes, tests, mass)
    if isinstance(system, ParametricSystem):
        return cast(System, _project_terms(system, modes, tests, small_mass))
    small = LinearSystem(
        mass=small_mass,
        stiffness=tests.T @ (system.stiffness @ modes),
        initial=np.linalg.solve(small_mass, tests.T @ (mass @ system.initial)),
        load=None if system.load is None else project_load(system.load, tests),
        integrator=system.integrator,
    )
    return cast(System, small)


def _project_terms(system: ParametricSystem, modes: Matrix, tests: Matrix, small_mass: Matrix) -> ParametricSystem:
    def both_sides(matrix: Operator) -> Matrix:
        return tests.T @ (matrix @ modes)

    if is_list_of_terms(system.mass):
        masses: Any = _for_each_term(system.mass, both_sides)
        moments = _for_each_term(system.mass, lambda matrix: tests.T @ (matrix @ system.sums.initial.columns))
        weights = VectorSum(_for_each_term(as_terms(system.initial), lambda vectors: tests.T @ vectors))
        start = _ProjectedStart(MatrixSum(masses), MatrixSum(moments), weights)
        initial = [Term(start, np.eye(modes.shape[1]))]  # its coefficient is the whole small state
    else:
        masses = small_mass
        initial = _for_each_term(system.initial, lambda u: np.linalg.solve(small_mass, tests.T @ (system.mass @ u)))
    return ParametricSystem(
        box=system.box,
        mass=masses,
        stiffness=_for_each_term(system.stiffness, both_sides),
        initial=initial,
        load=None if system.load is None else _for_each_term(system.load, lambda vectors: tests.T @ vectors),
        integrator=system.integrator,
    )


def central_mass(system: LinearSystem | ParametricSystem) -> Operator:
    """The mass matrix; where it depends on the parameters, that of the box's centre."""
    instance("system", system, LinearSystem | ParametricSystem, "a LinearSystem or a ParametricSystem")
    if isinstance(system, ParametricSystem) and is_list_of_terms(system.mass):
        return system.sums.mass.at(system.box.centre)
    return system.mass


def tests_for(
    system: LinearSystem | ParametricSystem,
    basis: Basis | Matrix,
    test: Basis | Matrix | None = None,
    inner_product: Operator | None = None,
) -> Matrix:
    """The test functions that `project` takes for these arguments."""
    modes = real_modes("basis", basis, system.dofs)
    if inner_product is not None:
        if test is not None:
            raise ValueError("test and inner_product are both given, but only one can decide the test functions.")
        return weighting(central_mass(system), inner_product)(modes)
    if test is None and isinstance(basis, Basis):
        test = basis.test
    tests = modes if test is None else real_modes("test", test, system.dofs)
    if tests.shape != modes.shape:
        raise ValueError(f"test has {tests.shape[1]} columns, but it needs one for each of {modes.shape[1]} modes.")
    return tests


def weighting(mass: Operator, inner_product: Operator) -> Callable[[Matrix], Matrix]:
    """From modes to the test functions that make a projection Galerkin's in `inner_product`."""
    check_inner_product(inner_product, dofs=mass.shape[0])
    solve = factorise(mass.T)
    return lambda modes: solve(inner_product @ modes)


def real_modes(name: str, basis: Basis | Matrix, dofs: int) -> Matrix:
    """The modes of a basis or a matrix, checked for a system of `dofs` unknowns. `name` is for the refusal."""
    modes = checked(basis.modes if isinstance(basis, Basis) else basis, name=name).values
    if np.iscomplexobj(modes):
        raise ValueError(
            f"{name} is complex, but a system is real, and so must its modes be. Use a DMD fit's real_form(), "
            "or fit_pod of the real and imaginary parts side by side."
        )
    if len(modes) != dofs:
        raise ValueError(f"{name} has {len(modes)} rows, but the system has {dofs} unknowns.")
    return np.ascontiguousarray(modes)


def _require_independent(small_mass: Matrix, modes: Matrix, tests: Matrix, mass: Operator) -> None:
    mode_norms, test_norms = (np.sqrt(np.abs(np.einsum("ij,ij->j", u, mass @ u))) for u in (modes, tests))
    scale = np.outer(test_norms, mode_norms)
    if scale.all():
        values = np.linalg.svd(small_mass / scale, compute_uv=False)
        if values[-1] * _WORST_CONDITION >= max(values[0], 1.0):
            return
    if np.array_equal(modes, tests):
        raise ValueError("basis has modes that depend on each other, but they must be independent: pass it to fit_pod.")
    raise ValueError(
        "test misses a combination of the modes, or these depend on each other, so the system is singular."
    )


def _for_each_term(part: Any, change: Callable[[Operator], Matrix]) -> Any:
    if is_list_of_terms(part):
        return [Term(coefficient, change(value)) for coefficient, value in part]
    return change(part)


@dataclass(frozen=True, eq=False)
class _ProjectedStart:
    """The small initial state where the mass depends on the parameters: no sum of terms, but a small solve."""

    mass: MatrixSum
    moments: MatrixSum  # the tested mass times each vector of the full initial state
    initial: VectorSum  # only its weights are used

    def __call__(self, parameters: Parameters) -> Vector:
        return np.linalg.solve(self.mass.at(parameters), self.moments.at(parameters) @ self.initial.weights(parameters))
