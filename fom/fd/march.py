"""Marching from maturity back to today."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fom.contracts import American
from fom.fd import conditions, kernels
from fom.fd.grid import Grid
from fom.fd.operator import INSIDE, SplitOperator
from fom.fd.schemes import SCHEMES, douglas, theta_method
from fom.fd.settings import FiniteDifferences
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector

# Two dates this close, as a fraction of the maturity, get no step between them, though their events keep their
# order. Today's stretch is never shorter: time decay is a difference over its steps, and would be mostly rounding.
_INSTANT = 1e-10
# Today's stretch gets at least this share of the steps, as nothing after it smooths the kink that it starts from.
_LEAST_LAST_SHARE = 0.25
_NEARLY_ALL = 0.9  # a stretch that covers this much of the way from its start to today is damped as today's is


class Stretch(NamedTuple):
    """The steps from one date back to the one before it."""

    dates: list[float]  # whose events come before the first step, the latest first
    start: float  # as a time to maturity
    steps: Vector
    damped: int


def stretches(problem: Problem, settings: FiniteDifferences, refinement: int = 1) -> list[Stretch]:
    """`settings.steps` shared out between the dates, and then each multiplied by `refinement`."""
    maturity = problem.option.maturity
    graded = isinstance(problem.option.exercise, American) if settings.graded_steps is None else settings.graded_steps
    found: list[Stretch] = []
    dates: list[float] = []
    for late, early in pairwise(problem.dates[::-1]):
        dates.append(late)
        if late - early <= _INSTANT * maturity and early > 0:
            continue
        length = max(late - early, _INSTANT * maturity)
        towards_today = (late - early) / late
        share = max(length / maturity, _LEAST_LAST_SHARE * towards_today)
        size = refinement * max(math.ceil(settings.steps * share - 1e-9), 1)
        fractions = (2 * np.arange(size) + 1) / size**2 if graded else np.full(size, 1 / size)
        damped = settings.damping if towards_today > _NEARLY_ALL or not found else 0
        found.append(Stretch(dates, maturity - late, fractions * length, damped))
        dates = []
    return found


def times_of(plan: list[Stretch]) -> Vector:
    """The time to maturity after each step."""
    return np.concatenate([stretch.start + np.cumsum(stretch.steps) for stretch in plan])


def march(problem: Problem, grid: Grid, settings: FiniteDifferences, plan: list[Stretch]) -> Iterator[Matrix]:
    """The solution, of shape (variances, spots), after each step. Each overwrites the last."""
    option, spots = problem.option, grid.spots
    split = SplitOperator(problem, grid, settings)
    scheme, theta = SCHEMES[settings.scheme], settings.implicitness
    u, pushed, multiplier, forcing = (np.zeros(split.shape) for _ in range(4))
    field = u[INSIDE]
    american = isinstance(option.exercise, American)
    payoff = conditions.exercise_values(option, spots)
    field[:] = conditions.terminal_values(option, spots, settings.averaging)
    if settings.far_variance == "spot":
        field[-1] = spots
    held = conditions.held_values(option, spots[split.held])
    field[:, split.held] = held
    inflow = _far_slope_source(problem, split, grid, settings)
    events = conditions.events(problem, spots, settings.averaging)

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

    for stretch in plan:
        for event in (event for date in stretch.dates for event in events.get(date, ())):
            event(field)
            field[:, split.held] = held
            multiplier[:] = forcing[:] = 0.0
        tau = stretch.start
        for n, dt in enumerate(stretch.steps.tolist()):
            if n < stretch.damped:
                advance(tau, 0.5 * dt, True)
                advance(tau + 0.5 * dt, 0.5 * dt, True)
            else:
                advance(tau, dt, False)
            tau += dt
            yield field


def _far_slope_source(problem: Problem, split: SplitOperator, grid: Grid, settings: FiniteDifferences) -> Vector | None:
    """What the given slope at the highest spot adds to the equation there, at maturity."""
    if settings.far_slope is None:
        return None
    top, cell = grid.spots[-1], grid.spots[-1] - grid.spots[-2]
    levels, drifts = split.variance[:, 5], split.variance[:, 6]
    return settings.far_slope * split.spot[-1, -1] * (levels * top**2 / cell + drifts * problem.drift * top)
