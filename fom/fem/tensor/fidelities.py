"""Tensor elements for multi-fidelity reduction: coarse solves on one mesh, and fine ones to a tolerance."""

from functools import cache, partial

import numpy as np

from fom.fem.tensor.mesh import fitted_space
from fom.fem.tensor.refinement import first_try, solve_to_tolerance
from fom.fem.tensor.solution import on_space
from fom.fem.tensor.space import TensorSpace
from fom.pde.fidelities import Coarse, Fidelities, Fine, Zoom
from fom.pde.problem import Problem
from fom.support.arrays import Matrix

_FINE_SHARE = 0.5  # of the tolerance
_FINE_COST = 3.0  # a whole lattice to that share, over one point to all of it
_FIRST_COST = 0.45  # of one solve at the degree with which a price begins
_COST_GROWTH = 1.5  # with each degree
_DEGREES = 5  # that are offered
_TIME_SHARE = 0.1  # of a price's tolerance in time: that error is erratic, so no correction would remove it


def fidelities(problems: list[Problem], zoom: Zoom | None, tol: float, terms: int) -> Fidelities:
    """The coarse meshes are fitted to the first of the `problems`. With no early exercise, there is never a `zoom`."""
    first, in_time = first_try(tol, terms)

    @cache
    def space(degree: int) -> TensorSpace:
        return fitted_space(problems[0], degree)

    def solve(degree: int, problem: Problem) -> Matrix:
        with np.errstate(over="ignore", invalid="ignore"):
            return on_space(problem, space(degree), _TIME_SHARE * in_time, terms).values

    return Fidelities(
        # Its true error is far below its estimate, so meshes that follow the parameters add no noise that matters.
        fine=[Fine(partial(solve_to_tolerance, tol=_FINE_SHARE * tol, terms=terms), _FINE_COST)],
        coarse=[Coarse(partial(solve, first + extra), _FIRST_COST * _COST_GROWTH**extra) for extra in range(_DEGREES)],
    )
