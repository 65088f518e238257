"""ADI driven to a tolerance: extrapolation over a ladder of grids, and an estimate of what it leaves."""

from dataclasses import replace

import numpy as np

from fom.batch import Batch, flatten
from fom.contracts import American, Option
from fom.fd.grid import SPOT_CELLS, Layout, layout
from fom.fd.march import stretches
from fom.fd.sampling import sample
from fom.fd.settings import FiniteDifferences
from fom.greeks import SENSITIVITIES, VALUE, WITH_RHOS
from fom.market import Market
from fom.model import Heston
from fom.pde.problem import Problem, with_neighbours
from fom.pde.sharing import price_by_pde
from fom.result import Estimate
from fom.support.arrays import Matrix, Vector

# Level m has m times the cells and steps of this grid. Each level is twice the one two places before it.
COARSEST = FiniteDifferences(spot_cells=SPOT_CELLS, variance_cells=6, steps=6, graded_steps=True)
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
MOST_NODE_STEPS = 4e8
_DEGENERATE_CAUTION = 5.0  # at rho = ±1 the order falls to about 0.3, and the truth was up to 4.4 plain estimates away


def at_level(problem: Problem, fitted: Layout, level: int, terms: int = VALUE) -> Matrix:
    grid = fitted.grid(level * COARSEST.spot_cells, level * COARSEST.variance_cells)
    return sample(problem, grid, COARSEST, stretches(problem, COARSEST, level), terms)


def extrapolate(coarse: Matrix, fine: Matrix) -> Matrix:
    """Richardson's step for a second-order method and half the cell size."""
    return fine + (fine - coarse) / 3


def extrapolated(problem: Problem, fitted: Layout, level: int, terms: int = VALUE) -> Matrix:
    return _or_exercise(problem, extrapolate(*(at_level(problem, fitted, m, terms) for m in (level // 2, level))))


def _cautions(problem: Problem) -> tuple[float, float]:
    """The error over the change from the last extrapolation, and over that from the one before. Set on random draws.

    The lower the order that extrapolation leaves, the more of the error lies beyond the last change.
    """
    option = problem.option
    moves_a_jump = option.payoff.pays_cash and problem.market.cash_dividends
    if option.exercise == American() or moves_a_jump:  # a free boundary or a jump between nodes leaves an erratic rest
        return 3.0, 2.5
    if not Batch(option, problem.model, problem.market).is_vanilla:  # a barrier's corner or a date: below third order
        return 2.0, 1.0
    return 1.0, 0.5


def estimate_error(problem: Problem, prices: list[Vector]) -> Vector:
    """From the prices at the points and their neighbours on five or more levels."""
    oldest, older, newest = (extrapolate(prices[i - 2], prices[i]) for i in (-3, -2, -1))
    near, far = _cautions(problem)
    change = np.maximum(near * np.abs(newest - older), far * np.abs(newest - oldest))
    return change.reshape(3, -1).max(axis=0) * (1 + _DEGENERATE_CAUTION * problem.degeneracy())


def solve_to_tolerance(problem: Problem, tol: float, terms: int) -> Estimate:
    points, size = with_neighbours(problem), len(problem.spots)
    tail = 0.1 * max(tol, 1e-9)
    fitted = layout(problem, COARSEST, tail)
    work = COARSEST.spot_cells * COARSEST.variance_cells * sum(len(s.steps) for s in stretches(problem, COARSEST))
    results: list[Matrix] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for level in LEVELS:
            if len(results) >= 5 and work * level**3 > MOST_NODE_STEPS:
                break
            results.append(at_level(points, fitted, level, min(terms, SENSITIVITIES)))
            if len(results) >= 5:
                error = estimate_error(problem, [result[0] for result in results]) + 0.01 * tail
                # Second derivatives need a finer grid than a price that is merely within a loose tolerance.
                if error.max() <= tol and (terms == VALUE or level >= 12):
                    break
    last = LEVELS[len(results) - 1]

    def at_rates(market: Market) -> Vector:
        return extrapolated(replace(problem, market=market), fitted, min(last, 16))[0]

    found = _or_exercise(problem, extrapolate(results[-3], results[-1])[:, :size])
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


def price_on_level(option: Option, model: Heston, market: Market, level: int, greeks: bool = False) -> Matrix:
    """A row of prices, and with `greeks` of deltas and gammas, from the same two grids for all parameters.

    That gives no error estimate, but an error that is smooth in the parameters, which fitting needs.
    """

    def solve(problem: Problem, tol: float, terms: int) -> Estimate:
        values = extrapolated(problem, layout(problem, COARSEST, 1e-7), level, min(terms, SENSITIVITIES))
        values = np.pad(values, ((0, terms - len(values)), (0, 0)))
        return Estimate(values, np.zeros_like(values))

    batch, shape = flatten(option, model, market)
    return price_by_pde(solve, batch, 0.0, greeks).values[: 3 if greeks else 1].reshape(-1, *shape)


def _or_exercise(problem: Problem, values: Matrix) -> Matrix:
    """Exercise today, which is taken at the points themselves because the grid would blur its kink."""
    payoff = problem.option.payoff
    if not problem.option.can_exercise_now:
        return values
    now = np.zeros_like(values)
    now[0] = payoff(problem.spots)
    now[1:2] = payoff.slope(problem.spots) * problem.spots
    return np.where((values[0] <= now[0]) & (now[0] > 0), now, values)
