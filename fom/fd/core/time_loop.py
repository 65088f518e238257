"""The loop over time steps, compiled with whichever scheme it is given.

American exercise is Ikonen and Toivanen's operator splitting. A step solves u' = F u + lambda for w, and then

    u = max(w - dt lambda, payoff),    lambda = max(lambda + (payoff - w) / dt, 0)

The first steps after a kink are fully implicit half steps (Rannacher).
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from fom.fd.core import kernels
from fom.fd.core.operator import SplitOperator
from fom.fd.core.schemes import SCHEMES, Step, Weights, douglas, theta_method
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled, usable_when_compiled, with_compiled_methods


class Fields(NamedTuple):
    """Solutions of one equation that differ only in what happens on its dates, and so share its factors."""

    prices: Matrix  # (fields, padded variances, padded spots)
    multipliers: Matrix  # of early exercise, and empty without it
    floor: Vector  # what exercise gives at each padded spot; empty where there is no American exercise
    inflow: Matrix  # a source, as a padded field


@with_compiled_methods
class _Exercise(NamedTuple):
    """Ikonen and Toivanen's splitting, in which the multiplier of the constraint is the forcing of one field.

    The multiplier lags behind a moving boundary. Revising it after the predictor too cuts that error about fourfold.
    """

    floor: Vector
    multiplier: Matrix

    def revise(self, u: Matrix, change: Matrix, euler: Matrix, dt: float) -> None:
        if len(self.floor):
            kernels.revise_multiplier(u, change, self.floor, dt, self.multiplier, euler)

    def enforce(self, u: Matrix, dt: float) -> None:
        if len(self.floor):
            kernels.split_exercise(u, self.floor, dt, self.multiplier)


class Steps(NamedTuple):
    sizes: Vector
    damped: int  # so many at the start are fully implicit
    inflows: Vector  # how much of the source each takes; empty if there is none

    def cut(self, start: int, stop: int) -> "Steps":
        return Steps(self.sizes[start:stop], self.damped - start, self.inflows[start:stop])


def advance(operator: SplitOperator, fields: Fields, steps: Steps, scheme: str, weights: Weights) -> None:
    """Take the steps, in place."""
    if SCHEMES[scheme].step is not theta_method:
        _compiled_loop(scheme)(operator.arrays, fields, steps, weights)
        return
    # This loop stays in Python, as it may call scipy's sparse LU, which then takes nearly all of its time.
    damped_step = theta_method if SCHEMES[scheme].needs_lu else douglas
    take_steps = _loop(theta_method, damped_step)
    take_steps(_WithWholeSolves(operator), fields, steps, weights)


class _WithWholeSolves:
    def __init__(self, operator: SplitOperator) -> None:
        self.explicit_change = operator.arrays.explicit_change
        self.solve = operator.arrays.solve
        self.add = operator.arrays.add
        self.solve_whole = operator.solve_whole


@cache
def _compiled_loop(scheme: str) -> Callable[..., None]:
    return compiled(_loop(usable_when_compiled(SCHEMES[scheme].step), usable_when_compiled(douglas)))


def _loop(plain_step: Step, damped_step: Step) -> Callable[..., None]:
    def take_steps(split: Any, fields: Fields, steps: Steps, weights: Weights) -> None:
        fully_implicit = Weights(1.0, weights.corrector)
        start = 0
        while start < len(steps.sizes):
            # Equal steps share their factors. One field takes them all in turn, so that it stays in the cache.
            dt = steps.sizes[start]
            is_damped = start < steps.damped
            stop = start + 1
            while stop < len(steps.sizes) and steps.sizes[stop] == dt and stop != steps.damped:
                stop += 1
            for field in range(len(fields.prices)):
                u = fields.prices[field]
                exercise = _Exercise(fields.floor, fields.multipliers[field])
                for step in range(start, stop):
                    euler = split.explicit_change(u, dt, exercise.multiplier)
                    if len(steps.inflows):
                        split.add(euler, fields.inflow, steps.inflows[step])
                    if is_damped:
                        damped_step(split, exercise, u, euler, dt, fully_implicit)
                    else:
                        plain_step(split, exercise, u, euler, dt, weights)
                    exercise.enforce(u, dt)
            start = stop

    return take_steps
