"""The values that a contract sets on the nodes: at maturity, on exercise, and where the price is held."""

import numpy as np

from fom.contracts import American, Bermudan, Option, continuous_barriers
from fom.fd.core.grid import Grid
from fom.pde.problem import Problem
from fom.support.arrays import Vector
from fom.support.interpolation import lagrange

_BESIDE = 1e-12  # of the spot: beyond the rounding of a node that is meant to lie on the strike
_PLACING_WIDTH = 4  # nodes of the cubic that places a strike between two of them


def exercise_values(option: Option, spots: Vector) -> Vector:
    """What the holder gets at each node. On a digital's strike that is what continuing gives: the better side."""
    if not option.payoff.pays_cash:
        return option.payoff(spots)
    return np.maximum(option.payoff(spots * (1 - _BESIDE)), option.payoff(spots * (1 + _BESIDE)))


def terminal_values(option: Option, spots: Vector, averaging: bool) -> Vector:
    """The payoff, averaged under a hat function at the two nodes beside each kink.

    Averaging in the grid's own index makes the error independent of where in its cell the kink lies.
    """
    legs = option.payoff.legs()
    index = np.arange(len(spots), dtype=float)
    values = legs.cash + legs.stock * spots
    for strike, weight, digital in legs.kinks:
        unit = np.where(spots < strike, 1.0, 0.0) if digital else np.maximum(strike - spots, 0.0)
        if averaging and spots[0] < strike < spots[-1]:
            (first,), (weights,) = lagrange(spots, np.array([strike]), _PLACING_WIDTH, 1)
            place, cells_per_unit = weights @ index[first : first + _PLACING_WIDTH]
            near = np.maximum(1 - np.abs(index - place), 0.0)
            if digital:
                unit = np.where(index < place, 1 - 0.5 * near**2, 0.5 * near**2)
                node = min(max(round(place), 1), len(spots) - 2)
                if isinstance(option.exercise, Bermudan) and abs(spots[node] / strike - 1) < _BESIDE:
                    # The strike is pinned to this node, and beside a second pin its two cells may differ at any level.
                    unit[node] = (strike - spots[node - 1]) / (spots[node + 1] - spots[node - 1])
            elif cells_per_unit > 0:
                unit = unit + near**3 / (6 * cells_per_unit)
        values = values + weight * unit
    return values


def held_nodes(problem: Problem, grid: Grid) -> Vector:
    """The Dirichlet nodes in the spot: continuous barriers, and a peak at which continuing cannot gain.

    The splitting for early exercise would converge slowly at that peak, where its multiplier is a spike.
    """
    option = problem.option
    held = []
    lower, upper = continuous_barriers(option)
    if lower > 0:
        held.append(0)
    if upper < np.inf:
        held.append(len(grid.spots) - 1)
    if grid.corner is not None and all(period.rates.rate >= 0 for period in problem.periods):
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
