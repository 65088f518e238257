"""Reading prices and their derivatives off a march."""

from itertools import chain

import numpy as np

from fom.fd.grid import Grid
from fom.fd.march import Stretch, march, times_of
from fom.fd.settings import FiniteDifferences
from fom.greeks import VALUE
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import contract, lagrange

_WIDTH = 6  # nodes in each direction: gamma then keeps the grid's order, also one-sided beside a barrier


def read(field: Matrix, grid: Grid, spots: Vector, variances: Vector, terms: int) -> Matrix:
    """The value, or the sensitivities without the one in time."""
    if grid.corner is not None:
        return _read_from_one_side(field, grid, grid.corner, spots, variances, terms)
    order = 0 if terms == VALUE else 2
    found = contract(
        field, *lagrange(grid.variances, variances, _WIDTH, order), *lagrange(grid.spots, spots, _WIDTH, order)
    )
    if order:
        found[[1, 2, 4]] *= spots, spots**2, spots
    return found


def _read_from_one_side(field: Matrix, grid: Grid, corner: int, spots: Vector, variances: Vector, terms: int) -> Matrix:
    below, above = (
        read(field[:, side].copy(), Grid(grid.spots[side], grid.variances), spots, variances, terms)
        for side in (slice(None, corner + 1), slice(corner, None))
    )
    return np.where(spots < grid.spots[corner], below, above)


def sample(problem: Problem, grid: Grid, settings: FiniteDifferences, plan: list[Stretch], terms: int) -> Matrix:
    """The solution at the problem's points. Maturities between two steps are interpolated."""
    times = times_of(plan)
    times += problem.option.maturity - times[-1]  # instants are left out, or lengthened
    times[-1] = problem.option.maturity  # over very short steps, even its rounding would shift the weights
    skipped = len(times) - len(plan[-1].steps)
    first, weights = lagrange(np.sqrt(times[skipped:]), np.sqrt(problem.maturities), 4, 1)
    first += skipped
    weights[:, 1] /= 2 * np.sqrt(problem.maturities)[:, None]
    width = weights.shape[2]
    wanted = set(chain.from_iterable(range(start, start + width) for start in np.unique(first)))
    if terms == VALUE and problem.maturities.min() == problem.option.maturity:
        wanted = {len(times) - 1}
    out = np.zeros((terms, len(first)))
    for step, field in enumerate(march(problem, grid, settings, plan)):
        if step in wanted:
            rows = np.nonzero((first <= step) & (step < first + width))[0]
            found = read(field, grid, problem.spots[rows], problem.variances[rows], terms)
            out[: len(found), rows] += weights[rows, 0, step - first[rows]] * found
            if terms != VALUE:
                out[-1, rows] += weights[rows, 1, step - first[rows]] * found[0]
    return out
