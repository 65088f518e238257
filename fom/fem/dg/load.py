"""The load that boundary data give: exactly for one model, and by empirical interpolation for a box of them.

    data(all points, tau) = interpolation @ data(a few points, tau)

A pivoted QR of the data at many times picks the points, so that a reduced model reads only those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from fom.fem.dg.boundaries import Field
from fom.market import Rates
from fom.pde.parameters import HestonBox
from fom.support.arrays import Matrix, Vector
from fom.systems.box import Parameters
from fom.systems.linear import Load
from fom.systems.terms import Term

_ACCURACY = 1e-12  # of an edge's interpolated data, relative to their largest value: a little above rounding
_MATURITIES = 10  # how far in time they are sampled. Further takes more columns, as the kink's smoothing spreads.
_LEAST_HORIZON = 0.01  # in years, so that the shortest options can still be tried at ordinary small times
_EARLIEST = 1e-10  # of the horizon. The data change on the scale of the time itself, so the samples are geometric.
# The first serves smooth data. At a lowest variance of 0 they keep the payoff's kink, which passes point after point.
_SAMPLE_COUNTS = (400, 1600, 6400, 25600)
_SLACK = 10  # times the accuracy, that the interpolation may miss by between its samples


@dataclass(frozen=True, eq=False)
class EdgeData:
    """A condition's data at some points of its edge, for times up to `horizon`."""

    field: Field
    v: Vector
    x: Vector
    horizon: float = math.inf

    def at(self, times: Vector, rates: Rates) -> Matrix:
        """A row for each point, and a column for each time."""
        if times.max(initial=0.0) > self.horizon * (1 + _ACCURACY):
            raise ValueError(
                f"times reach {times.max():g}, but the boundary data of this system hold up to {self.horizon:g}. "
                "Parametrise an option with a longer maturity."
            )
        values = np.empty((len(self.v), len(times)))
        values[:] = self.field(self.v[:, None], self.x[:, None], times, rates)
        return values


class Forcing(NamedTuple):
    """An edge's load is the sum over `terms` of coefficient times value @ data. A value has a column for each point."""

    terms: list[Term]
    data: EdgeData


def exact_load(forcings: list[Forcing], rates: Rates) -> Load | None:
    """For a box of one point, where each edge has only its constant term."""
    from scipy import sparse

    if not forcings:
        return None
    vectors = sparse.hstack([term.value for forcing in forcings for term in forcing.terms], format="csr")
    return Load(vectors, partial(_all_data, [forcing.data for forcing in forcings], rates))


def compressed_load(forcings: list[Forcing], box: HestonBox, maturity: float) -> list[Term] | None:
    """A term for each edge, whose coefficient needs the data at only a few points."""
    load = []
    for terms, data in forcings:
        interpolation = np.ones((1, 1))
        if len(data.v) > 1:  # such data are refused with a box that names a rate
            rates = Rates(box.fixed["rate"], box.fixed["dividend"])
            data, interpolation = _empirical_interpolation(data, rates, max(_MATURITIES * maturity, _LEAST_HORIZON))
        columns = np.hstack([term.value @ interpolation for term in terms])
        load.append(Term(_EdgeWeights(tuple(term.coefficient for term in terms), data, box.fixed), columns))
    return load or None


def _all_data(edges: list[EdgeData], rates: Rates, times: Vector) -> Matrix:
    return np.vstack([data.at(np.asarray(times), rates) for data in edges])


def _empirical_interpolation(data: EdgeData, rates: Rates, horizon: float) -> tuple[EdgeData, Matrix]:
    """The data at a few points, and the matrix that gives them at all points from those. Failing that, at all."""
    for count in _SAMPLE_COUNTS:
        samples = data.at(horizon * np.geomspace(_EARLIEST, 1.0, 2 * count + 1), rates)
        chosen, interpolation = _interpolation_of_rows(samples[:, ::2])  # the others judge it
        error = np.abs(interpolation @ samples[chosen] - samples).max()
        if error <= _SLACK * _ACCURACY * np.abs(samples).max():
            return replace(data, v=data.v[chosen], x=data.x[chosen], horizon=horizon), interpolation
    return data, np.eye(len(data.v))


def _interpolation_of_rows(samples: Matrix) -> tuple[Vector, Matrix]:
    """The rows that a pivoted QR picks, and the matrix that gives every row from them."""
    from scipy.linalg import qr, solve_triangular

    triangle, order = qr(samples.T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = np.count_nonzero(pivots > _ACCURACY * pivots[0])
    interpolation = np.empty((len(order), rank))
    interpolation[order] = solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    return order[:rank], interpolation


@lru_cache(maxsize=16)  # the four edges of a few systems
def _remembered(data: EdgeData, times: bytes, rates: Rates) -> Matrix:
    """A reduced model is solved again and again at the same times, and the data would be a third of that work."""
    return data.at(np.frombuffer(times), rates)


@dataclass(frozen=True, eq=False)
class _EdgeWeights:
    """The coefficient of an edge's columns: the data at its points, times each of `coefficients` in turn."""

    coefficients: tuple[Callable[[Parameters], float], ...]
    data: EdgeData
    fixed: Parameters

    def __call__(self, parameters: Parameters, times: Vector) -> Matrix:
        point = self.fixed | parameters
        rates = Rates(point["rate"], point["dividend"])
        values = _remembered(self.data, np.asarray(times, dtype=float).tobytes(), rates)
        return np.concatenate([coefficient(parameters) * values for coefficient in self.coefficients])
