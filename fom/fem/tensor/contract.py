"""A contract on tensor elements, as a system with no load.

The price is the payoff's cash and stock, which solve the equation exactly, plus a bounded field. At each
end in x that field is a sum of three exponentials in time: for a rebate, for cash and for stock. They are
the last three unknowns, and each multiplies a straight line in x that carries its share of both ends.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fom.contracts import Option
from fom.fem.coefficients import coefficients
from fom.fem.tensor.space import Product, TensorSpace
from fom.market import Market
from fom.model import Heston
from fom.support.arrays import Matrix, Number, Operator, Vector
from fom.systems.linear import LinearSystem

CLOCKS = 3


@dataclass(frozen=True, eq=False)
class TensorModel:
    """x is log(spot / `unit`). An end of the space that lies on a barrier knocks out."""

    space: TensorSpace
    option: Option
    model: Heston
    market: Market
    unit: float = 1.0

    @cached_property
    def _decay(self) -> Vector:
        return np.array([0.0, self.market.rate, self.market.dividend])

    @cached_property
    def _products(self) -> list[Product]:
        model, market = self.model, self.market
        weights = coefficients(model.kappa, model.theta, model.sigma, model.rho, market.rate, market.dividend)
        merged: dict[int, Product] = {}  # terms with the same factor in x make one product
        for weight, (in_x, in_v) in zip(weights, self.space.terms.values()):
            if weight:
                merged[id(in_x)] = Product(in_x, weight * in_v + merged.get(id(in_x), (in_x, 0.0))[1])
        return list(merged.values())

    @cached_property
    def _mass(self) -> tuple[Matrix, Matrix]:
        return self.space.factors(self.space.mass)

    @cached_property
    def end_values(self) -> Matrix:
        """At each end in x, the field's weight on each exponential."""
        legs, barrier, ends = self.option.payoff.legs(), self.option.barrier, []
        for inward, x in ((1e-12, self.space.x.nodes[0]), (-1e-12, self.space.x.nodes[-1])):
            spot = self.unit * math.exp(x)
            if barrier is not None and barrier.is_hit(spot * (1 - inward)):
                ends.append([barrier.rebate, -legs.cash, -legs.stock * spot])
            else:
                stock = (self.option.payoff.slope(spot) - legs.stock) * spot
                ends.append([0.0, self._puts(spot) - stock, stock])
        return np.array(ends)

    @cached_property
    def _lines(self) -> Matrix:
        return np.array([self.space.x.linear(*pair) for pair in self.end_values.T])

    def _puts(self, spots: Number) -> Number:
        """The payoff less its cash and stock, without the cancellation of subtracting them."""
        kinks = self.option.payoff.legs().kinks
        return sum((w * np.less(spots, k) * (1.0 if digital else k - spots) for k, w, digital in kinks), 0.0 * spots)

    @cached_property
    def _ones(self) -> Vector:
        return self.space.v.linear(1.0, 1.0)

    @cached_property
    def _coupling(self) -> Matrix:
        """What each exponential adds to A u for the inner unknowns. The lines do not vary with v."""
        x, v = self.space.x, self.space.v
        pairs = [(x.assemble(a) @ self._lines.T, v.assemble(b) @ self._ones) for a, b in self._products]
        pairs.append((-self._decay * (self._mass[0] @ self._lines.T), self._mass[1] @ self._ones))
        along_x, along_v = (np.array(parts) for parts in zip(*pairs))
        return (along_x[:, 1:-1].T @ along_v).reshape(CLOCKS, -1)

    @cached_property
    def _clock_mass(self) -> float:
        return float(np.ptp(self.space.x.nodes) * self.space.v.quadrature[1].sum()) * self.option.payoff.scale**2

    @property
    def payoff_moments(self) -> Vector:
        """The field at maturity, which does not vary with v, against each basis function in x."""
        return self.space.x.moments(self._puts(self.unit * np.exp(self.space.x.quadrature[0])))

    @cached_property
    def initial(self) -> Vector:
        mass = self._mass[0]
        moments = self.payoff_moments - mass @ self._lines.sum(axis=0)
        return np.append(np.outer(np.linalg.solve(mass[1:-1, 1:-1], moments[1:-1]), self._ones), np.ones(CLOCKS))

    def times_mass(self, state: Vector) -> Vector:
        in_x, in_v = self._mass
        inner = in_x[1:-1, 1:-1] @ state[:-CLOCKS].reshape(-1, len(in_v)) @ in_v
        return np.concatenate([inner.ravel(), self._clock_mass * state[-CLOCKS:]])

    def factorise(self, shift: float) -> Callable[[Vector], Vector]:
        """Solve with M + shift A."""
        from fom.fem.tensor.condensation import factorise_products

        inner = factorise_products(self.space, [self.space.mass, *(Product(x, shift * v) for x, v in self._products)])
        coupling, pivots = shift * self._coupling, self._clock_mass * (1 + shift * self._decay)

        def solve(right_side: Vector) -> Vector:
            clocks = right_side[-CLOCKS:] / pivots
            return np.concatenate([inner(right_side[:-CLOCKS] - clocks @ coupling), clocks])

        return solve

    def field(self, state: Vector) -> Matrix:
        """The bounded field's coefficients."""
        field = np.outer(state[-CLOCKS:] @ self._lines, self._ones)
        field[1:-1] += state[:-CLOCKS].reshape(-1, len(self._ones))
        return field

    def linear_part(self, spots: Vector) -> Matrix:
        """The cash and stock at each spot, as a row of weights on the three exponentials."""
        legs = self.option.payoff.legs()
        return np.column_stack([0 * spots, legs.cash + 0 * spots, legs.stock * spots])

    def system(self) -> LinearSystem:
        from scipy import sparse

        inner = sum(map(self.space.matrix, self._products))
        clocks = self._clock_mass * sparse.eye_array(CLOCKS)
        stiffness = sparse.block_array([[inner, self._coupling.T], [None, clocks * self._decay]])
        return LinearSystem(sparse.block_diag([self.space.matrix(self.space.mass), clocks]), stiffness, self.initial)

    def probe(self, v: Vector, x: Vector) -> Operator:
        """The sparse matrix from a state to prices."""
        from scipy import sparse

        edge = self.space.v.size
        clocks = self.space.x.probe(x) @ self._lines.T + self.linear_part(self.unit * np.exp(x))
        return sparse.hstack([self.space.probe(x, v)[:, edge:-edge], clocks], format="csr")
