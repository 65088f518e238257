"""A problem's points, read off one march: between its steps, and between the sizes of cash dividend that it solves."""

import math
from typing import NamedTuple

import numpy as np

from fom.fd.exercise_edge import floor_of
from fom.fd.grid import Grid
from fom.fd.march import NO_SHIFT, march
from fom.fd.plan import Stretch, times_of
from fom.fd.reading import read
from fom.fd.settings import FiniteDifferences
from fom.greeks import BY_MATURITY, LEVEL, VALUE
from fom.market import Rates
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import lagrange

_STEPS_READ = 4  # around a maturity
_CASH_NODES = 3, 6  # fewer give no estimate of the error, and where more would be needed a kink is to blame
_CASH_SHARE = 0.1  # of the tolerance, that the interpolation between them aims at
_CASH_TERM = 0.1  # about the size of a price's Chebyshev terms, with dividends and prices in deviations of the spot


class Cash(NamedTuple):
    """In units of the strike, rows differ only in the size of their cash dividends, and the price is smooth in that."""

    scales: Vector  # those that are solved
    weights: Matrix  # (points, scales)
    error_weights: Matrix  # the same for the last term of the interpolation; 0 for a point that is solved itself


def share_cash(problem: Problem, tol: float) -> Cash:
    """The points' own scales if they are few, and otherwise as many Chebyshev nodes as `tol` seems to need."""
    wanted = np.ones(len(problem.spots)) if problem.cash_scales is None else problem.cash_scales
    own = np.unique(wanted)
    middle, half = 0.5 * (own[-1] + own[0]), 0.5 * (own[-1] - own[0])
    _, deviation = problem.smoothing()
    spread = half * sum(period.dividend for period in problem.periods) / deviation
    count, most = _CASH_NODES
    while count < most and _CASH_TERM * deviation * spread ** (count - 1) > _CASH_SHARE * tol:
        count += 1
    if len(own) <= count:
        weights = (wanted[:, None] == own) * 1.0
        return Cash(own, weights, np.zeros_like(weights))

    scales = middle - half * np.cos(np.linspace(0, math.pi, count))
    scales[[0, -1]] = own[[0, -1]]
    weights = lagrange(scales, wanted, count, 0)[1][:, 0]
    last_term = (-1.0) ** np.arange(count) / (count - 1)
    last_term[[0, -1]] *= 0.5
    is_solved = np.isin(wanted, scales)
    return Cash(scales, weights, np.outer(~is_solved, last_term))


class Sample(NamedTuple):
    values: Matrix  # (VALUE or SENSITIVITIES, points)
    sharing_errors: Matrix  # of the interpolation between the cash dividends
    clearance: Vector  # as a `Reading`'s; the nearest to 0 of all that went into the point, and 0 if they disagree
    edge: Vector


def sample(
    problem: Problem,
    grid: Grid,
    settings: FiniteDifferences,
    plan: list[Stretch],
    terms: int,
    cash: Cash,
    shift: Rates = NO_SHIFT,
) -> Sample:
    """The solution at the problem's points, with `shift` added to the rates."""
    first, in_time = _time_weights(problem, plan)
    width = in_time.shape[2]
    counts = in_time[:, 0] != 0  # towards the price, and not only its time decay
    steps = first[:, None] + np.arange(width)
    wanted = np.unique(steps[counts] if terms == VALUE else steps).tolist()
    floor = floor_of(problem.option, grid.spots)

    size = len(first)
    values = np.zeros((len(cash.scales), terms, size))
    lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
    edge = np.full(size, np.nan)
    for step, fields in zip(wanted, march(problem, grid, settings, plan, wanted, cash.scales.tolist(), shift)):
        points = np.flatnonzero((first <= step) & (step < first + width))
        place = step - first[points]
        weight, slope = in_time[points, :, place].T
        spots, variances = problem.spots[points], problem.variances[points]
        for field, own, in_cash in zip(fields, values, cash.weights[points].T):
            found = read(field, grid, spots, variances, terms if weight.any() else VALUE, floor)
            own[: len(found.values), points] += weight * found.values
            if terms != VALUE:
                own[BY_MATURITY, points] += slope * found.values[LEVEL]
            if floor is not None:
                share = weight * in_cash
                counted = points[share != 0]
                lowest[counted] = np.minimum(lowest[counted], found.clearance[share != 0])
                highest[counted] = np.maximum(highest[counted], found.clearance[share != 0])
                edge[counted] = np.where(np.isnan(found.edge), edge[points], found.edge)[share != 0]

    return Sample(
        values=np.einsum("ktp,pk->tp", values, cash.weights),
        sharing_errors=np.abs(np.einsum("ktp,pk->tp", values, cash.error_weights)),
        clearance=np.where(lowest > 0, lowest, np.minimum(highest, 0.0)),
        edge=edge,
    )


def _time_weights(problem: Problem, plan: list[Stretch]) -> tuple[Vector, Matrix]:
    """For each point the first of the steps around its maturity, and their weights for the value and the slope."""
    times = times_of(plan)
    times += problem.option.maturity - times[-1]  # instants are left out, or lengthened
    times[-1] = problem.option.maturity  # over very short steps, even its rounding would shift the weights
    skipped = len(times) - len(plan[-1].steps)
    # The price is smoother in the root of the time.
    first, weights = lagrange(np.sqrt(times[skipped:]), np.sqrt(problem.maturities), _STEPS_READ, 1)
    weights[:, 1] /= 2 * np.sqrt(problem.maturities)[:, None]
    return first + skipped, weights
