"""Continuous hierarchical elements of any degree on a line, with Gauss-Jacobi quadrature: one factor of a product.

The basis is scikit-fem's, but not the assembly: three matrices on 10 cells of degree 5 take 0.03 ms, against its 2.6.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from fom.support.arrays import Matrix, Number, Vector

_POINTS = 24  # of each quadrature: exact for every degree in use, with room for the weight
_DECAY_POWER = 3  # an exponential decay would leave the mass matrix singular to rounding on a long line


class Quadrature(NamedTuple):
    points: Matrix  # (cell, point)
    weights: Matrix  # (cell, point)
    basis: Matrix  # (derivative, cell, function, point)


@cache
def _kernels() -> ModuleType:
    """Importing this package must not load the compiler."""
    from fom.fem.tensor import line_kernels

    return line_kernels


@cache
def _shapes(degree: int) -> Matrix:
    """scikit-fem's hierarchical basis as powers of t = 2 s - 1, of shape (derivative, power, function).

    The left vertex comes first and the right one last, so that neighbours overlap in one unknown.
    """
    from skfem import ElementLinePp

    element = ElementLinePp(max(degree, 3))  # it warns of lower degrees, whose functions it begins with
    t = np.cos(np.pi * np.arange(degree + 1) / degree)
    values = [element.lbasis(0.5 * (t[None] + 1), i)[0] for i in (0, *range(2, degree + 1), 1)]
    powers = polynomial.polyfit(t, np.transpose(values), degree)
    table = np.zeros((3, degree + 1, degree + 1))
    for order in range(min(degree, 2) + 1):
        table[order, : degree + 1 - order] = polynomial.polyder(powers, order, scl=2)
    return table


def _rule(degree: int, power: float) -> tuple[Vector, Vector, Matrix]:
    """Gauss-Jacobi points and weights on (0, 1) for the weight s^power, and the basis and its slope there."""
    t, weights = _gauss_jacobi(power)
    s = 0.5 * (t + 1)
    basis = polynomial.polyvander(t, degree) @ _shapes(degree)[:2]
    return s, weights / 2 ** (power + 1) / s**power, basis.swapaxes(1, 2)


@cache
def _gauss_jacobi(power: float) -> tuple[Vector, Vector]:
    from scipy.special import roots_jacobi

    return roots_jacobi(_POINTS, 0.0, power)


@cache
def _rules(degree: int, power: float) -> list[Matrix]:
    """Each result of `_rule` for the first cell, and below it for the others.

    Only the first touches 0, where the weight is singular. The others take the plain rule.
    """
    return [np.ascontiguousarray(pair) for pair in zip(_rule(degree, power), _rule(degree, 0.0))]


@dataclass(frozen=True, eq=False)
class Line:
    """Every integral carries the weight y^power / (1 + decay y)³. With a power or a decay, the line starts at 0."""

    nodes: Vector
    degree: int
    power: float = 0.0
    decay: float = 0.0

    @property
    def cells(self) -> int:
        return len(self.nodes) - 1

    @property
    def size(self) -> int:
        return self.cells * self.degree + 1

    @cached_property
    def widths(self) -> Vector:
        return self.nodes[1:] - self.nodes[:-1]

    @cached_property
    def dofs(self) -> Matrix:
        return self.degree * np.arange(self.cells)[:, None] + np.arange(self.degree + 1)

    @cached_property
    def quadrature(self) -> Quadrature:
        points, weights, basis = _kernels().quadrature(self.nodes, *_rules(self.degree, self.power), self.power)
        if self.decay:
            weights /= (1 + self.decay * points) ** _DECAY_POWER
        return Quadrature(points, weights, basis)

    @property
    def local_power(self) -> Number:
        """At the quadrature's points, y times the weight's slope over the weight."""
        if not self.decay:
            return self.power
        scaled = self.decay * self.quadrature.points
        return self.power - _DECAY_POWER * scaled / (1 + scaled)

    def form(self, test: int, trial: int, factor: Matrix | None = None) -> Matrix:
        """By cell, the integral of these derivatives of a test and a trial function, and a factor at the points."""
        rule = self.quadrature
        return _kernels().form(rule.basis, test, trial, rule.weights if factor is None else rule.weights * factor)

    def damping(self, speed: Number = 1.0) -> Matrix:
        """Upwinding's artificial diffusion at this speed. It acts on the highest mode alone, so the order stays."""
        local = np.zeros((self.cells, self.degree + 1, self.degree + 1))
        if self.degree > 1:
            highest = self.degree - 1  # the right vertex comes after it
            local[:, highest, highest] = (self.quadrature.weights * speed).sum(axis=1) / self.widths / self.degree
        return local

    def assemble(self, local: Matrix) -> Matrix:
        return _kernels().assemble(np.ascontiguousarray(local))

    def moments(self, values: Matrix) -> Vector:
        """The integrals of each basis function against a function with these values at the quadrature's points."""
        rule = self.quadrature
        return np.bincount(self.dofs.ravel(), (rule.basis[0] @ (values * rule.weights)[:, :, None]).ravel())

    def linear(self, first: float, last: float) -> Vector:
        """The coefficients of the straight line with these values at the ends."""
        return _kernels().straight_line(self.nodes, self.degree, first, last)

    def weights(self, points: Vector, derivatives: int = 0) -> tuple[Vector, Matrix]:
        """As `interpolation.lagrange`: each point's first unknown, and the weights of those from it on."""
        return _kernels().weights_at(self.nodes, _shapes(self.degree)[: derivatives + 1], np.ascontiguousarray(points))

    def probe(self, points: Vector) -> Matrix:
        """The dense matrix from coefficients to values at the points."""
        first, weights = self.weights(points)
        out = np.zeros((len(points), self.size))
        np.put_along_axis(out, first[:, None] + np.arange(self.degree + 1), weights[:, 0], axis=1)
        return out
