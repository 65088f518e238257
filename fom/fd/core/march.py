"""Marching from maturity back to today."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np

from fom.contracts import American
from fom.curve import accrued
from fom.fd.core import conditions
from fom.fd.core.events import Events
from fom.fd.core.grid import Grid
from fom.fd.core.kernels import DRIFT, LEFT, POINTWISE
from fom.fd.core.operator import SplitOperator
from fom.fd.core.settings import FiniteDifferences, weights_of
from fom.fd.core.time_loop import Fields, Steps, advance
from fom.fd.core.time_steps import Stretch, count_steps
from fom.market import Rates
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector
from fom.support.lanes import aligned_zeros

NO_SHIFT = Rates(0.0, 0.0)
_NO_INFLOW = np.zeros(0)


def march(
    problem: Problem,
    grid: Grid,
    settings: FiniteDifferences,
    plan: list[Stretch],
    wanted: Sequence[int] | None = None,
    cash_scales: Sequence[float] = (1.0,),
    shift: Rates = NO_SHIFT,
) -> Iterator[Matrix]:
    """The solutions, of shape (cash scales, variances, spots), after each step. Each overwrites the last.

    `wanted` picks some of the steps, by their numbers in rising order.
    There is a solution for each of `cash_scales`, by which all the cash dividends are multiplied.
    `shift` is added to the rates. It changes no choice of the scheme, so that the solution is smooth in it.
    """
    operator = SplitOperator(problem, grid, settings)
    weights = weights_of(settings)
    fields = _at_maturity(problem, grid, settings, operator, len(cash_scales))
    prices = fields.prices[operator.inside]
    held = conditions.held_values(problem.option, grid.spots[operator.held])
    prices[:, :, operator.held] = held
    events = Events(problem.option, grid.spots, settings.averaging, np.array(cash_scales))
    if wanted is None:
        wanted = range(count_steps(plan))

    first = 0  # the number of the stretch's first step
    for stretch in plan:
        for period in stretch.periods:
            if period.jumps:
                events.act(period, prices)
                if len(held):
                    prices[:, :, operator.held] = held
                fields.multipliers[:] = 0.0
        own = stretch.periods[-1].rates
        operator.use(Rates(own.rate + shift.rate, own.dividend + shift.dividend), rising=own.drift > 0)
        steps = _with_halves(stretch)
        if settings.far_slope is not None:
            steps = _with_far_slope(problem, grid, settings.far_slope, operator, fields, stretch.start, steps)

        end = first + len(stretch.steps)
        taken = 0
        for step in wanted[bisect_left(wanted, first) : bisect_left(wanted, end)]:
            whole_steps = step + 1 - first
            stop = whole_steps + min(whole_steps, stretch.damped)  # a damped step counts twice
            advance(operator, fields, steps.cut(taken, stop), settings.scheme, weights)
            taken = stop
            yield prices
        if taken < len(steps.sizes):
            rest = steps.cut(taken, len(steps.sizes)) if taken > 0 else steps
            advance(operator, fields, rest, settings.scheme, weights)
        first = end


def _at_maturity(
    problem: Problem, grid: Grid, settings: FiniteDifferences, operator: SplitOperator, count: int
) -> Fields:
    option = problem.option
    prices = aligned_zeros(count, *operator.shape)
    inside = prices[operator.inside]
    inside[:] = conditions.terminal_values(option, grid.spots, settings.averaging)
    if settings.far_variance == "spot":
        inside[:, -1] = grid.spots
    floor = np.zeros(0)
    multipliers = np.zeros((count, 0, 0))
    if isinstance(option.exercise, American):
        multipliers = aligned_zeros(count, *operator.shape)
        floor = aligned_zeros(operator.shape[1] - 2 * LEFT)
        floor[: len(grid.spots)] = conditions.exercise_values(option, grid.spots)
    inflow = np.zeros((0, 0) if settings.far_slope is None else operator.shape)
    return Fields(prices, multipliers, floor, inflow)


def _with_halves(stretch: Stretch) -> Steps:
    """Each damped step becomes two of half its size."""
    if not stretch.damped:
        return Steps(stretch.steps, 0, _NO_INFLOW)
    halves = np.repeat(0.5 * stretch.steps[: stretch.damped], 2)
    sizes = np.concatenate([halves, stretch.steps[stretch.damped :]])
    return Steps(sizes, len(halves), _NO_INFLOW)


def _with_far_slope(
    problem: Problem, grid: Grid, slope: float, operator: SplitOperator, fields: Fields, start: float, steps: Steps
) -> Steps:
    """Make a source of what the given slope at the highest spot adds to the equation there."""
    top = grid.spots[-1]
    cell = grid.spots[-1] - grid.spots[-2]
    in_spot, in_variance = operator.tables
    source: Vector = in_variance[POINTWISE] * top**2 / cell + in_variance[DRIFT] * top
    fields.inflow[operator.inside][:, -1] = slope * in_spot[POINTWISE, -1] * source
    maturity = problem.option.maturity
    middles = maturity - (start + np.cumsum(steps.sizes) - 0.5 * steps.sizes)
    dividend = problem.market.dividend
    return steps._replace(inflows=steps.sizes * np.exp(accrued(dividend, middles) - accrued(dividend, maturity)))
