"""What a contract does to the solution, outside any scheme: its payoff, exercise dates and dividends."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fom.arrays import Matrix, Vector
from fom.contracts import Bermudan, Option
from fom.interpolation import lagrange, resample
from fom.pde import Problem

Event = tuple[float, Callable[[Matrix], None]]  # a time to maturity, and the change to the field there


def exercise_values(option: Option, spots: Vector) -> Vector:
    """What the holder gets at each node. On a digital's strike that is what waiting gives: the better side."""
    if not option.payoff.pays_cash:
        return option.payoff(spots)
    return np.maximum(option.payoff(spots * (1 - 1e-12)), option.payoff(spots * (1 + 1e-12)))


def terminal_values(option: Option, spots: Vector, averaging: bool) -> Vector:
    """The payoff, averaged under a hat function at the two nodes beside each kink.

    Averaging in the grid's own index makes the error independent of where in its cell the kink lies.
    """
    legs, index = option.payoff.legs(), np.arange(len(spots), dtype=float)
    values = legs.cash + legs.stock * spots
    for strike, weight, digital in legs.kinks:
        unit = np.less(spots, strike) * 1.0 if digital else np.maximum(strike - spots, 0.0)
        if averaging and spots[0] < strike < spots[-1]:
            (first,), (weights,) = lagrange(spots, np.array([strike]), 4, 1)
            place, cells_per_unit = weights @ index[first : first + 4]
            near = np.maximum(1 - np.abs(index - place), 0.0)
            if digital:
                unit = np.where(index < place, 1 - 0.5 * near**2, 0.5 * near**2)
            elif cells_per_unit > 0:
                unit = unit + near**3 / (6 * cells_per_unit)
        values = values + weight * unit
    return values


def events(problem: Problem, spots: Vector, averaging: bool) -> list[Event]:
    """In the order of a march back from maturity. On a shared date, exercise comes before the spot drops."""
    option = problem.option
    found: list[Event] = [
        (option.maturity - time, partial(_drop, option, spots, amount))
        for time, amount in problem.market.cash_dividends
        if time <= option.maturity
    ]
    if isinstance(option.exercise, Bermudan):
        payoff = exercise_values(option, spots)
        paid_at_maturity = any(tau == 0 for tau, _ in found)
        for time in option.exercise.times:
            tau = max(option.maturity - time, 0.0)
            if time > 0 and (tau > 1e-12 * option.maturity or paid_at_maturity):
                found.append((tau, partial(_exercise, payoff, averaging)))
    return sorted(found, key=lambda event: round(event[0] / option.maturity, 10))


def _drop(option: Option, spots: Vector, amount: float, u: Matrix) -> None:
    after = np.maximum(spots - amount, 0.0)
    below = after < spots[0]
    moved = resample(u, spots, np.maximum(after, spots[0]))
    moved[:, below] += np.outer(u[:, 1] - u[:, 0], (after[below] - spots[0]) / (spots[1] - spots[0]))
    if option.barrier is not None and option.barrier.lower is not None:
        # Knocked out by the drop itself; or, at the barrier, before it.
        moved[:, below] = option.barrier.rebate
    if option.barrier is not None and option.barrier.upper is not None:
        moved[:, -1] = u[:, -1]
    u[:] = moved


def _exercise(payoff: Vector, averaging: bool, u: Matrix) -> None:
    gain = payoff - u
    np.maximum(u, payoff, out=u)
    if averaging:  # the kink where the two cross is averaged as the payoff's is
        rows, cells = np.nonzero(gain[:, 1:-2] * gain[:, 2:-1] < 0)
        left, right = np.abs(gain[rows, cells + 1]), np.abs(gain[rows, cells + 2])
        u[rows, cells + 1] += right * (right / (left + right)) ** 2 / 6
        u[rows, cells + 2] += left * (left / (left + right)) ** 2 / 6
