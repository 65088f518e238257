"""A contract on tensor elements, as a system M u' + A u = 0 with no load, by a lifting of its Dirichlet data.

The price is the payoff's cash and stock, which solve the equation exactly, plus a bounded field:

    field(x, v, tau) = inner(x, v, tau) + sum_k g_k(tau) lift_k(x),    g = (1, exp(-r tau), exp(-q tau))

The inner part is 0 at both ends in x. Each lift is a straight line in x, which carries the values at the two ends that
are due to a rebate, to cash or to stock. Their time factors g obey g' = -(0, r, q) g, and are the last three unknowns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fom.contracts import Option
from fom.equation import Coefficients, coefficients_of
from fom.fem.tensor.space import Product, TensorSpace
from fom.market import Market, rates_after
from fom.model import Heston
from fom.pde.traded import TradedRegion
from fom.support.arrays import Matrix, Number, Operator, Vector


class _ByTimeFactor(NamedTuple):
    """A number for each time factor, in the order of the unknowns."""

    rebate: Number
    cash: Number
    stock: Number


TIME_FACTORS = len(_ByTimeFactor._fields)
STOCK_TIME_FACTOR = _ByTimeFactor._fields.index("stock") - TIME_FACTORS  # counted from the end of a state
_FIRST_TIME_FACTORS = np.ones(TIME_FACTORS)
_ROUNDING = 1e-12  # by which an end of the space may fall short of the barrier that it was put on


@dataclass(frozen=True, eq=False)
class TensorModel:
    """x is log(spot / `unit`). An end of the space that lies on a barrier knocks out."""

    space: TensorSpace
    option: Option
    model: Heston
    market: Market
    unit: float = 1.0

    @cached_property
    def end_values(self) -> Matrix:
        """At each end in x, the field's weight on each time factor."""
        nodes = self.space.x.nodes
        return np.array([self._at_end(nodes[0], outward=-1), self._at_end(nodes[-1], outward=1)])

    @property
    def payoff_moments(self) -> Vector:
        """The field at tau = 0, which does not vary with v, against each basis function in x."""
        return self.space.x.moments(self._puts(self.unit * np.exp(self.space.x.quadrature.points)))

    @cached_property
    def initial(self) -> Vector:
        mass_x, _ = self._mass_factors
        moments = self.payoff_moments - mass_x @ self._lifts.sum(axis=0)
        along_x = np.linalg.solve(self._inner_mass_x, moments[1:-1])
        return np.concatenate([(along_x[:, None] * self._ones).ravel(), _FIRST_TIME_FACTORS])

    def mass(self) -> Operator:
        return self._with_time_factors(self.space.matrix(self.space.mass))

    def weighted_mass(self, region: TradedRegion) -> Operator:
        return self._with_time_factors(self.space.weighted_mass(region))

    def _with_time_factors(self, inner: Operator) -> Operator:
        from scipy import sparse

        return sparse.block_diag([inner, self._time_factor_mass * sparse.eye_array(TIME_FACTORS)], format="csr")

    def stiffness(self, weights: Coefficients) -> Operator:
        """A for any coefficients, and not only this model's. It is linear in them."""
        from scipy import sparse

        products = self.space.operator(weights)
        decay = _decay(weights)
        inner = sum(map(self.space.matrix, products))
        time_factors = sparse.diags_array(self._time_factor_mass * decay)
        return sparse.block_array([[inner, self._coupling(products, decay).T], [None, time_factors]])

    def times_mass(self, state: Vector) -> Vector:
        _, mass_v = self._mass_factors
        image = self._time_factor_mass * state  # right for the time factors, and the rest is overwritten
        along_v = state[:-TIME_FACTORS].reshape(-1, len(mass_v)).dot(mass_v)
        self._inner_mass_x.dot(along_v, out=image[:-TIME_FACTORS].reshape(along_v.shape))
        return image

    def times_stiffness(self, weights: Coefficients) -> Callable[[Vector], Vector]:
        """Multiply by `stiffness(weights)`, without assembling it."""
        products = self.space.operator(weights)
        factors = [self.space.factors(product) for product in products]
        decay = _decay(weights)
        coupling = self._coupling(products, decay)

        def multiply(state: Vector) -> Vector:
            time_factors = state[-TIME_FACTORS:]
            field = state[:-TIME_FACTORS].reshape(-1, self.space.v.size)
            inner = time_factors @ coupling
            for in_x, in_v in factors:
                inner += (in_x[1:-1, 1:-1] @ field @ in_v.T).ravel()
            return np.concatenate([inner, self._time_factor_mass * decay * time_factors])

        return multiply

    def factorise(self, shift: float) -> Callable[[Vector], Vector]:
        """Solve with M + shift A, for this model."""
        from fom.fem.tensor.dissection import factorise_products

        weights = coefficients_of(self.model, rates_after(self.market, 0.0))
        products = self.space.operator(weights)
        decay = _decay(weights)
        shifted = [Product(in_x, shift * in_v) for in_x, in_v in products]
        solve_inner = factorise_products(self.space, [self.space.mass, *shifted])
        coupling = shift * self._coupling(products, decay)
        pivots = self._time_factor_mass * (1 + shift * decay)

        def solve(right_side: Vector) -> Vector:
            time_factors = right_side[-TIME_FACTORS:] / pivots
            return np.concatenate([solve_inner(right_side[:-TIME_FACTORS] - time_factors.dot(coupling)), time_factors])

        return solve

    def field(self, state: Vector) -> Matrix:
        """The bounded field's coefficients."""
        field = state[-TIME_FACTORS:].dot(self._lifts)[:, None] * self._ones
        field[1:-1] += state[:-TIME_FACTORS].reshape(-1, len(self._ones))
        return field

    def linear_part(self, spots: Vector) -> Matrix:
        """The cash and stock at each spot, as a row of weights on the time factors."""
        legs = self.option.payoff.legs()
        zeros = np.zeros(len(spots))
        return np.array(_ByTimeFactor(rebate=zeros, cash=zeros + legs.cash, stock=legs.stock * spots)).T

    def probe(self, v: Vector, x: Vector) -> Operator:
        """The sparse matrix from a state to prices."""
        from scipy import sparse

        at_each_end = self.space.v.size
        inner = self.space.probe(x, v)[:, at_each_end:-at_each_end]
        time_factors = self.space.x.probe(x) @ self._lifts.T + self.linear_part(self.unit * np.exp(x))
        return sparse.hstack([inner, time_factors], format="csr")

    def _at_end(self, x: float, outward: int) -> _ByTimeFactor:
        legs = self.option.payoff.legs()
        barrier = self.option.barrier
        spot = self.unit * math.exp(x)
        if barrier is not None and barrier.is_hit(spot * (1 + outward * _ROUNDING)):
            return _ByTimeFactor(rebate=barrier.rebate, cash=-legs.cash, stock=-legs.stock * spot)
        stock = (self.option.payoff.slope(spot) - legs.stock) * spot
        return _ByTimeFactor(rebate=0.0, cash=self._puts(spot) - stock, stock=stock)

    def _puts(self, spots: Number) -> Number:
        """The payoff less its cash and stock, without the cancellation of subtracting them."""
        total = 0.0 * spots
        for kink in self.option.payoff.legs().kinks:
            paid = 1.0 if kink.digital else kink.strike - spots
            total = total + kink.weight * np.where(spots < kink.strike, paid, 0.0)
        return total

    def _coupling(self, products: list[Product], decay: Vector) -> Matrix:
        """What each time factor adds to A u for the inner unknowns. The lifts do not vary with v."""
        x, v = self.space.x, self.space.v
        mass_x, mass_v = self._mass_factors
        along_x = [self._lifts.dot(x.assemble(product.in_x).T) for product in products]
        along_v = [v.assemble(product.in_v).dot(self._ones) for product in products]
        # The mass matrix has no such coupling: a time factor's own rate of change stands here in its place.
        along_x.append(-decay[:, None] * self._lifts.dot(mass_x))
        along_v.append(mass_v @ self._ones)
        inner_x = np.array(along_x)[:, :, 1:-1]  # (term, time factor, unknown in x)
        summed_over_terms = inner_x.reshape(len(along_x), -1).T.dot(along_v)
        return summed_over_terms.reshape(TIME_FACTORS, -1)

    @cached_property
    def _mass_factors(self) -> tuple[Matrix, Matrix]:
        return self.space.factors(self.space.mass)

    @cached_property
    def _inner_mass_x(self) -> Matrix:
        mass_x, _ = self._mass_factors
        return mass_x[1:-1, 1:-1].copy()

    @cached_property
    def _lifts(self) -> Matrix:
        """For each time factor, the coefficients of its lift, a straight line in x."""
        return np.array([self.space.x.linear(first, last) for first, last in self.end_values.T.tolist()])

    @cached_property
    def _ones(self) -> Vector:
        """The coefficients of the constant 1 in v."""
        return self.space.v.linear(1.0, 1.0)

    @cached_property
    def _time_factor_mass(self) -> float:
        """In the norm, a time factor counts like a field that is as large as the payoff all over the domain."""
        nodes = self.space.x.nodes
        area = (nodes[-1] - nodes[0]) * self.space.v.quadrature.weights.sum()
        return float(area) * self.option.payoff.scale**2


def _decay(weights: Coefficients) -> Vector:
    """The rate at which each time factor falls."""
    dividend = weights.rate - weights.drift
    return np.array(_ByTimeFactor(rebate=0.0, cash=weights.rate, stock=dividend))
