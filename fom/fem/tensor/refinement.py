"""Finite elements driven to a tolerance, by raising the degree."""

import math
from dataclasses import replace

import numpy as np

from fom.fem.settings import HIGHEST_DEGREE
from fom.fem.tensor.contract import CLOCKS, TensorModel
from fom.fem.tensor.mesh import fitted_space
from fom.fem.tensor.space import TensorSpace
from fom.greeks import SENSITIVITIES, VALUE, WITH_RHOS
from fom.market import Market
from fom.pde.problem import Problem, with_neighbours
from fom.result import Estimate
from fom.support.arrays import Matrix, Vector, groups
from fom.support.interpolation import contract
from fom.support.threads import one_thread
from fom.systems.exponential import krylov_flow

MOST_UNKNOWNS = 45_000
# The error is this many times the last change. Below _STEADY_DEGREE it does not yet fall at a steady rate.
_CAUTION, _EARLY_CAUTION, _STEADY_DEGREE = 1.5, 2.5, 6
_STILL_CAUTION = 4.0  # at kappa = sigma = 0 the truth was up to 4.1 plain estimates away
_ENOUGH_REVERSION, _ENOUGH_NOISE = 0.1, 1.0  # relative moves of the variance, either of which cured that
_LEAST_FALL = 0.1  # a change below this share of the one before it is small by chance
_DEGENERATE_CAUTION = 1.5  # at rho = ±1 the truth was up to 1.9 plain estimates away on random draws


@one_thread()  # BLAS threads gain nothing at these sizes, and fight any other process for a core
def on_space(problem: Problem, space: TensorSpace, tol: float, terms: int = VALUE) -> tuple[Matrix, float]:
    """The solution at the problem's points, and the error of its integration in time."""
    model, order = TensorModel(space, problem.option, problem.model, problem.market), 0 if terms == VALUE else 2
    first_x, in_x = space.x.weights(np.log(problem.spots), order)
    first_v, in_v = space.v.weights(problem.variances, order)
    rows = np.arange(max(first_x.min() - 1, 0), min(first_x.max() + space.x.degree, space.x.size - 2))
    watched = rows[:, None] * space.v.size + np.arange(first_v.min(), first_v.max() + space.v.degree + 1)
    times = np.unique(problem.maturities)
    flow = krylov_flow(model.factorise, model.times_mass, model.initial, (times[0], times[-1]), tol, watched.ravel())

    out, linear = np.empty((terms, len(first_x))), model.linear_part(problem.spots)
    for at, coordinates in zip(groups([problem.maturities], len(first_x)), flow.coordinates(times)):
        where, state = (first_v[at], in_v[at], first_x[at], in_x[at]), coordinates @ flow.basis
        found = contract(model.field(state).T.copy(), *where)
        found[0] += linear[at] @ state[-CLOCKS:]
        out[: len(found), at] = found
        if order:
            rate = flow.generator @ coordinates @ flow.basis
            out[-1, at] = contract(model.field(rate).T.copy(), *where)[0] + linear[at] @ rate[-CLOCKS:]
            out[2, at] -= found[1]  # S^2 u_SS is u_xx - u_x
            out[1, at] += linear[at, -1] * state[-1]
    return out, flow.error


def estimate_error(problem: Problem, prices: list[Vector], degree: int) -> Vector:
    """From the prices at the points and their neighbours at two or more degrees, the last of which is `degree`."""
    changes = np.abs(np.diff(prices[-3:], axis=0)).reshape(min(len(prices) - 1, 2), 3, -1).max(axis=1)
    caution = _CAUTION if degree >= _STEADY_DEGREE else _EARLY_CAUTION
    change = np.maximum(caution * changes[-1], _LEAST_FALL * changes[0])
    return change * (1 + _DEGENERATE_CAUTION * problem.degeneracy() + _STILL_CAUTION * _stillness(problem))


def _stillness(problem: Problem) -> float:
    """From 0 to 1. Where the variance hardly moves, the roughness at v = 0 never fades, and pollutes every cell."""
    model, time = problem.model, problem.maturities.min()
    typical, _ = problem.smoothing()
    motion = model.kappa * time / _ENOUGH_REVERSION + model.sigma * math.sqrt(time / typical) / _ENOUGH_NOISE
    return max(1 - motion, 0.0)


def solve_to_tolerance(problem: Problem, tol: float, terms: int) -> Estimate:
    points, size = with_neighbours(problem), len(problem.spots)
    in_time = 0.1 * max(tol, 1e-11)
    # Second derivatives need a higher degree than a price that is merely within a loose tolerance.
    first = min(max(round(1 - 0.74 * math.log10(tol)), 3 if terms == VALUE else 6), 8)
    results: list[Matrix] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for degree in range(first, HIGHEST_DEGREE + 1):
            larger = fitted_space(points, degree)
            if len(results) >= 2 and math.prod(larger.shape) > MOST_UNKNOWNS:
                break
            space = larger
            values, time_error = on_space(points, space, in_time, min(terms, SENSITIVITIES))
            results.append(values)
            if len(results) >= 2:
                error = estimate_error(problem, [result[0] for result in results], degree) + time_error + 1e-12
                if error.max() <= tol:
                    break

    def at_rates(market: Market) -> Vector:
        return on_space(replace(problem, market=market), space, min(in_time, 1e-9))[0][0]

    found = results[-1][:, :size]
    errors = np.full((terms, size), np.inf)
    errors[0] = error
    if terms == WITH_RHOS:
        rhos = []
        for name in ("rate", "dividend"):
            level = getattr(problem.market, name)
            up, down = (at_rates(replace(problem.market, **{name: level + bump})) for bump in (5e-4, -5e-4))
            rhos.append((up - down) / 1e-3)
        found = np.vstack([found, *rhos])
    return Estimate(found, errors)
