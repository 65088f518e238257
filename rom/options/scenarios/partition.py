"""Splitting a batch into families, each family into ranges that one model serves, and the rest for the full model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.contracts import Bermudan, European
from fom.early_exercise import decide_today
from fom.greeks import SLOPE, VALUE, WITH_RHOS, greeks_with_errors
from fom.methods import Method
from fom.pde.sharing import count_equations, in_strike_units, level_keys
from fom.result import PRICE, Estimate
from fom.support.arrays import Vector, column, groups, sort_into_groups
from fom.support.threads import one_blas_thread
from rom.learning.kernels import Covariance
from rom.options.scenarios.active_learning import learn, least_cost
from rom.options.scenarios.costs import Account
from rom.options.scenarios.family import Family
from rom.running.workers import Workers

_RISKED = 0.2  # of the cost of pricing a family in full: the most that attempts to reduce it may lose
_MOST_SPLITS = 6  # in a row: ranges 64 times smaller, beyond which few rows are left in each
_WORTH_A_MODEL = 12  # times the least cost of one, in equations: rows that a first model has missed are hard
# A Greek that jumps in a share p of the snapshots has a deviation of only sqrt(p) times the jump, but may miss by all.
_EITHER_SIDE = 3.0
_EXERCISED = 0.02  # of its error: a price so near the payoff is the payoff


class Reduced(NamedTuple):
    """For all of a family's rows, in units of the strike. Those that no model priced have an infinite error."""

    found: Estimate
    solves: int


class Outcome(NamedTuple):
    found: Estimate
    is_reduced: Vector
    solves: int


def price_by_reduction(batch: Batch, method: Method, tol: float, greeks: bool, seed: int, workers: Workers) -> Outcome:
    """`method` is the full model, which has `fidelities`."""
    scaled, unit = in_strike_units(batch)
    units = column(unit, batch.size)
    terms = WITH_RHOS if greeks else VALUE
    found = Estimate(np.zeros((terms, batch.size)), np.full((terms, batch.size), np.inf))
    families = list(_families(scaled))
    tasks = (
        partial(_reduce, Family(scaled.take(rows), units[rows]), method, tol, terms, seed, sharing)
        for rows, sharing in families
    )
    solves = 0
    for (rows, _), reduced in zip(families, workers.run(tasks)):
        found.values[:, rows], found.errors[:, rows] = reduced.found
        solves += reduced.solves

    is_reduced = found.errors[PRICE] <= tol
    scale = batch.option.payoff.scale
    found = Estimate(scale * found.values, scale * np.where(is_reduced, found.errors, 0.0))
    if greeks:
        found = greeks_with_errors(batch, found)
    rest = np.flatnonzero(~is_reduced)
    if len(rest):
        left = batch.take(rest)
        (full,) = workers.run([partial(method.pricer, left, tol, greeks)])
        found.values[:, rest], found.errors[:, rest] = full
        solves += count_equations(left)
    return Outcome(found, is_reduced, solves)


def _families(scaled: Batch) -> Iterator[tuple[Vector, float]]:
    """The rows of each contract that has enough, and what one of its equations costs the full model.

    That is below 1 where the full model would serve several maturities with one solve.
    """
    if _RISKED * scaled.size < least_cost(dimensions=1):
        return
    keys = [*level_keys(scaled.option), scaled.option.maturity]
    peak = scaled.option.payoff.peak
    if peak is not None and scaled.option.can_exercise_now:
        keys.append(np.less(scaled.market.spot, peak))  # the price keeps a kink there
    order, starts = sort_into_groups(keys, scaled.size)
    large = np.flatnonzero(_RISKED * np.diff(starts) >= least_cost(dimensions=1))
    members = [order[starts[index] : starts[index + 1]] for index in large]
    if len(members) == 1:
        yield members[0], 1.0
    elif members:
        apart = sum(count_equations(scaled.take(rows)) for rows in members)
        sharing = count_equations(scaled.take(np.concatenate(members))) / apart
        yield from ((rows, sharing) for rows in members)


@one_blas_thread()
def _reduce(family: Family, method: Method, tol: float, terms: int, seed: int, sharing: float) -> Reduced:
    """Rows that a model misses are halved, and each half gets a model of its own while the account can pay."""
    found = Estimate(np.zeros((terms, family.size)), np.full((terms, family.size), np.inf))
    random = np.random.default_rng(seed)
    waiting = _without_exercise_today(family)
    assert method.fidelities is not None
    account = Account(_RISKED / method.cost_safety_factor * sharing * family.equation_count)
    open_parts = [(np.arange(family.size), 0)]
    while open_parts:
        rows, splits = open_parts.pop(0)
        part = waiting.take(rows) if splits else waiting
        if splits and part.equation_count < _WORTH_A_MODEL * least_cost(part.points.shape[1]):
            continue
        learnt = learn(part, method.fidelities, tol, terms, account, random)
        if learnt is None:
            continue
        is_good = learnt.found.errors[PRICE] <= tol
        for whole, own in zip(found, learnt.found):
            whole[:, rows[is_good]] = own[:, is_good]
        missed = np.flatnonzero(~is_good)
        account.allowance += sharing * (part.equation_count - len(np.unique(part.equations[missed])))
        if splits < _MOST_SPLITS and len(missed):
            open_parts += [(rows[half], splits + 1) for half in _halves(part, missed, learnt.covariance)]
    return Reduced(_with_exercise_today(family, found), account.solves)


def _halves(family: Family, rows: Vector, covariance: Covariance) -> list[Vector]:
    """Across the direction in which the rows span the most length scales of the roughest kernel."""
    kernel = covariance.kernels[-1]
    points = family.points[rows] @ kernel.axes * kernel.inverse_lengths
    widest = points[:, points.std(axis=0).argmax()]
    return [rows[half] for half in groups([widest > np.median(widest)], len(rows))]


def _without_exercise_today(family: Family) -> Family:
    """A Bermudan date today would leave a kink in the snapshots. It is taken at the rows themselves."""
    exercise = family.batch.option.exercise
    if not isinstance(exercise, Bermudan) or exercise.times[0] > 0:
        return family
    later = Bermudan(exercise.times[1:]) if exercise.times[1:] else European()
    return replace(family, batch=family.batch.with_option(exercise=later))


def _with_exercise_today(family: Family, found: Estimate) -> Estimate:
    """Exercise today, where it is allowed. A row that may lie on either side has the jump in its Greeks' errors."""
    option = family.batch.option
    if not option.can_exercise_now:
        return found
    margin = np.where(np.isfinite(found.errors[PRICE]), _EXERCISED * found.errors[PRICE], 0.0)
    decision = decide_today(option, family.spots, found.values, margin=margin)
    is_unsure = decision.is_exercised & (decision.jumps[PRICE] < found.errors[PRICE])
    errors = found.errors.copy()
    errors[SLOPE:] = np.where(is_unsure, _EITHER_SIDE * errors + decision.jumps, errors)[SLOPE:]
    return Estimate(decision.values, errors)
