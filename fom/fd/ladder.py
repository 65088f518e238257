"""A ladder of ever finer grids for one problem: extrapolation over it, and an estimate of what that leaves."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from fom.batch import Batch
from fom.contracts import American, Call
from fom.fd.grid import SPOT_CELLS, Grid, Layout
from fom.fd.march import NO_SHIFT
from fom.fd.plan import Stretch, stretches
from fom.fd.reading import on_exercise
from fom.fd.sampling import Cash, Sample, sample
from fom.fd.settings import FiniteDifferences
from fom.greeks import CURVATURE, LEVEL, SENSITIVITIES, SLOPE, VALUE
from fom.market import Rates
from fom.pde.problem import Problem
from fom.result import Estimate
from fom.support.arrays import Matrix, Vector

# Level m has m times the cells and steps of this grid. Each level is twice the one two places before it.
COARSEST = FiniteDifferences(spot_cells=SPOT_CELLS, variance_cells=6, steps=6, graded_steps=True)
_EVEN = replace(
    COARSEST, graded_steps=False
)  # between a barrier's dates, these halve the error and share their factors
LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
RUNGS = 5  # that an estimate needs: they give three extrapolations
MOST_NODE_STEPS = 4e8  # on one level
_TAIL_SHARE = 0.1  # of the tolerance, for the chance of leaving the domain
_LEAST_TAIL = 1e-10
TAIL_ERROR = 0.01  # of that chance: a path that leaves meets a condition that is nearly right
_DEGENERATE_CAUTION = 5.0  # at rho = ±1 the order falls to about 0.3, and the truth was up to 4.4 plain estimates away
# The free boundary leaves an error of a lower order, which the others can hide. It is about this share of the step.
_UNEXTRAPOLATED = 0.1
_UNSURE_CELLS = 0.25  # a point this close to the exercise boundary may be on its other side
_SQUARE_CELLS = 0.5  # within this, the gain over the payoff is a square to far better than the grid's error
# On one grid the price is so smooth in the rates that one side and a tiny bump do, well above its rounding.
_RATE_BUMP = 1e-6


def tail_for(tol: float) -> float:
    """The chance of leaving the domain."""
    return max(_TAIL_SHARE * tol, _LEAST_TAIL)


def node_steps(problem: Problem, level: int) -> int:
    """The work of one level, for one field."""
    steps = sum(len(stretch.steps) for stretch in plan_at(problem, 1))
    return COARSEST.spot_cells * COARSEST.variance_cells * steps * level**3


def at_level(problem: Problem, fitted: Layout, level: int, terms: int, cash: Cash, shift: Rates = NO_SHIFT) -> Sample:
    return sample(problem, grid_at(fitted, level), COARSEST, plan_at(problem, level), terms, cash, shift)


@lru_cache(maxsize=32)  # scenarios and rhos solve on the same few again and again
def grid_at(fitted: Layout, level: int) -> Grid:
    return fitted.grid(level * COARSEST.spot_cells, level * COARSEST.variance_cells)


def rhos_at_level(problem: Problem, fitted: Layout, level: int, cash: Cash, plain: Sample) -> Matrix:
    """By the rate and by the dividend yield. `plain` holds that level's `SENSITIVITIES`."""
    # Each bump makes early exercise less attractive, so none steps across its onset.
    bump = _RATE_BUMP if isinstance(problem.option.payoff, Call) else -_RATE_BUMP
    bumps = {Rates(bump, 0.0): bump, Rates(0.0, -bump): -bump}
    bumped = (at_level(problem, fitted, level, SENSITIVITIES, cash, shift) for shift in bumps)
    return np.array([(each.waiting - plain.waiting) / size for each, size in zip(bumped, bumps.values())])


def plan_at(problem: Problem, level: int) -> list[Stretch]:
    is_american = isinstance(problem.option.exercise, American)
    is_cut_often = not is_american and any(period.watched for period in problem.periods)
    return stretches(problem, _EVEN if is_cut_often else COARSEST, level, settling=is_american)


def extrapolate(coarse: Matrix, fine: Matrix) -> Matrix:
    """Richardson's step for a second-order method and half the cell size."""
    return fine + (fine - coarse) / 3


def is_exercised(problem: Problem, values: Matrix, finest: Sample) -> Vector:
    """Exercise today is taken at the points themselves, because the grid would blur its kink.

    `values` are extrapolated, and `finest` is the finer of the samples that went into them.
    """
    now = on_exercise(problem.option.payoff, problem.spots, len(values))
    exercised = (values[LEVEL] <= now[LEVEL]) | (finest.clearance < 0)
    if len(values) != VALUE:
        # The gain over the payoff is a square, which its slope locates far better than its value does.
        is_beside = (finest.clearance > 0) & (finest.clearance < np.inf)
        has_crossed = (values[SLOPE] - now[SLOPE]) * (finest.values[SLOPE] - now[SLOPE]) <= 0
        is_square = ~has_crossed & (values[CURVATURE] > 0)
        exercised = np.where(is_beside, ~is_square & (exercised | (finest.clearance < _SQUARE_CELLS)), exercised)
    return exercised & (now[LEVEL] > 0)


def with_exercise(problem: Problem, values: Matrix, finest: Sample) -> Matrix:
    if not problem.option.can_exercise_now:
        return values
    now = on_exercise(problem.option.payoff, problem.spots, len(values))
    exercised = is_exercised(problem, values, finest)
    values = np.where(exercised, now, values)
    if len(values) != VALUE:
        is_square = ~exercised & (finest.clearance > 0) & (finest.clearance < _SQUARE_CELLS)
        gain = 0.5 * (values[SLOPE] - now[SLOPE])[is_square] ** 2 / values[CURVATURE, is_square]
        values[LEVEL, is_square] = now[LEVEL, is_square] + gain
    values[LEVEL] = np.maximum(values[LEVEL], now[LEVEL])
    return values


@dataclass(eq=False)
class Ladder:
    """`points` is a problem `with_neighbours`. All that is returned is for the points without them."""

    points: Problem
    fitted: Layout
    terms: int  # VALUE or SENSITIVITIES
    cash: Cash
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
        self.samples.append(at_level(self.points, self.fitted, LEVELS[len(self.samples)], self.terms, self.cash))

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
        if not self.points.option.can_exercise_now:
            return Estimate(_own(values), _worst_of_three(changes))

        # A neighbour by the boundary says nothing about the derivatives at a point that is clear of it.
        size = len(finest.clearance) // 3
        is_clear = np.all([each.clearance == np.inf for each in samples], axis=0)
        changes[SLOPE:, size:] *= is_clear[size:]
        errors = _worst_of_three(changes)

        now = on_exercise(self.points.option.payoff, self.points.spots, len(values))
        exercised = _own(is_exercised(self.points, values, finest))
        gaps = _own(np.abs(values - now))
        if finest.clearance.min() == np.inf:  # a Bermudan option, or a digital: the price decides
            is_unsure = (gaps[LEVEL] < errors[LEVEL]) & (_own(now[LEVEL]) > 0) & (gaps[LEVEL] > 0)
        else:
            sides = np.array([_own(each.clearance) > 0 for each in samples[-3:]])
            is_unsure = (np.abs(self.clearance) < _UNSURE_CELLS) | (sides != sides[-1]).any(axis=0)
        errors[SLOPE:] = np.where(is_unsure, errors + gaps, np.where(exercised, 0.0, errors))[SLOPE:]
        return Estimate(_own(with_exercise(self.points, values, finest)), errors)

    def _extrapolated(self, rungs: list[Matrix]) -> tuple[Matrix, Matrix]:
        """The best values, and their likely distance from the limit."""
        oldest, older, newest = (extrapolate(rungs[i - 2], rungs[i]) for i in (-3, -2, -1))
        near, far = _cautions(self.points)
        change = np.maximum(near * np.abs(newest - older), far * np.abs(newest - oldest))
        if isinstance(self.points.option.exercise, American):
            change += _UNEXTRAPOLATED * np.abs(newest - rungs[-1])
        return newest, change * (1 + _DEGENERATE_CAUTION * self.points.degeneracy())

    def _rhos(self) -> tuple[Matrix, Matrix]:
        """By the rate and by the dividend yield, and their likely errors, from every other one of the levels."""

        def on_rung(rung: int) -> Matrix:
            return rhos_at_level(self.points, self.fitted, LEVELS[rung], self.cash, self.samples[rung])

        end = max(len(self.samples) - 1, RUNGS)  # the finest level would cost more than all the rest
        coarse, middle, fine = (on_rung(rung) for rung in range(end - RUNGS, end, 2))
        best = extrapolate(middle, fine)
        change = np.abs(best - extrapolate(coarse, middle)) + _UNEXTRAPOLATED * np.abs(best - fine)
        return best, change * (1 + _DEGENERATE_CAUTION * self.points.degeneracy())


def _own(values: Matrix) -> Matrix:
    return values[..., : values.shape[-1] // 3]


def _worst_of_three(values: Matrix) -> Matrix:
    """Of each point and its two neighbours."""
    return values.reshape(len(values), 3, -1).max(axis=1)


def _cautions(problem: Problem) -> tuple[float, float]:
    """The error over the change from the last extrapolation, and over that from the one before. Set on random draws.

    The lower the order that extrapolation leaves, the more of the error lies beyond the last change.
    """
    option = problem.option
    moves_a_jump = option.payoff.pays_cash and problem.market.cash_dividends
    if moves_a_jump:  # a jump between nodes leaves an erratic rest
        return 3.0, 2.5
    if not Batch(option, problem.model, problem.market).is_vanilla:  # a free boundary, a corner or a date
        return 2.0, 0.6
    return 1.0, 0.5
