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
from fom.greeks import BY_MATURITY, BY_VARIANCE, BY_VARIANCE_TWICE, CURVATURE, LEVEL, SLOPE, SLOPE_BY_VARIANCE, VALUE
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
    waiting: Vector  # as a `Reading`'s
    clearance: Vector  # the nearest to 0 of all the readings that went into the point, and 0 if they disagree
    edge: Vector


def sample(
    problem: Problem,
    grid: Grid,
    settings: FiniteDifferences,
    plan: list[Stretch],
    terms: int,
    cash: Cash,
    shift: Rates = NO_SHIFT,
    locating: bool = True,
) -> Sample:
    """The solution at the problem's points, with `shift` added to the rates.

    Without `locating` it does not look for the exercise boundary, which a bare price can do without.
    """
    floor = floor_of(problem.option, grid.spots) if locating else None
    size = len(problem.spots)
    values = np.zeros((len(cash.scales), terms, size))
    waiting = np.zeros(size)
    lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
    edge = np.full(size, np.nan)

    shares = _time_shares(problem, plan)
    marching = march(problem, grid, settings, plan, list(shares), cash.scales.tolist(), shift)
    for (points, in_time), fields in zip(shares.values(), marching):
        spots, variances = problem.spots[points], problem.variances[points]
        for field, own, in_cash in zip(fields, values, cash.weights[points].T):
            found = read(field, grid, spots, variances, terms, floor)
            own[: len(found.values), points] += in_time * found.values
            waiting[points] += in_time * in_cash * found.waiting
            if floor is not None:
                counts = in_cash != 0
                counted = points[counts]
                lowest[counted] = np.minimum(lowest[counted], found.clearance[counts])
                highest[counted] = np.maximum(highest[counted], found.clearance[counts])
                has_edge = counts & ~np.isnan(found.edge)
                edge[points[has_edge]] = found.edge[has_edge]
    if terms != VALUE:
        for own in values:
            own[BY_MATURITY] = _by_maturity(problem, own)

    return Sample(
        values=np.einsum("ktp,pk->tp", values, cash.weights),
        sharing_errors=np.abs(np.einsum("ktp,pk->tp", values, cash.error_weights)),
        waiting=waiting,
        clearance=np.where(lowest > 0, lowest, np.minimum(highest, 0.0)),
        edge=edge,
    )


def _by_maturity(problem: Problem, rows: Matrix) -> Vector:
    """From the equation itself. A difference over the last steps would ring beside an exercise boundary."""
    model = problem.model
    today = problem.periods[0].rates
    v = problem.variances
    diffusion = 0.5 * rows[CURVATURE] + model.rho * model.sigma * rows[SLOPE_BY_VARIANCE]
    diffusion += 0.5 * model.sigma**2 * rows[BY_VARIANCE_TWICE]
    convection = today.drift * rows[SLOPE] + model.kappa * (model.theta - v) * rows[BY_VARIANCE]
    return v * diffusion + convection - today.rate * rows[LEVEL]


def _time_shares(problem: Problem, plan: list[Stretch]) -> dict[int, tuple[Vector, Vector]]:
    """For each step that is read, in their order: the points that take a share of it, and those shares."""
    size = len(problem.spots)
    count = sum(len(stretch.steps) for stretch in plan)
    if problem.maturities.min() == problem.option.maturity:
        return {count - 1: (np.arange(size), np.ones(size))}
    times = times_of(plan)
    times[-1] = problem.option.maturity  # not its rounding
    # The price is smoother in the root of the time.
    first, weights = lagrange(np.sqrt(times), np.sqrt(problem.maturities), _STEPS_READ, 0)
    weights = weights[:, 0]
    steps = first[:, None] + np.arange(weights.shape[1])
    shares = {}
    for step in np.unique(steps[weights != 0]).tolist():
        points, places = np.nonzero((steps == step) & (weights != 0))
        shares[step] = points, weights[points, places]
    return shares
