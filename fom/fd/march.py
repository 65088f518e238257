"""Marching from maturity back to today."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fom.arrays import Matrix, Vector
from fom.contracts import American
from fom.fd import conditions, kernels
from fom.fd.grid import Grid
from fom.fd.operator import INSIDE, SplitOperator
from fom.fd.schemes import SCHEMES, douglas, theta_method
from fom.fd.settings import FiniteDifferences
from fom.pde import Problem


class Stretch(NamedTuple):
    """The steps between two dates, at each of which the solution may jump."""

    start: float
    end: float
    steps: Vector
    damped: int


def stretches(problem: Problem, settings: FiniteDifferences, refinement: int = 1) -> list[Stretch]:
    """`settings.steps` shared out between the dates, and then each multiplied by `refinement`."""
    maturity = problem.option.maturity
    dates = [time for time, _ in problem.market.cash_dividends] + list(getattr(problem.option.exercise, "times", ()))
    inner = sorted({round(1 - time / maturity, 10) for time in dates} - {0.0, 1.0})
    graded = isinstance(problem.option.exercise, American) if settings.graded_steps is None else settings.graded_steps
    found = []
    for start, end in pairwise([0.0, *(x for x in inner if 0 < x < 1), 1.0]):
        # The last stretch gets more, as nothing after it smooths the kink that it starts from.
        size = refinement * math.ceil(settings.steps * max(end - start, 0.25 * (end == 1)) - 1e-9)
        steps = (2 * np.arange(size) + 1) / size**2 if graded else np.full(size, 1 / size)
        damped = settings.damping if start == 0 or end == 1 else 0
        found.append(Stretch(start * maturity, end * maturity, steps * (end - start) * maturity, damped))
    return found


def times_of(plan: list[Stretch]) -> Vector:
    return np.concatenate([stretch.start + np.cumsum(stretch.steps) for stretch in plan])


def march(problem: Problem, grid: Grid, settings: FiniteDifferences, plan: list[Stretch]) -> Iterator[Matrix]:
    """The solution, of shape (variances, spots), after each step. Each overwrites the last."""
    option, spots = problem.option, grid.spots
    split, scheme, theta = SplitOperator(problem, grid, settings), SCHEMES[settings.scheme], settings.implicitness
    u, pushed, multiplier, forcing = (np.zeros(split.shape) for _ in range(4))
    field, american = u[INSIDE], isinstance(option.exercise, American)
    payoff = conditions.exercise_values(option, spots)
    field[:] = conditions.terminal_values(option, spots, settings.averaging)
    if settings.far_variance == "spot":
        field[-1] = spots
    on_barrier = split.spot[-1] == 0
    if option.barrier is not None:
        field[:, on_barrier] = np.maximum(option.barrier.rebate, payoff[on_barrier] * american)
    held = field[:, on_barrier].copy()
    inflow = _far_slope_source(problem, split, grid, settings)
    pending = conditions.events(problem, spots, settings.averaging)[::-1]

    def jump(tau: float) -> None:
        while pending and pending[-1][0] <= tau + 1e-9 * option.maturity:
            pending.pop()[1](field)
            if american:
                np.maximum(field, payoff, out=field)
                multiplier[:] = forcing[:] = 0.0
            field[:, on_barrier] = held

    def advance(tau: float, dt: float, damped: bool) -> None:
        euler = split.apply(u, dt, dt, np.multiply(forcing, dt, out=pushed) if american else pushed)
        if inflow is not None:
            euler[2:-2, -3] += dt * math.exp(-problem.market.dividend * (tau + 0.5 * dt)) * inflow
        if damped:
            (theta_method if scheme.needs_lu else douglas)(split, u, euler, dt, 1.0)
        else:
            scheme.step(split, u, euler, dt, theta)
        if american:
            kernels.split_exercise(u, multiplier, forcing, payoff, dt)

    jump(0.0)
    for stretch in plan:
        tau = stretch.start
        for n, dt in enumerate(stretch.steps.tolist(), start=1):
            if n <= stretch.damped:
                advance(tau, 0.5 * dt, True)
                advance(tau + 0.5 * dt, 0.5 * dt, True)
            else:
                advance(tau, dt, False)
            tau += dt
            if n == len(stretch.steps) and stretch is not plan[-1]:
                jump(stretch.end)
            yield field


def _far_slope_source(problem: Problem, split: SplitOperator, grid: Grid, settings: FiniteDifferences) -> Vector | None:
    """What the given slope at the highest spot adds to the equation there, at maturity."""
    if settings.far_slope is None:
        return None
    top, cell = grid.spots[-1], grid.spots[-1] - grid.spots[-2]
    levels, drifts = split.variance[:, 5], split.variance[:, 6]
    return settings.far_slope * split.spot[-1, -1] * (levels * top**2 / cell + drifts * problem.drift * top)
