"""The grids and steps that `price` solves on. Level m has m times the cells and steps of the coarsest."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from fom.contracts import American, Call
from fom.fd.core.grid import SPOT_CELLS, Grid, Layout
from fom.fd.core.settings import FiniteDifferences
from fom.fd.core.time_steps import Stretch, count_steps, stretches
from fom.fd.readout.dividend_sizes import DividendSizes
from fom.fd.readout.sampling import Sample, sample
from fom.greeks import SENSITIVITIES
from fom.market import Rates
from fom.pde.problem import Problem
from fom.result import Estimate
from fom.support.arrays import Matrix

COARSEST = FiniteDifferences(spot_cells=SPOT_CELLS, variance_cells=6, steps=6, graded_steps=True)
# Between a barrier's dates, even steps halve the error and share their factors.
_EVEN = replace(COARSEST, graded_steps=False)
_TAIL_SHARE = 0.1  # of the tolerance, for the chance of leaving the domain
_LEAST_TAIL = 1e-10  # a wider domain would cost cells, for less than any grid can reach
TAIL_ERROR = 0.01  # of that chance: a path that leaves meets a condition that is nearly right
# On one grid the price is so smooth in the rates that one side and a tiny bump do, well above its rounding.
_RATE_BUMP = 1e-6


def tail_for(tol: float) -> float:
    """The chance of leaving the domain."""
    return max(_TAIL_SHARE * tol, _LEAST_TAIL)


def node_steps(problem: Problem, level: int) -> int:
    """The work of one level, for one field."""
    steps = count_steps(steps_at(problem, 1))
    return COARSEST.spot_cells * COARSEST.variance_cells * steps * level**3


def at_level(problem: Problem, fitted: Layout, level: int, terms: int, sizes: DividendSizes) -> Sample:
    return sample(problem, grid_at(fitted, level), COARSEST, steps_at(problem, level), terms, sizes)


@lru_cache(maxsize=32)  # scenarios and rhos solve on the same few again and again
def grid_at(fitted: Layout, level: int) -> Grid:
    return fitted.grid(level * COARSEST.spot_cells, level * COARSEST.variance_cells)


def rhos_at_level(problem: Problem, fitted: Layout, level: int, sizes: DividendSizes, plain: Sample) -> Estimate:
    """By the rate and by the dividend yield, with the errors of sharing the cash dividends.

    `plain` holds that level's `SENSITIVITIES`. Where the price has a kink in the dividends, the rhos jump.
    """
    # Each bump makes early exercise less attractive, so none steps across its onset.
    bump = _RATE_BUMP if isinstance(problem.option.payoff, Call) else -_RATE_BUMP
    bumps = {Rates(bump, 0.0): bump, Rates(0.0, -bump): -bump}
    inputs = problem, grid_at(fitted, level), COARSEST, steps_at(problem, level), SENSITIVITIES, sizes
    bumped = (sample(*inputs, shift, unshifted=plain) for shift in bumps)
    slopes = [(each.continuing - plain.continuing) / size for each, size in zip(bumped, bumps.values())]
    return sizes.interpolate(np.stack(slopes, axis=1))


def steps_at(problem: Problem, level: int) -> list[Stretch]:
    is_american = isinstance(problem.option.exercise, American)
    is_cut_often = not is_american and any(period.watched for period in problem.periods)
    return stretches(problem, _EVEN if is_cut_often else COARSEST, level, settling=is_american)


def extrapolate(coarse: Matrix, fine: Matrix) -> Matrix:
    """Richardson's step for a second-order method and half the cell size."""
    return fine + (fine - coarse) / 3
