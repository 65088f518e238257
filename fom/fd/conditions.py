"""What a contract does to the solution, outside any scheme: its payoff, exercise dates and dividends."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from fom.contracts import American, Bermudan, DigitalCall, DigitalPut, Option
from fom.fd.grid import Grid
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import lagrange, resample

Event = Callable[[Matrix], None]  # a change to the field, in place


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


def held_nodes(problem: Problem, grid: Grid) -> Vector:
    """The nodes in the spot whose value never changes: the barriers, and a peak at which waiting cannot gain.

    The splitting for early exercise would converge slowly at that peak, where its multiplier is a spike.
    """
    option, held = problem.option, []
    lower, upper = (0.0, np.inf) if option.barrier is None else option.barrier.ends
    if lower > 0:
        held.append(0)
    if upper < np.inf:
        held.append(len(grid.spots) - 1)
    if grid.corner is not None and problem.market.rate >= 0:
        payoff = exercise_values(option, grid.spots)
        rebate = 0.0 if option.barrier is None else option.barrier.rebate
        if payoff[grid.corner] >= max(payoff.max(), rebate):
            held.append(grid.corner)
    return np.array(held, dtype=np.int64)


def held_values(option: Option, spots: Vector) -> Vector:
    """At those nodes: the rebate, or what exercise just before the barrier gives."""
    rebate = 0.0 if option.barrier is None else option.barrier.rebate
    if isinstance(option.exercise, American):
        return np.maximum(exercise_values(option, spots), rebate)
    return np.full(len(spots), rebate)


def events(problem: Problem, spots: Vector, averaging: bool) -> dict[float, list[Event]]:
    """By date, in the order of a march back from maturity: on a shared date, exercise precedes the spot's drop."""
    option = problem.option
    found: dict[float, list[Event]] = defaultdict(list)
    for date, amount in problem.market.cash_dividends:
        if date <= option.maturity:
            found[date].append(partial(_drop, option, spots, amount))
    if isinstance(option.exercise, American):
        for due in found.values():
            due.append(partial(_exercise, exercise_values(option, spots)))
    if isinstance(option.exercise, Bermudan):
        exercise = _exercise_rule(option, spots, averaging)
        for date in problem.exercise_dates:
            if date < option.maturity or date in found:  # the payoff itself stands for exercise at maturity
                found[date].append(exercise)
    return dict(found)


def _drop(option: Option, spots: Vector, amount: float, u: Matrix) -> None:
    """u(S) becomes u(S - amount).

    Each node gets the mean over its cell, from the integral of u. Point values would misplace a jump by a
    part of a cell, which is an error of the first order.
    """
    edges = np.concatenate([[1.5 * spots[0] - 0.5 * spots[1]], spots[:-1] + 0.5 * np.diff(spots), [spots[-1]]])
    edges[-1] += spots[-1] - edges[-2]
    widths = np.diff(edges)
    integral = np.pad(np.cumsum(u * widths, axis=1), ((0, 0), (1, 0)))

    shifted = edges - amount
    moved = resample(integral, edges, np.maximum(shifted, spots[0]))
    below = np.minimum(shifted - spots[0], 0.0)
    if option.barrier is not None and option.barrier.lower is not None:
        moved += option.barrier.rebate * below  # knocked out by the drop itself
    else:
        # Below the grid u is a straight line, down to a spot of 0, where the spot stays.
        slope = (u[:, 1] - u[:, 0]) / (spots[1] - spots[0])
        on_line = np.maximum(below, -spots[0])
        moved += np.outer(u[:, 0], below) + np.outer(slope, on_line * (below - 0.5 * on_line))
    u[:] = np.diff(moved, axis=1) / widths


def _exercise_rule(option: Option, spots: Vector, averaging: bool) -> Event:
    if not averaging:
        return partial(_exercise, exercise_values(option, spots))
    payoff = terminal_values(option, spots, averaging)
    if isinstance(option.payoff, DigitalCall | DigitalPut):
        return partial(_exercise_digital, payoff)
    return partial(_exercise_averaged, payoff)


def _exercise(payoff: Vector, u: Matrix) -> None:
    np.maximum(u, payoff, out=u)


def _exercise_averaged(payoff: Vector, u: Matrix) -> None:
    """The kink where the two cross is averaged as the payoff's is."""
    gain = payoff - u
    _exercise(payoff, u)
    rows, cells = np.nonzero(gain[:, 1:-2] * gain[:, 2:-1] < 0)
    left, right = np.abs(gain[rows, cells + 1]), np.abs(gain[rows, cells + 2])
    u[rows, cells + 1] += right * (right / (left + right)) ** 2 / 6
    u[rows, cells + 2] += left * (left / (left + right)) ** 2 / 6


def _exercise_digital(share_paid: Vector, u: Matrix) -> None:
    """A node beside the strike is paid for its share in the money, and waits for the rest.

    What waiting is worth comes from the nearest node out of the money: u itself may have jumped already,
    on a date just after this one.
    """
    unpaid = np.flatnonzero(share_paid == 0)
    waiting = u
    if len(unpaid):
        nearest = unpaid[-1] if unpaid[0] == 0 else unpaid[0]
        waiting = u[:, [nearest]]
    exercised = share_paid + (1 - share_paid) * waiting
    np.maximum(u, exercised, out=u, where=share_paid > 0)
