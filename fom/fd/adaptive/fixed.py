"""ADI on grids that are not refined to suit each solve, so that its error is smooth in the parameters."""

from collections.abc import Sequence

import numpy as np

from fom.batch import flatten
from fom.contracts import Option
from fom.fd.adaptive.levels import (
    COARSEST,
    TAIL_ERROR,
    at_level,
    extrapolate,
    grid_at,
    node_steps,
    plan_at,
    rhos_at_level,
    tail_for,
)
from fom.fd.adaptive.richardson import LEVELS, MOST_NODE_STEPS, RUNGS, Ladder
from fom.fd.core.grid import Layout, Zoom, covering, layout
from fom.fd.core.march import march
from fom.fd.core.time_steps import count_steps
from fom.fd.readout.dividend_sizes import share_cash
from fom.fd.readout.exercise_today import with_exercise
from fom.fd.readout.free_boundary import exercise_boundary
from fom.fd.readout.sampling import sample
from fom.greeks import SENSITIVITIES, VALUE, WITH_RHOS
from fom.market import Market
from fom.model import Heston
from fom.pde.problem import Problem, with_neighbours
from fom.pde.sharing import price_by_pde
from fom.result import GREEK_ROWS, PRICE, Estimate
from fom.support.arrays import Matrix, Vector

_FIXED_TOL = 1e-6  # what `price_on_level` fits its domain and its cash dividends to


def price_on_level(option: Option, model: Heston, market: Market, level: int, greeks: bool = False) -> Matrix:
    """A row of prices, and with `greeks` of deltas and gammas, from the same two grids for all parameters.

    That gives no error estimate, but an error that is smooth in the parameters, which fitting needs.
    """

    def solve(problem: Problem, tol: float, terms: int) -> Estimate:
        fitted = layout(problem, COARSEST, tail_for(_FIXED_TOL))
        cash = share_cash(problem, _FIXED_TOL)
        coarse, fine = (
            at_level(problem, fitted, each, min(terms, SENSITIVITIES), cash) for each in (level // 2, level)
        )
        values = np.zeros((terms, len(problem.spots)))
        values[: len(fine.values)] = with_exercise(problem, extrapolate(coarse.values, fine.values), fine)
        return Estimate(values, errors=np.zeros_like(values))

    batch, shape = flatten(option, model, market)
    rows = [PRICE, GREEK_ROWS["delta"], GREEK_ROWS["gamma"]] if greeks else [PRICE]
    return price_by_pde(solve, batch, 0.0, greeks).values[rows].reshape(-1, *shape)


def shared_layout(problems: Sequence[Problem], tol: float, zoom: Zoom | None = None) -> Layout:
    """Graded for the first of the problems, on a domain that is wide enough for all."""
    tail = tail_for(tol)
    return layout(problems[0], covering(problems, COARSEST, tail), tail, zoom)


def affordable_levels(problem: Problem) -> list[int]:
    """Those at which a ladder can end: it has rungs enough for an estimate, and keeps to the limit of work."""
    shortest, *longer = LEVELS[RUNGS - 1 :]
    return [shortest, *(level for level in longer if node_steps(problem, level) <= MOST_NODE_STEPS)]


def solve_on_ladder(fitted: Layout, top: int, tol: float, terms: int, problem: Problem) -> Estimate:
    """As `solve_to_tolerance`, but on the ladder that ends at the level `top`, whatever error that leaves."""
    points = with_neighbours(problem)
    ladder = Ladder(points, fitted, min(terms, SENSITIVITIES), share_cash(points, tol))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(LEVELS.index(top) + 1):
            ladder.climb()
        found = ladder.estimate(with_rhos=terms == WITH_RHOS)
    found.errors[PRICE] += TAIL_ERROR * tail_for(tol)
    return found


def solve_on_level(fitted: Layout, level: int, terms: int, problem: Problem) -> Matrix:
    """From one grid, with no extrapolation and no estimate of the error."""
    cash = share_cash(problem, _FIXED_TOL)
    if terms == VALUE:
        plan = plan_at(problem, level)
        return sample(problem, grid_at(fitted, level), COARSEST, plan, terms, cash, locating=False).values
    found = at_level(problem, fitted, level, SENSITIVITIES, cash)
    values = found.values
    if terms == WITH_RHOS:
        values = np.vstack([values, rhos_at_level(problem, fitted, level, cash, found).values])
    exercised = with_exercise(problem, values, found)
    exercised[PRICE] = values[PRICE]  # on a coarse grid the decision would make the price jump
    return exercised


def boundary_on_level(fitted: Layout, level: int, problem: Problem) -> Vector:
    """Today's exercise boundary of a call or put, at each point's variance. It is NaN where there is none."""
    grid = grid_at(fitted, level)
    plan = plan_at(problem, level)
    last_step = count_steps(plan) - 1
    (field,) = next(march(problem, grid, COARSEST, plan, wanted=[last_step]))
    return np.interp(problem.variances, grid.variances, exercise_boundary(problem.option, grid.spots, field))
