"""Active learning: rounds of new solves where the model is least sure, for as long as they cost less than they save.

A row is priced in the cheapest of three ways that meets the tolerance: by the model; by a coarse solve of its own and
the model's correction; or in full. Each kind of round lowers one part of the errors, and so moves rows up that list.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.pde.fidelities import FidelitiesFor
from fom.result import PRICE, Estimate
from fom.support.arrays import Vector
from rom.learning.gaussian_process import least_known
from rom.learning.kernels import Covariance
from rom.options.scenarios.costs import HARDNESS, Account, evaluation_cost, fitting_cost
from rom.options.scenarios.family import Family
from rom.options.scenarios.initial_design import first_solves, prepare
from rom.options.scenarios.multi_fidelity import Errors
from rom.options.scenarios.subsample import Subsample
from rom.options.scenarios.training_set import SolveFailed, TrainingSet
from rom.options.scenarios.validation import (
    LEAST_CHECKS,
    Checks,
    check_count,
    least_safety_factors,
    rows_to_check,
    safety_factors_by,
)

# No round begins with so many solves: the regression costs their square for each row, and halving the range gains more.
_MOST_COARSE = 700
_MOST_FINE = 200
_FIRST_GROWTH = 2.0  # of the solves so far, that the first round adds
_GROWTH = 0.5  # and each later one
_CHOICE = 1.5  # new solves are the least known of so many times as many failing rows
_ROUNDS_AHEAD = 7  # a round that saves nothing by itself may be the first of some that do
_LEAST_GAIN = 1.4  # of what a round promises to save, over its cost: many promises are not kept
_FIRST_CORRECTION = 0.15  # of the tolerance: with a larger typical deviation, the next coarse solver is taken at once

# What one round leaves of its part of the errors. For more solves, the last such round then has a say.
_BY_MORE_COARSE = 0.6
_BY_MORE_FINE = 0.7
_BY_REFINING = 0.55


class Learnt(NamedTuple):
    found: Estimate  # for every row of the family
    covariance: Covariance  # of the coarse solves' regression


def least_cost(dimensions: int) -> float:
    """Of a model that passes its first check, on the coarsest grids."""
    return 3.0 * first_solves(dimensions) + 2.5 * LEAST_CHECKS


def learn(
    family: Family, fidelities_for: FidelitiesFor, tol: float, terms: int, account: Account, random: np.random.Generator
) -> Learnt | None:
    """What a checked model of the family gives, or None if the `account` cannot pay for one."""
    dimensions = family.points.shape[1]
    if dimensions == 0 or not account.can_pay(least_cost(dimensions)):
        return None
    subsample = Subsample.of(family, random)
    try:
        training = prepare(subsample, fidelities_for, tol, terms, account, random)
        if training is None:
            return None
        learner = _Learner(training, subsample, tol, account, random)
        while learner.improves() or learner.learns_from_a_check():
            pass
        return learner.result()
    except SolveFailed:
        return None


def _outermost(family: Family) -> Vector:
    """The rows at both ends of each coordinate, and as many of the most remote. A kink may show only out there."""
    points = family.points
    ends = np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])
    remote = np.argsort(-np.sum((points - points.mean(axis=0)) ** 2, axis=1))[: len(ends)]
    rows = np.concatenate([ends, remote])
    _, first = np.unique(family.equations[rows], return_index=True)
    return rows[first]


@dataclass(frozen=True)
class _Round:
    """What may be done next, once or several times, and what is expected of it."""

    cost: float  # of the first
    total_cost: float
    errors: Errors
    coarse_cost: float  # of a row's own solve, after it
    run: Callable[[], None]
    repeats_solves: bool = False  # then it is cheapest now, before there are more


class _Learner:
    def __init__(
        self, training: TrainingSet, subsample: Subsample, tol: float, account: Account, random: np.random.Generator
    ) -> None:
        self._training = training
        self._subsample = subsample
        self._tol = tol
        self._account = account
        self._spent_by_others = account.spent
        self._random = random
        self._safety = least_safety_factors(training.frame, training.fine.values.shape[1])
        self._by_more = {"coarse": _BY_MORE_COARSE, "correction": _BY_MORE_FINE}

        while self._can_refine_coarse() and self._typical_correction() > _FIRST_CORRECTION * tol:
            training.refine_coarse()
        usual = Covariance.usual(subsample.family.points.shape[1])
        everyone = np.ones(len(subsample.rows), dtype=bool)
        training.add_coarse(self._choose(everyone, training.fine_rows, usual, _FIRST_GROWTH))
        training.add_coarse(_outermost(subsample.family))
        self._refit()

    def improves(self) -> bool:
        """Do the round that promises to save the most for its cost, if any saves more than that."""
        now = self._cost_of_rows(self._errors, self._coarse_cost)
        saved = self._saved(now)
        checking = LEAST_CHECKS * self._training.solvers.fine[0].cost

        def gain(each: _Round) -> float:
            return (now - self._cost_of_rows(each.errors, each.coarse_cost)) / each.total_cost

        affordable = [each for each in self._rounds() if self._account.can_pay(each.cost + checking, saved)]
        paying = [each for each in affordable if gain(each) > _LEAST_GAIN]
        if not paying:
            return False
        max(paying, key=lambda each: (each.repeats_solves, gain(each))).run()
        return True

    def learns_from_a_check(self) -> bool:
        """Set the safety factors by fine solves that the model has not seen. If that loses many rows, they join it."""
        training = self._training
        errors = self._errors
        is_served = self._passes(errors) | self._passes(errors.with_own_solve())
        before = self._cost_of_rows(errors, self._coarse_cost)
        check_cost = training.solvers.fine[0].cost + self._coarse_cost
        count = check_count(self._account.spent - self._spent_by_others + before, check_cost)
        deviations = errors.deviation[PRICE]
        rows = rows_to_check(self._subsample, count, deviations, is_served, training.coarse_rows, self._random)
        if len(rows) == 0:
            return False
        fresh = training.solve_finely(rows)
        checks = Checks(rows, fresh.values, training.solve_coarsely(rows))
        least = self._safety
        self._safety = safety_factors_by(self._model, checks, self._tol)
        lost = self._cost_of_rows(errors, self._coarse_cost) - before
        cost = 2 * count * check_cost + fitting_cost(len(training.coarse_rows))
        saved = self._saved(before)
        if lost <= cost or len(training.fine_rows) >= _MOST_FINE or not self._account.can_pay(cost, saved):
            return False
        training.add_fine(rows, fresh)
        training.add_coarse(rows, checks.coarse)
        self._safety = least  # until the next check
        self._refit()
        return True

    def result(self) -> Learnt:
        frame = self._training.frame
        coarse, corrections, errors = self._model.at_all_rows()
        total = errors.total(self._safety)
        own_total = errors.with_own_solve().total(self._safety)
        rows = np.flatnonzero((total[PRICE] > self._tol) & (own_total[PRICE] <= self._tol))
        if len(rows) and self._coarse_cost < HARDNESS * self._account.price:
            solves = len(np.unique(frame.family.equations[rows]))
            self._account.pay(self._coarse_cost * solves, solves)
            coarse[:, rows] = frame.at_own_points(self._training.solvers.coarse[0].solve, rows)
            total[:, rows] = np.where(np.isfinite(coarse[:, rows]), own_total[:, rows], np.inf)
        return Learnt(Estimate(coarse + corrections, total), self._model.coarse.process.covariance)

    def _rounds(self) -> list[_Round]:
        training = self._training
        errors = self._errors
        fine, *finer = training.solvers.fine
        coarse, *less_coarse = training.solvers.coarse
        fine_count = len(training.fine_rows)
        coarse_count = len(training.coarse_rows)
        found = [
            *self._more("coarse", coarse_count, _MOST_COARSE, coarse.cost, self._add_coarse),
            *self._more("correction", fine_count, _MOST_FINE, fine.cost + coarse.cost, self._add_fine),
        ]
        if finer:
            cost = finer[0].cost * (fine_count + LEAST_CHECKS) + fitting_cost(fine_count)
            refined = errors._replace(floor=_BY_REFINING * errors.floor)
            found.append(
                _Round(cost, cost, refined, coarse.cost, lambda: self._refit(training.refine_fine), repeats_solves=True)
            )
        if self._can_refine_coarse():
            cost = less_coarse[0].cost * coarse_count + fitting_cost(coarse_count)
            refined = errors._replace(correction=_BY_REFINING * errors.correction, noise=_BY_REFINING * errors.noise)
            found.append(_Round(cost, cost, refined, less_coarse[0].cost, lambda: self._refit(training.refine_coarse)))
        return found

    def _more(self, part: str, count: int, most: int, each: float, add: Callable[[], None]) -> list[_Round]:
        """One round that adds solves to lower this `part` of the errors, or several in a row."""

        def run() -> None:
            before = getattr(self._errors, part)[PRICE]
            is_failing = ~self._passes(self._errors)
            self._refit(add)
            ratios = getattr(self._errors, part)[PRICE][is_failing] / (before[is_failing] + np.finfo(float).tiny)
            self._by_more[part] = float(np.clip(0.5 * (self._by_more[part] + np.median(ratios)), _BY_REFINING, 1.0))

        costs = []
        found = []
        for rounds in range(1, _ROUNDS_AHEAD + 1):
            if count >= most:
                break
            added = math.ceil(_GROWTH * count)
            slowing = evaluation_cost(count + added) - evaluation_cost(count)
            count += added
            costs.append(added * each + fitting_cost(count) + slowing * self._subsample.family.size)
            lowered = self._errors._replace(**{part: self._by_more[part] ** rounds * getattr(self._errors, part)})
            found.append(_Round(costs[0], sum(costs), lowered, self._coarse_cost, run))
        return found

    def _add_coarse(self) -> None:
        training = self._training
        errors = self._errors
        is_needy = ~self._passes(errors) & self._passes(errors._replace(coarse=0 * errors.coarse))
        training.add_coarse(self._choose(is_needy, training.coarse_rows, self._model.coarse.process.covariance))

    def _add_fine(self) -> None:
        training = self._training
        errors = self._errors
        is_needy = ~self._passes(errors) & ~self._passes(errors._replace(coarse=errors.correction))
        rows = self._choose(is_needy, training.fine_rows, self._model.correction.process.covariance)
        if len(rows):
            training.add_fine(rows, training.solve_finely(rows))

    def _choose(self, is_needy: Vector, known: Vector, covariance: Covariance, growth: float = _GROWTH) -> Vector:
        points = self._subsample.family.points
        count = math.ceil(growth * len(known))
        candidates = self._subsample.draw(is_needy, math.ceil(_CHOICE * count), known, self._random)
        if len(candidates) == 0:
            return candidates
        return candidates[least_known(covariance, points[known], points[candidates], count)]

    def _refit(self, change: Callable[[], None] = lambda: None) -> None:
        change()
        self._model = self._training.model()
        self._errors = self._model.errors(self._subsample.rows)

    def _passes(self, errors: Errors) -> Vector:
        return errors.total(self._safety)[PRICE] <= self._tol

    def _cost_of_rows(self, errors: Errors, coarse_cost: float) -> float:
        """Of pricing those that the model alone cannot."""
        full_cost = HARDNESS * self._account.price
        is_failing = ~self._passes(errors)
        in_full = self._subsample.equations(is_failing & ~self._passes(errors.with_own_solve()))
        return full_cost * in_full + min(coarse_cost, full_cost) * (self._subsample.equations(is_failing) - in_full)

    def _saved(self, cost_of_rows: float) -> float:
        """The prices that the model would spare. The first rows that it serves are the cheapest, and count for less."""
        count = self._subsample.family.equation_count
        share = max(1 - cost_of_rows / self._account.price / count, 0.0)
        return count * share**2

    def _typical_correction(self) -> float:
        correction = self._training.correction()
        rows = self._subsample.rows
        deviations = correction.deviations(
            correction.process(self._subsample.family.points[rows]), self._training.frame.nodes[rows]
        )
        return self._subsample.median(np.hypot(*deviations)[PRICE])

    def _can_refine_coarse(self) -> bool:
        """A coarse solve that costs half as much as a fine one gains too little."""
        solvers = self._training.solvers
        return len(solvers.coarse) > 1 and 2 * solvers.coarse[1].cost < solvers.fine[0].cost

    @property
    def _coarse_cost(self) -> float:
        return self._training.solvers.coarse[0].cost
