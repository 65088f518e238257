"""Continuous elements of any degree on a line: one factor of a tensor product."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from fom.support.arrays import Matrix, Number, Vector

_POINTS = 24  # of each quadrature: exact for every degree in use, with room for the weight
_DECAY_POWER = 3  # an exponential decay would leave the mass matrix singular to rounding on a long line


class Quadrature(NamedTuple):
    points: Matrix  # (cell, point)
    weights: Matrix  # (cell, point)
    basis: Matrix  # (derivative, cell, point, function)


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


@cache
def _rule(degree: int, power: float) -> tuple[Vector, Vector, Matrix]:
    """Gauss-Jacobi points and weights on (0, 1) for the weight s^power, and the basis and its slope there."""
    from scipy.special import roots_jacobi

    t, weights = roots_jacobi(_POINTS, 0.0, power)
    s = 0.5 * (t + 1)
    return s, weights / 2 ** (power + 1) / s**power, polynomial.polyvander(t, degree) @ _shapes(degree)[:2]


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
        return np.diff(self.nodes)

    @cached_property
    def dofs(self) -> Matrix:
        return self.degree * np.arange(self.cells)[:, None] + np.arange(self.degree + 1)

    @cached_property
    def quadrature(self) -> Quadrature:
        # Only the first cell touches 0, where the weight is singular. The others take the plain rule.
        rule_of_cell = np.minimum(np.arange(self.cells), 1)
        rules = zip(_rule(self.degree, self.power), _rule(self.degree, 0.0))
        fractions, weights, basis = (np.array(pair)[rule_of_cell] for pair in rules)
        basis[:, 1] /= self.widths[:, None, None]  # the slopes, from the unit cell to the true one
        points = self.nodes[:-1, None] + self.widths[:, None] * fractions
        weights = self.widths[:, None] * weights * points**self.power
        if self.decay:
            weights /= (1 + self.decay * points) ** _DECAY_POWER
        return Quadrature(points, weights, basis.swapaxes(0, 1))

    @property
    def local_power(self) -> Matrix:
        """At the quadrature's points, y times the weight's slope over the weight."""
        scaled = self.decay * self.quadrature.points
        return self.power - _DECAY_POWER * scaled / (1 + scaled)

    def form(self, test: int, trial: int, factor: Number = 1.0) -> Matrix:
        """By cell, the integral of these derivatives of a test and a trial function, and a factor at the points."""
        rule = self.quadrature
        return (rule.basis[test] * (rule.weights * factor)[:, :, None]).swapaxes(1, 2) @ rule.basis[trial]

    def damping(self, speed: Number = 1.0) -> Matrix:
        """What upwinding adds for this wind. It acts on the highest mode alone, so the order stays."""
        local = np.zeros((self.cells, self.degree + 1, self.degree + 1))
        if self.degree > 1:
            highest = self.degree - 1  # the right vertex comes after it
            local[:, highest, highest] = (self.quadrature.weights * speed).sum(axis=1) / self.widths / self.degree
        return local

    def assemble(self, local: Matrix) -> Matrix:
        places = self.dofs[:, :, None] * self.size + self.dofs[:, None, :]
        return np.bincount(places.ravel(), local.ravel(), self.size**2).reshape(self.size, self.size)

    def moments(self, values: Matrix) -> Vector:
        """The integrals of each basis function against a function with these values at the quadrature's points."""
        rule = self.quadrature
        return np.bincount(self.dofs.ravel(), ((values * rule.weights)[:, None] @ rule.basis[0]).ravel())

    def linear(self, first: float, last: float) -> Vector:
        """The coefficients of the straight line with these values at the ends."""
        out = np.zeros(self.size)
        out[:: self.degree] = first + (last - first) * (self.nodes - self.nodes[0]) / (self.nodes[-1] - self.nodes[0])
        return out

    def weights(self, points: Vector, derivatives: int = 0) -> tuple[Vector, Matrix]:
        """As `interpolation.lagrange`: each point's first unknown, and the weights of those from it on."""
        cell = np.searchsorted(self.nodes[1:-1], points)
        width = self.widths[cell][:, None]
        t = 2 * (points - self.nodes[cell])[:, None] / width - 1
        found = t ** np.arange(self.degree + 1) @ _shapes(self.degree)[: derivatives + 1]
        found /= width ** np.arange(derivatives + 1)[:, None, None]
        return cell * self.degree, np.ascontiguousarray(found.swapaxes(0, 1))

    def probe(self, points: Vector) -> Matrix:
        """The dense matrix from coefficients to values at the points."""
        first, weights = self.weights(points)
        out = np.zeros((len(points), self.size))
        np.put_along_axis(out, first[:, None] + np.arange(self.degree + 1), weights[:, 0], axis=1)
        return out
