"""The full solves that a family's models learn from, and what they cost.

A fine one meets the tolerance and knows its error. A coarse one is several times cheaper, and since all of a family's
share one grid, its error is a smooth function of the parameters that a few fine ones can correct.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fom.fd.adaptive import fixed
from fom.fd.adaptive.richardson import LEVELS, RUNGS
from fom.fd.core.grid import Zoom
from fom.pde.problem import Problem
from fom.result import Estimate
from fom.support.arrays import Matrix

_LEVEL_OVERHEAD = 80  # the fixed cost of an ADI level, in the units of its cube
_READING_COST = 0.07  # of a lattice, on each level
_COARSEST_LEVEL = 4  # below it the overhead is all that is left to save
_FEM_COST = 3.0  # a whole lattice to a share of the tolerance, over one point to all of it
_FEM_SHARE = 0.5
_FEM_FIRST_COST = 0.45  # of one solve at the degree with which a price begins
_FEM_GROWTH = 1.5  # of the cost, with each degree
_FEM_DEGREES = 5  # that are tried
_FEM_TIME_SHARE = 0.1  # of a price's tolerance in time: that error is erratic, so no correction would remove it


class Coarse(NamedTuple):
    solve: Callable[[Problem], Matrix]
    cost: float


class Fine(NamedTuple):
    solve: Callable[[Problem], Estimate]
    cost: float


class Solvers(NamedTuple):
    """Each list begins with the one in use, and the later ones are finer."""

    fine: list[Fine]
    coarse: list[Coarse]


def solvers_for(method: str, problems: list[Problem], zoom: Zoom | None, tol: float, terms: int) -> Solvers:
    """For any equation like `problems`, of which the first is typical."""
    if method == "fem":
        from fom.fem.tensor.refinement import solve_to_tolerance

        # Its true error is far below its estimate, so meshes that follow the parameters add no noise that matters.
        fine = Fine(partial(solve_to_tolerance, tol=_FEM_SHARE * tol, terms=terms), _FEM_COST)
        return Solvers([fine], list(_coarse_elements(problems[0], tol, terms)))
    fitted = fixed.shared_layout(problems, tol, zoom)
    tops = fixed.affordable_levels(problems[0])
    ladders = [LEVELS[: LEVELS.index(top) + 1] for top in tops]
    # Extrapolation would magnify the noise of an exercise boundary, and the correction does its work.
    levels = [level for level in ladders[-1] if level >= _COARSEST_LEVEL]
    return Solvers(
        fine=[
            Fine(partial(fixed.solve_on_ladder, fitted, ladder[-1], tol, terms), _cost(ladder)) for ladder in ladders
        ],
        coarse=[Coarse(partial(fixed.solve_on_level, fitted, level, terms), _cost((level,))) for level in levels],
    )


def _cost(levels: tuple[int, ...]) -> float:
    def work(levels: tuple[int, ...]) -> float:
        return sum(level**3 + _LEVEL_OVERHEAD for level in levels)

    return work(levels) / work(LEVELS[:RUNGS]) + _READING_COST * len(levels)


def _coarse_elements(typical: Problem, tol: float, terms: int) -> Iterator[Coarse]:
    from fom.fem.tensor.mesh import fitted_space
    from fom.fem.tensor.refinement import first_try
    from fom.fem.tensor.solution import on_space
    from fom.fem.tensor.space import TensorSpace

    first, in_time = first_try(tol, terms)

    @cache
    def space(degree: int) -> TensorSpace:
        return fitted_space(typical, degree)

    def solve(degree: int, problem: Problem) -> Matrix:
        with np.errstate(over="ignore", invalid="ignore"):
            return on_space(problem, space(degree), _FEM_TIME_SHARE * in_time, terms).values

    for extra in range(_FEM_DEGREES):
        yield Coarse(partial(solve, first + extra), _FEM_FIRST_COST * _FEM_GROWTH**extra)
