"""One solve on one space, read at a problem's points."""

from dataclasses import dataclass

import numpy as np

from fom.equation import apply_operator, coefficients_of
from fom.fem.tensor.contract import STOCK_TIME_FACTOR, TIME_FACTORS, TensorModel
from fom.fem.tensor.space import TensorSpace
from fom.fem.tensor.tangents import WithTangents
from fom.greeks import (
    BY_DIVIDEND,
    BY_MATURITY,
    BY_RATE,
    BY_VARIANCE,
    BY_VARIANCE_TWICE,
    CURVATURE,
    SLOPE,
    SLOPE_BY_VARIANCE,
    VALUE,
    WITH_RHOS,
)
from fom.market import rates_after
from fom.pde.problem import Problem
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import U_V, U_VV, U_X, U_XV, U_XX, U, contract
from fom.systems.exponential import Flow, krylov_flow

_MOST_MONITORED = 500  # points: the error in time is smooth, and reading more would cost more than the solve
_LEAST_VARIANCE = 0.01  # of the typical one: the curvature's term in the equation vanishes with the variance


@dataclass(frozen=True, eq=False)
class _Points:
    """Where a state is read: for each point, its first unknown in each direction and the weights from there on."""

    model: TensorModel
    first_v: Vector
    in_v: Matrix
    first_x: Vector
    in_x: Matrix
    linear: Matrix  # the payoff's cash and stock, as weights on the time factors

    @classmethod
    def of(cls, problem: Problem, model: TensorModel, derivatives: int) -> "_Points":
        first_v, in_v = model.space.v.weights(problem.variances, derivatives)
        first_x, in_x = model.space.x.weights(np.log(problem.spots), derivatives)
        return cls(model, first_v, in_v, first_x, in_x, model.linear_part(problem.spots))

    def take(self, rows: Vector) -> "_Points":
        return _Points(
            self.model, self.first_v[rows], self.in_v[rows], self.first_x[rows], self.in_x[rows], self.linear[rows]
        )

    def prices(self, state: Vector) -> Vector:
        return self._bounded(state)[U] + self.linear @ state[-TIME_FACTORS:]

    def sensitivities(self, state: Vector, out: Matrix) -> None:
        """Fill the rows before `BY_MATURITY`."""
        bounded = self._bounded(state)
        out[PRICE] = bounded[U] + self.linear @ state[-TIME_FACTORS:]
        out[SLOPE] = bounded[U_X] + self.linear[:, STOCK_TIME_FACTOR] * state[STOCK_TIME_FACTOR]
        out[CURVATURE] = bounded[U_XX] - bounded[U_X]
        out[BY_VARIANCE] = bounded[U_V]
        out[SLOPE_BY_VARIANCE] = bounded[U_XV]
        out[BY_VARIANCE_TWICE] = bounded[U_VV]

    def _bounded(self, state: Vector) -> Matrix:
        return contract(self.model.field(state).T.copy(), self.first_v, self.in_v, self.first_x, self.in_x)


def _curvature(problem: Problem, found: Matrix) -> Vector:
    """The curvature in the spot that the equation gives from the other rows, which are all more accurate.

    That matters most beside a barrier, where cells are so thin that they magnify the least error in time.
    """
    v = problem.variances
    typical = problem.smoothing().variance
    without_curvature = found.copy()
    without_curvature[CURVATURE] = 0.0
    other_terms = apply_operator(coefficients_of(problem.model, rates_after(problem.market, 0.0)), v, without_curvature)
    curvature = found[CURVATURE].copy()
    return np.divide(found[BY_MATURITY] - other_terms, 0.5 * v, out=curvature, where=v > _LEAST_VARIANCE * typical)


def _spread_out(problem: Problem) -> Vector:
    """The numbers of `_MOST_MONITORED` points, which span the spots and the variances from end to end."""
    ranks = np.linspace(0, len(problem.spots) - 1, _MOST_MONITORED // 2).astype(int)
    return np.concatenate([np.argsort(problem.spots)[ranks], np.argsort(problem.variances)[ranks]])


def on_space(problem: Problem, space: TensorSpace, tol: float, terms: int = VALUE) -> Estimate:
    """So many rows of sensitivities at the problem's points, and the errors of their integration in time."""
    model = TensorModel(space, problem.option, problem.model, problem.market)
    points = _Points.of(problem, model, derivatives=0 if terms == VALUE else 2)
    times = np.array(sorted(set(problem.maturities.tolist())))
    dofs = len(model.initial)
    system = WithTangents(model) if terms == WITH_RHOS else model

    monitored = points if len(problem.spots) <= _MOST_MONITORED else points.take(_spread_out(problem))

    def outputs(state: Vector) -> Matrix:
        return np.array([monitored.prices(part) for part in state.reshape(-1, dofs)])

    def read(flow: Flow) -> Matrix:
        found = np.empty((terms, len(problem.spots)))
        for time, coordinates in zip(times, flow.coordinates(times)):
            rows = (problem.maturities == time).nonzero()[0]
            found[:, rows] = read_at(points if len(times) == 1 else points.take(rows), flow, coordinates)
        if terms != VALUE:
            found[CURVATURE] = _curvature(problem, found)
        return found

    def read_at(due: _Points, flow: Flow, coordinates: Vector) -> Matrix:
        state = coordinates @ flow.basis
        if terms == VALUE:
            return due.prices(state)
        found = np.empty((terms, len(due.linear)))
        due.sensitivities(state[:dofs], found)
        found[BY_MATURITY] = due.prices(flow.generator @ coordinates @ flow.basis[:, :dofs])
        if isinstance(system, WithTangents):
            found[BY_RATE], found[BY_DIVIDEND] = map(due.prices, system.tangents(state))
        return found

    flow = krylov_flow(system.factorise, system.times_mass, system.initial, (times[0], times[-1]), tol, outputs)
    values = read(flow)
    errors = np.zeros(values.shape) if terms == VALUE or flow.earlier is None else np.abs(values - read(flow.earlier))
    errors[PRICE] = flow.error
    return Estimate(values, errors)
