"""Richardson extrapolation over a ladder of ever finer grids, and an estimate of what it leaves.

    u = u(h) + (u(h) - u(2 h)) / 3

The error is the change between the last three such values, times safety factors for the order that is left.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.contracts import American, European
from fom.fd.adaptive.levels import at_level, extrapolate, grid_at, node_steps, rhos_at_level
from fom.fd.core.conditions import held_nodes
from fom.fd.core.grid import Grid, Layout
from fom.fd.readout.dividend_sizes import DividendSizes
from fom.fd.readout.sampling import Sample
from fom.greeks import DERIVATIVES_SAFETY_FACTOR, SLOPE
from fom.pde.problem import Problem
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix, Vector

# Each level is twice the one two places before it.
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
RUNGS = 5  # that an estimate needs: they give three extrapolations
MOST_NODE_STEPS = 4e8  # on one level, which then takes seconds
_COPIES = 3  # of each point: itself and its two neighbours
# At rho = ±1 the order falls to about 0.3, and the truth was up to 4.4 plain estimates away.
_DEGENERATE_SAFETY_FACTOR = 5.0
# A free boundary, or a kink that a dividend moves off its node, leaves an error of a lower order, which the others can
# hide. It counts as a change of this share of Richardson's step.
_UNEXTRAPOLATED = 0.05
_UNSURE_CELLS = 0.25  # a point this close to the exercise boundary may be on its other side


class _SafetyFactors(NamedTuple):
    """On the change from the last extrapolation, and on that from the one before. `bench coverage` measures them.

    The lower the order that extrapolation leaves, the more of the error lies beyond the last change.
    """

    last: float
    before: float


_SMOOTH = _SafetyFactors(last=1.0, before=0.5)
_KINKED = _SafetyFactors(last=2.0, before=0.6)  # by a free boundary, a corner or a date
# Of an order down to 1/2: a jump or a kink lies between two nodes, or exercise at a peak makes the multiplier a spike.
_ERRATIC = _SafetyFactors(last=3.0, before=2.5)


@dataclass(eq=False)
class Ladder:
    """`points` is a problem `with_neighbours`. All that is returned is for the points without them."""

    points: Problem
    fitted: Layout
    terms: int  # VALUE or SENSITIVITIES
    sizes: DividendSizes
    samples: list[Sample] = field(default_factory=list)

    @property
    def level(self) -> int:
        return LEVELS[len(self.samples) - 1]

    @property
    def next_node_steps(self) -> float:
        """The work of the next level, for one field."""
        if len(self.samples) == len(LEVELS):
            return np.inf
        return node_steps(self.points, LEVELS[len(self.samples)])

    def climb(self) -> None:
        self.samples.append(at_level(self.points, self.fitted, LEVELS[len(self.samples)], self.terms, self.sizes))

    @property
    def clearance(self) -> Vector:
        return _own(self.samples[-1].clearance)

    @property
    def edge(self) -> Vector:
        return _own(self.samples[-1].edge)

    @property
    def sharing_errors(self) -> Matrix:
        return _worst_of_three(self.samples[-1].sharing_errors)

    def estimate(self, with_rhos: bool = False) -> Estimate:
        """From the last `RUNGS` levels. The rhos cost about as much again."""
        samples = self.samples[-RUNGS:]
        finest = samples[-1]
        values, changes = self._extrapolated([each.values for each in samples])
        changes += finest.sharing_errors
        if with_rhos:
            rhos, their_changes = self._rhos()
            values = np.vstack([values, rhos])
            changes = np.vstack([changes, their_changes])
        if not isinstance(self.points.option.exercise, European):
            changes[SLOPE:] *= DERIVATIVES_SAFETY_FACTOR
        if not self.points.option.can_exercise_now:
            return Estimate(_own(values), _worst_of_three(changes))

        # A neighbour by the boundary says nothing about the derivatives at a point that is clear of it.
        size = len(self.clearance)
        is_clear = np.all([each.clearance == np.inf for each in samples], axis=0)
        changes[SLOPE:, size:] = np.where(is_clear[size:], changes[SLOPE:, size:], 0.0)
        errors = _worst_of_three(changes)

        decision = finest.decide(self.points, values)
        jumps = _own(decision.jumps)
        if finest.clearance.min() == np.inf:  # a Bermudan option, or a digital: the price decides
            is_in_the_money = _own(self.points.option.payoff(self.points.spots)) > 0
            is_unsure = is_in_the_money & (jumps[PRICE] > 0) & (jumps[PRICE] < errors[PRICE])
        else:
            sides = np.array([_own(each.clearance) > 0 for each in samples[-3:]])
            is_unsure = (np.abs(self.clearance) < _UNSURE_CELLS) | (sides != sides[-1]).any(axis=0)
        errors[SLOPE:] = np.where(is_unsure, errors + jumps, np.where(_own(decision.is_exercised), 0.0, errors))[SLOPE:]
        return Estimate(_own(decision.values), errors)

    def _extrapolated(self, rungs: list[Matrix]) -> tuple[Matrix, Matrix]:
        """The best values, and their likely distance from the limit."""
        oldest, older, newest = (extrapolate(rungs[i - 2], rungs[i]) for i in (-3, -2, -1))
        safety = _safety_factors(self.points, grid_at(self.fitted, self.level))
        change = np.maximum(safety.last * np.abs(newest - older), safety.before * np.abs(newest - oldest))
        if isinstance(self.points.option.exercise, American) or self.points.market.cash_dividends:
            change += safety.last * _UNEXTRAPOLATED * np.abs(newest - rungs[-1])
        return newest, change * (1 + _DEGENERATE_SAFETY_FACTOR * self.points.degeneracy())

    def _rhos(self) -> tuple[Matrix, Matrix]:
        """By the rate and by the dividend yield, and their likely errors, from every other one of the levels."""

        def on_rung(rung: int) -> Estimate:
            return rhos_at_level(self.points, self.fitted, LEVELS[rung], self.sizes, self.samples[rung])

        end = max(len(self.samples) - 1, RUNGS)  # the finest level would cost more than all the rest
        coarse, middle, fine = (on_rung(rung) for rung in range(end - RUNGS, end, 2))
        best = extrapolate(middle.values, fine.values)
        change = np.abs(best - extrapolate(coarse.values, middle.values))
        change += _KINKED.last * _UNEXTRAPOLATED * np.abs(best - fine.values)
        return best, change * (1 + _DEGENERATE_SAFETY_FACTOR * self.points.degeneracy()) + fine.errors


def _own(values: Matrix) -> Matrix:
    return values[..., : values.shape[-1] // _COPIES]


def _worst_of_three(values: Matrix) -> Matrix:
    """Of each point and its two neighbours."""
    return values.reshape(len(values), _COPIES, -1).max(axis=1)


def _safety_factors(problem: Problem, grid: Grid) -> _SafetyFactors:
    if grid.corner is not None and grid.corner not in held_nodes(problem, grid):
        return _ERRATIC
    if problem.option.payoff.pays_cash and problem.market.cash_dividends:
        return _ERRATIC
    if _has_unsmoothed_exercise(problem, grid):
        return _ERRATIC
    if not Batch(problem.option, problem.model, problem.market).is_vanilla:
        return _KINKED
    return _SMOOTH


def _has_unsmoothed_exercise(problem: Problem, grid: Grid) -> bool:
    """Whether a Bermudan date comes so soon that its kink is still sharper than a point's cell."""
    first = next((period.end for period in problem.periods if period.exercisable), None)
    if first is None:
        return False
    smoothed = problem.spots * np.sqrt(problem.smoothing().variance * first)
    return bool((smoothed < np.interp(problem.spots, grid.spots[1:], np.diff(grid.spots))).any())
