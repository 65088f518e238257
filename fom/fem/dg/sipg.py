"""The symmetric interior penalty Galerkin method (SIPG) with upwinding, as in Karasözen, Kozpınar, Uzunca and Yolcu
Okur, "Reduced Order Modeling for Heston Stochastic Volatility Model". In divergence form, with gradients in (v, x):

    u_tau - div(A grad u) + b . grad u + r u = 0
    A = v / 2 [[sigma^2, rho sigma], [rho sigma, 1]]
    b = (kappa v - kappa theta + sigma^2 / 2,  v / 2 - (r - q) + rho sigma / 2)

A, b and r are linear in the `Coefficients`, and so is the penalty. Upwinding is not: it adds |b . n| / 2 times the
jumps to the central flux. That factor is therefore fixed, at its largest over a box of parameters. The exact
solution has no jumps, so the scheme stays consistent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, jump

from fom.equation import Coefficients, variance_drift
from fom.fem.dg.boundaries import Condition, Conditions
from fom.fem.dg.load import EdgeData, Forcing
from fom.fem.dg.triangles import Triangles
from fom.pde.parameters import Share
from fom.support.arrays import Matrix, Number, Operator, Vector
from fom.systems.matrices import factorise
from fom.systems.terms import Term

_V, _X = 0, 1  # the axes of a point or a gradient
_PAYOFF_ORDER = 10  # a kink may cross cells, so the payoff is projected with many more points than the operator needs


def _flux(weights: Coefficients, gradient: Number, point: Number) -> Number:
    """A times `gradient`."""
    in_v = weights.sigma_squared * gradient[_V] + weights.rho_sigma * gradient[_X]
    in_x = weights.rho_sigma * gradient[_V] + weights.one * gradient[_X]
    return 0.5 * point[_V] * np.array([in_v, in_x])


def _velocity(weights: Coefficients, point: Number) -> Number:
    """b: the divergence of A, less the drift of (v, x)."""
    in_v = 0.5 * weights.sigma_squared - variance_drift(weights, point[_V])
    in_x = 0.5 * weights.one * point[_V] - weights.drift + 0.5 * weights.rho_sigma
    return np.array([in_v, in_x])


class _Facets:
    """Facets as seen from the cells on one side. What it returns has a row for each, at its quadrature's points."""

    def __init__(self, basis: skfem.FacetBasis, cells: skfem.Basis, degree: int) -> None:
        self.basis = basis
        self.normal = np.asarray(basis.normals)
        self.points = np.asarray(basis.global_coordinates())
        # The inverse trace inequality's constant, which stays sharp on stretched cells.
        length_over_area = basis.dx.sum(axis=1) / cells.dx.sum(axis=1)[basis.tind]
        self._trace_constant = 2.0 * degree * (degree + 1) * length_over_area[:, None]

    def conormal(self, weights: Coefficients) -> Number:
        return _flux(weights, self.normal, self.points)

    def penalty(self, weights: Coefficients) -> Matrix:
        return self._trace_constant * dot(self.conormal(weights), self.normal)

    def outflow(self, weights: Coefficients) -> Matrix:
        return dot(_velocity(weights, self.points), self.normal)


@dataclass(frozen=True, eq=False)
class _Edge:
    """One of the domain's four sides."""

    facets: _Facets
    condition: Condition
    most_inflow: Matrix

    def test(self, weights: Coefficients, w: Any) -> Matrix:
        """What the condition's data are integrated against, for the basis function w."""
        if self.condition.kind != "value":  # here an inflow term would impose a value of 0
            return weights.one * np.asarray(w)
        penalty = 2 * self.facets.penalty(weights) + weights.one * self.most_inflow
        return penalty * w - dot(self.facets.conormal(weights), w.grad)

    def stiffness(self, weights: Coefficients) -> Operator:
        conormal = self.facets.conormal(weights)
        forms = {
            "value": lambda u, w, _: u * self.test(weights, w) - dot(conormal, u.grad) * w,
            "flat": lambda u, w, _: -conormal[_X] * u.grad[_X] * w,
            "flux": lambda u, w, _: 0.0 * u,  # all of it is in the load
        }
        return skfem.BilinearForm(forms[self.condition.kind]).assemble(self.facets.basis)

    def quadrature(self, weights: Coefficients) -> Operator:
        """The matrix from the data, at each point or at one that stands for all, to the load."""
        basis = self.facets.basis
        values = np.array([self.test(weights, w) for (w,) in basis.basis]) * basis.dx
        points = 1 if self.condition.is_uniform else basis.dx.size
        rows = np.broadcast_to(basis.element_dofs[:, :, None], values.shape)
        columns = np.broadcast_to(np.resize(np.arange(points), basis.dx.shape), values.shape)
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (basis.N, points))

    def forcing(self, shares: Sequence[Share]) -> Forcing:
        assert self.condition.data is not None
        v, x = self.facets.points.reshape(2, -1)
        used = slice(1) if self.condition.is_uniform else slice(None)
        terms = [Term(share.coefficient, self.quadrature(share.weights)) for share in shares]
        data = EdgeData(self.condition.data, v[used].copy(), x[used].copy())
        return Forcing([term for term in terms if term.value.count_nonzero()], data)


@dataclass(frozen=True, eq=False)
class Sipg:
    """The scheme's matrices, with upwinding that is enough at each of `corners`."""

    space: Triangles
    conditions: Conditions
    corners: Sequence[Coefficients]

    @cached_property
    def mass(self) -> Operator:
        return skfem.BilinearForm(lambda u, w, _: u * w).assemble(self._cells)

    def stiffness(self, weights: Coefficients) -> Operator:
        """It is linear in `weights`."""
        matrix = self._within_cells(weights) + self._between_cells(weights)
        for edge in self._edges:
            matrix += edge.stiffness(weights)
        matrix.eliminate_zeros()
        return matrix

    def forcings(self, shares: Sequence[Share]) -> list[Forcing]:
        """One for each edge that has data, with a term for each of `shares` that acts there."""
        found = [edge.forcing(shares) for edge in self._edges if edge.condition.data is not None]
        return [forcing for forcing in found if forcing.terms]

    def projection(self, function: Callable[[Number, Number], Number]) -> Vector:
        """The state that is nearest to a function of v and x."""
        form = skfem.LinearForm(lambda w, p: function(p.x[_V], p.x[_X]) * w)
        return factorise(self.mass)(form.assemble(self.space.basis(_PAYOFF_ORDER)))

    @cached_property
    def _cells(self) -> skfem.Basis:
        return self.space.basis()

    @cached_property
    def _sides(self) -> list[_Facets]:
        """The inner facets from either side. On both, the normal points from the first to the second."""
        cells = self._cells
        degree = self.space.degree
        bases = [skfem.InteriorFacetBasis(cells.mesh, cells.elem, side=i, intorder=2 * degree + 1) for i in (0, 1)]
        return [_Facets(basis, cells, degree) for basis in bases]

    @cached_property
    def _most_speed(self) -> Matrix:
        return reduce(np.maximum, (np.abs(self._sides[0].outflow(corner)) for corner in self.corners))

    @cached_property
    def _edges(self) -> list[_Edge]:
        return [
            self._edge(self.conditions.low_v, _V, self.space.v[0]),
            self._edge(self.conditions.high_v, _V, self.space.v[-1]),
            self._edge(self.conditions.low_x, _X, self.space.x[0]),
            self._edge(self.conditions.high_x, _X, self.space.x[-1]),
        ]

    def _edge(self, condition: Condition, axis: int, level: float) -> _Edge:
        mesh = self._cells.mesh
        degree = self.space.degree
        on_it = np.flatnonzero((mesh.p[axis, mesh.facets] == level).all(axis=0))
        basis = skfem.FacetBasis(mesh, self._cells.elem, facets=on_it, intorder=2 * degree + 2)
        facets = _Facets(basis, self._cells, degree)
        most_inflow = np.max([-facets.outflow(corner) for corner in self.corners], axis=0, initial=0.0)
        return _Edge(facets, condition, most_inflow)

    def _within_cells(self, weights: Coefficients) -> Operator:
        points = np.asarray(self._cells.global_coordinates())
        velocity = _velocity(weights, points)

        @skfem.BilinearForm
        def form(u: Any, w: Any, _: Any) -> Any:
            return dot(_flux(weights, u.grad, points), w.grad) + dot(velocity, u.grad) * w + weights.rate * u * w

        return form.assemble(self._cells)

    def _between_cells(self, weights: Coefficients) -> Operator:
        first, second = self._sides
        conormal = first.conormal(weights)
        speed = first.outflow(weights)
        penalty = 0.5 * (first.penalty(weights) + second.penalty(weights))
        upwinding = 0.5 * weights.one * self._most_speed

        @skfem.BilinearForm
        def form(u: Any, w: Any, p: Any) -> Any:
            jump_u, jump_w = jump(p, u, w)
            consistency = -0.5 * (dot(conormal, u.grad) * jump_w + dot(conormal, w.grad) * jump_u)
            central_flux = -0.5 * speed * jump_u * w
            return consistency + central_flux + (penalty + upwinding) * jump_u * jump_w

        bases = [first.basis, second.basis]
        return skfem.asm(form, bases, bases)
