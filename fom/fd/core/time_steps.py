"""The time steps of a march from maturity back to today."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fom.contracts import American
from fom.dates import Period
from fom.fd.core.settings import FiniteDifferences
from fom.pde.problem import Problem
from fom.support.arrays import Vector

# Two dates this close, as a fraction of the maturity, get no step between them, though their events keep their
# order. Today's stretch is never shorter: a surface's time decay is a difference over its steps, and would be rounding.
_INSTANT = 1e-10
# Today's stretch gets at least this share of the steps, as nothing after it smooths the kink that it starts from.
_LEAST_LAST_SHARE = 0.25
_NEARLY_ALL = 0.9  # a stretch that covers this much of the way from its start to today is damped as today's is
_ROUNDING = 1e-9  # of a step: a share that is whole but for rounding gets no extra one
_SETTLING_STEPS = 0.5  # for each of the others in today's stretch: twice as many gained a tenth
_SETTLING_POWER = 3  # with 2, the last steps never get short beside the square of a cell, and gamma can ring


class Stretch(NamedTuple):
    """The steps from one date back to the one before it."""

    periods: list[Period]  # the latest first. The events at their ends come first, and the steps cross the last.
    start: float  # as a time to maturity
    steps: Vector
    damped: int


def stretches(
    problem: Problem, settings: FiniteDifferences, refinement: int = 1, settling: bool = False
) -> list[Stretch]:
    """`settings.steps` shared out between the dates, and then each multiplied by `refinement`.

    `settling` adds steps that shrink towards today. The splitting for early exercise lags behind a moving boundary, by
    about the step to the power 2/3. That error does not extrapolate away, but it stays local, and short steps end it.
    """
    maturity = problem.option.maturity
    graded = isinstance(problem.option.exercise, American) if settings.graded_steps is None else settings.graded_steps
    cuts_the_price = any(period.watched for period in problem.periods)
    found: list[Stretch] = []
    periods: list[Period] = []
    for period in reversed(problem.periods):
        periods.append(period)
        length = period.end - period.start
        if length <= _INSTANT * maturity and period.start > 0:
            continue
        towards_today = length / period.end
        length = max(length, _INSTANT * maturity)
        share = max(length / maturity, _LEAST_LAST_SHARE * towards_today)
        size = refinement * max(math.ceil(settings.steps * share - _ROUNDING), 1)
        fractions = _growing(size) if graded else np.full(size, 1 / size)
        if settling and period.start == 0:
            shrinking = _growing(refinement * math.ceil(_SETTLING_STEPS * size / refinement), _SETTLING_POWER)[::-1]
            fractions = np.concatenate([fractions, shrinking * fractions[-1] / shrinking[0]])
            fractions /= fractions.sum()
        starts_at_maturity = not found
        is_damped = starts_at_maturity or cuts_the_price or towards_today > _NEARLY_ALL
        damped = settings.damping if is_damped else 0
        found.append(Stretch(periods, maturity - period.end, fractions * length, damped))
        periods = []
    return found


@lru_cache(maxsize=256)
def _growing(size: int, power: int = 2) -> Vector:
    """Steps that add up to 1 and follow (k / size)^power in a few runs of equal ones, which share their factors."""
    steps = np.empty(size)
    end = size
    while end > 0:
        start = end // 2
        steps[start:end] = (end**power - start**power) / ((end - start) * size**power)
        end = start
    return steps


def count_steps(plan: list[Stretch]) -> int:
    return sum(len(stretch.steps) for stretch in plan)


def times_of(plan: list[Stretch]) -> Vector:
    """The time to maturity after each step."""
    return np.concatenate([stretch.start + np.cumsum(stretch.steps) for stretch in plan])
