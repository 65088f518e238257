"""ADI on grids that are not refined to suit each solve, so that its error is smooth in the parameters.

A fit or a regression can follow such an error, where it could not follow the jumps from one level to the next.
"""

from functools import partial

import numpy as np

from fom.fd.adaptive.levels import (
    COARSEST,
    TAIL_ERROR,
    at_level,
    extrapolate,
    grid_at,
    node_steps,
    rhos_at_level,
    steps_at,
    tail_for,
)
from fom.fd.adaptive.richardson import LEVELS, MOST_NODE_STEPS, RUNGS, Ladder
from fom.fd.core.grid import Layout, covering, layout
from fom.fd.core.march import march
from fom.fd.core.time_steps import count_steps
from fom.fd.readout.dividend_sizes import choose_sizes
from fom.fd.readout.free_boundary import exercise_boundary
from fom.fd.readout.sampling import sample
from fom.greeks import SENSITIVITIES, VALUE, WITH_RHOS
from fom.pde.fidelities import Coarse, Fidelities, Fine, Zoom
from fom.pde.problem import Problem, with_neighbours
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix, Vector

_FIXED_TOL = 1e-6  # what a solve with no tolerance fits its domain and its cash dividends to
_COARSEST_LEVEL = 4  # below it the overhead is all that is left to save. It places a boundary to a few thousandths
_LEVEL_OVERHEAD = 80  # the fixed cost of a level, in the units of its cube
_READING_COST = 0.07  # of a lattice of points, on each level


def solve_smoothly(level: int, problem: Problem, terms: int) -> Matrix:
    """Richardson's extrapolation from half the `level` to that level. It leaves the rhos at 0."""
    fitted = layout(problem, COARSEST, tail_for(_FIXED_TOL))
    sizes = choose_sizes(problem, _FIXED_TOL)
    coarse, fine = (at_level(problem, fitted, each, min(terms, SENSITIVITIES), sizes) for each in (level // 2, level))
    values = np.zeros((terms, len(problem.spots)))
    values[: len(fine.values)] = fine.decide(problem, extrapolate(coarse.values, fine.values)).values
    return values


def fidelities(problems: list[Problem], zoom: Zoom | None, tol: float, terms: int) -> Fidelities:
    """All on one layout, which is graded for the first of the `problems` and wide enough for all."""
    tail = tail_for(tol)
    fitted = layout(problems[0], covering(problems, COARSEST, tail), tail, zoom)
    longer = [level for level in LEVELS[RUNGS:] if node_steps(problems[0], level) <= MOST_NODE_STEPS]
    ladders = [LEVELS[: RUNGS + extra] for extra in range(len(longer) + 1)]
    # Extrapolation would magnify the noise of an exercise boundary, and the correction does its work.
    levels = [level for level in ladders[-1] if level >= _COARSEST_LEVEL]
    return Fidelities(
        fine=[Fine(partial(_on_ladder, fitted, len(ladder), tol, terms), _cost(ladder)) for ladder in ladders],
        coarse=[Coarse(partial(_on_level, fitted, level, terms), _cost((level,))) for level in levels],
        exercise_boundary=partial(_boundary_on_level, fitted, _COARSEST_LEVEL),
    )


def _cost(levels: tuple[int, ...]) -> float:
    def work(levels: tuple[int, ...]) -> float:
        return sum(level**3 + _LEVEL_OVERHEAD for level in levels)

    return work(levels) / work(LEVELS[:RUNGS]) + _READING_COST * len(levels)


def _on_ladder(fitted: Layout, rungs: int, tol: float, terms: int, problem: Problem) -> Estimate:
    """As `solve_to_tolerance`, but on so many levels, whatever error that leaves."""
    points = with_neighbours(problem)
    ladder = Ladder(points, fitted, min(terms, SENSITIVITIES), choose_sizes(points, tol))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(rungs):
            ladder.climb()
        found = ladder.estimate(with_rhos=terms == WITH_RHOS)
    found.errors[PRICE] += TAIL_ERROR * tail_for(tol)
    return found


def _on_level(fitted: Layout, level: int, terms: int, problem: Problem) -> Matrix:
    """From one grid, with no extrapolation and no estimate of the error."""
    sizes = choose_sizes(problem, _FIXED_TOL)
    if terms == VALUE:
        steps = steps_at(problem, level)
        return sample(problem, grid_at(fitted, level), COARSEST, steps, terms, sizes, locating=False).values
    found = at_level(problem, fitted, level, SENSITIVITIES, sizes)
    values = found.values
    if terms == WITH_RHOS:
        values = np.vstack([values, rhos_at_level(problem, fitted, level, sizes, found).values])
    decided = found.decide(problem, values).values
    decided[PRICE] = values[PRICE]  # on a coarse grid the decision would make the price jump
    return decided


def _boundary_on_level(fitted: Layout, level: int, problem: Problem) -> Vector:
    grid = grid_at(fitted, level)
    steps = steps_at(problem, level)
    last_step = count_steps(steps) - 1
    (field,) = next(march(problem, grid, COARSEST, steps, wanted=[last_step]))
    return np.interp(problem.variances, grid.variances, exercise_boundary(problem.option, grid.spots, field))
