"""Symmetric interior penalty DG with upwinding, on triangles, for

u_tau - div(A grad u) + b . grad u + r u = f,    with gradients in (v, x).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, jump

from fom.fem.dg.boundaries import Condition, Conditions, Field
from fom.market import Market
from fom.model import Heston
from fom.support.arrays import Matrix, Number, Operator, Vector
from fom.systems.linear import LinearSystem, Load, factorise

_ELEMENTS = {1: skfem.ElementTriP1, 2: skfem.ElementTriP2, 3: skfem.ElementTriP3}


@dataclass(frozen=True, eq=False)
class Triangles:
    """Discontinuous polynomials on a grid of rectangles, each cut in two."""

    v: Vector
    x: Vector
    degree: int

    def basis(self, order: int | None = None) -> skfem.Basis:
        # Rectangle (i, j) holds the triangles 2 n and 2 n + 1, n = i (len(x) - 1) + j, which `probe` relies on.
        corner = (np.arange(len(self.v) - 1)[:, None] * len(self.x) + np.arange(len(self.x) - 1)).ravel()
        across = corner + len(self.x) + 1
        cells = np.array([[corner, corner + 1, across], [corner, across - 1, across]]).transpose(1, 2, 0)
        points = np.array(np.meshgrid(self.v, self.x, indexing="ij")).reshape(2, -1)
        mesh = skfem.MeshTri(points, np.ascontiguousarray(cells.reshape(3, -1)))
        return skfem.Basis(mesh, skfem.ElementDG(_ELEMENTS[self.degree]()), intorder=order or 2 * self.degree + 1)

    def probe(self, v: Vector, x: Vector) -> Operator:
        """The matrix from coefficients to values. On an edge or corner it averages the traces around."""
        element = _ELEMENTS[self.degree]()
        size = len(element.doflocs)
        angles = (np.arange(8) + 0.5) * np.pi / 4
        rows, columns, values = [], [], []
        for nudge_v, nudge_x in zip(1e-9 * np.cos(angles), 1e-9 * np.sin(angles)):
            i, s = _locate(self.v, v, nudge_v)
            j, t = _locate(self.x, x, nudge_x)
            second = s + nudge_v > t + nudge_x
            local = np.where(second, [s - t, t], [t - s, s])
            cell = 2 * (i * (len(self.x) - 1) + j) + second
            for n in range(size):
                rows.append(np.arange(len(v)))
                columns.append(cell * size + n)
                values.append(element.lbasis(local, n)[0] / len(angles))
        shape = len(v), 2 * size * (len(self.v) - 1) * (len(self.x) - 1)
        return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape)


def _locate(lines: Vector, points: Vector, nudge: float) -> tuple[Vector, Vector]:
    """The cell that holds each nudged point, and where in it the point itself lies."""
    position = np.interp(points, lines, np.arange(len(lines)))
    cell = np.clip(np.floor(position + nudge).astype(int), 0, len(lines) - 2)
    return cell, position - cell


@dataclass(frozen=True)
class _Equation:
    model: Heston
    market: Market

    def flux(self, gradient: Number, point: Number) -> Number:
        """A times `gradient`."""
        sigma, mixed = self.model.sigma, self.model.rho * self.model.sigma
        return (
            0.5 * point[0] * np.array([sigma**2 * gradient[0] + mixed * gradient[1], mixed * gradient[0] + gradient[1]])
        )

    def wind(self, point: Number) -> Number:
        """b."""
        model, drift = self.model, self.market.rate - self.market.dividend
        return np.array(
            [
                model.kappa * (point[0] - model.theta) + 0.5 * model.sigma**2,
                0.5 * point[0] - drift + 0.5 * model.rho * model.sigma,
            ]
        )


def assemble(
    space: Triangles,
    model: Heston,
    market: Market,
    conditions: Conditions,
    initial: Field,
    source: Field | None = None,
) -> LinearSystem:
    equation, basis = _Equation(model, market), space.basis()

    @skfem.BilinearForm
    def interior(u: Any, w: Any, p: Any) -> Any:
        return dot(equation.flux(u.grad, p.x), w.grad) + dot(equation.wind(p.x), u.grad) * w + market.rate * u * w

    mass = skfem.BilinearForm(lambda u, w, _: u * w).assemble(basis)
    stiffness = interior.assemble(basis) + _between_cells(basis, equation, space.degree)
    loads = [] if source is None else [(basis, [np.asarray(w[0]) for w in basis.basis], source)]
    edges = ((0, space.v[0]), (0, space.v[-1]), (1, space.x[0]), (1, space.x[-1]))
    for condition, (axis, level) in zip(conditions, edges):
        facets = np.flatnonzero((basis.mesh.p[axis, basis.mesh.facets] == level).all(axis=0))
        edge = skfem.FacetBasis(basis.mesh, basis.elem, facets=facets, intorder=2 * space.degree + 2)
        matrix, tests = _on_edge(edge, equation, condition, _penalty(basis, edge, equation, space.degree))
        stiffness += matrix
        if condition.data is not None:
            loads.append((edge, tests, condition.data))

    # A kink may cross cells, so the payoff is projected with many more points than the operator needs.
    fine = space.basis(order=10)
    moments = skfem.LinearForm(lambda w, p: initial(p.x[0], p.x[1], 0.0) * w).assemble(fine)
    stiffness.eliminate_zeros()
    return LinearSystem(mass, stiffness, factorise(mass)(moments), _load(loads) if loads else None)


def _penalty(basis: skfem.Basis, side: skfem.FacetBasis, equation: _Equation, degree: int) -> Number:
    """The inverse trace inequality's constant, which stays sharp on stretched cells."""
    normal, area = np.asarray(side.normals), basis.dx.sum(axis=1)[side.tind]
    diffusion = dot(equation.flux(normal, np.asarray(side.global_coordinates())), normal)
    return 2.0 * degree * (degree + 1) * diffusion * (side.dx.sum(axis=1) / area)[:, None]


def _between_cells(basis: skfem.Basis, equation: _Equation, degree: int) -> Operator:
    sides = [skfem.InteriorFacetBasis(basis.mesh, basis.elem, side=i, intorder=2 * degree + 1) for i in (0, 1)]
    penalty = 0.5 * sum(_penalty(basis, side, equation, degree) for side in sides)
    normal, points = np.asarray(sides[0].normals), np.asarray(sides[0].global_coordinates())
    conormal, speed = equation.flux(normal, points), dot(equation.wind(points), normal)

    @skfem.BilinearForm
    def form(u: Any, w: Any, p: Any) -> Any:
        jump_u, jump_w = jump(p, u, w)
        consistency = -0.5 * (dot(conormal, u.grad) * jump_w + dot(conormal, w.grad) * jump_u)
        upwind = 0.5 * (np.abs(speed) * jump_w - speed * w) * jump_u
        return consistency + penalty * jump_u * jump_w + upwind

    return skfem.asm(form, sides, sides)


def _on_edge(
    edge: skfem.FacetBasis, equation: _Equation, condition: Condition, penalty: Number
) -> tuple[Operator, list[Matrix]]:
    """An edge's part of the operator, and what its data is integrated against for each basis function."""
    normal, points = np.asarray(edge.normals), np.asarray(edge.global_coordinates())
    conormal = equation.flux(normal, points)
    inflow = np.maximum(-dot(equation.wind(points), normal), 0.0)

    def test(w: Any) -> Any:
        # Only an edge with a given value takes an inflow term: elsewhere it would impose a value of 0.
        return (2 * penalty + inflow) * w - dot(conormal, w.grad) if condition.kind == "value" else np.asarray(w)

    @skfem.BilinearForm
    def form(u: Any, w: Any, _: Any) -> Any:
        if condition.kind == "value":
            return u * test(w) - dot(conormal, u.grad) * w
        return -conormal[1] * u.grad[1] * w * (condition.kind == "flat")

    return form.assemble(edge), [test(w[0]) for w in edge.basis]


def _load(parts: list[tuple[Any, list[Matrix], Field]]) -> Load:
    """Data at the quadrature points as the weights, and the quadrature itself as the vectors."""
    blocks, samples = [], []
    for basis, tests, data in parts:
        values = np.array(tests) * basis.dx
        rows = np.broadcast_to(basis.element_dofs[:, :, None], values.shape)
        columns = np.broadcast_to(np.arange(basis.dx.size).reshape(basis.dx.shape), values.shape)
        blocks.append(sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (basis.N, basis.dx.size)))
        v, x = np.asarray(basis.global_coordinates()).reshape(2, -1, 1)
        samples.append((data, v, x))

    def weights(times: Vector) -> Matrix:
        return np.vstack([np.broadcast_to(data(v, x, times), (len(v), len(times))) for data, v, x in samples])

    return Load(sparse.hstack(blocks, format="csr"), weights)
