"""The Monte Carlo estimator with a control variate, driven to a tolerance in bounded memory.

    error = 2.576 standard errors + safety factor * |mean with 2n steps - mean with n steps|

The first term is the half-width of a 99% confidence interval, and the second estimates the bias of the steps.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.montecarlo.paths import Law, Paths, law_of, simulate
from fom.result import PRICE, Estimate
from fom.support.arrays import Vector
from fom.support.threads import in_parallel

CONFIDENCE = 2.576  # standard errors on each side of a 99% interval
MOST_PATH_STEPS = 5e8
_BLOCK = 20_000  # paths at a time
_LEAST_BLOCK = 1000  # where there are so many dates that a whole block would pass the limit of work
_STANDARD_ERROR_SHARE = 0.2  # of the tolerance: the interval then takes half, and the bias the rest
_COST_OF_TWO_RUNS = 3  # over that of the first, as the second has twice the steps

# The first steps are short enough that halving them shows their bias: a share of a year and of the variance's times.
_STEPS_A_YEAR = 8
_STEPS_BY_KAPPA = 2
_STEPS_BY_SIGMA = 8
_LEAST_STEPS = 8
_MOST_FIRST_STEPS = 2000  # leaves work for the paths
# With a continuously monitored barrier the bias falls more slowly than the step.
# So it starts from this many times the steps, and weighs their change more.
_BARRIER_STEPS = 3
_BARRIER_SAFETY_FACTOR = 1.5


class _Means(NamedTuple):
    """Over the strike."""

    values: Vector
    standard_errors: Vector
    path_steps: int


def price_by_simulation(batch: Batch, tol: float, seed: int) -> Estimate:
    """The error is the half-width of a 99% confidence interval, plus the change from halving the steps."""
    rows = [batch.row(index) for index in range(batch.size)]
    sharing: dict[Law, list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        sharing[law_of(row)].append(index)

    def price_law(law: Law) -> tuple[Vector, Vector]:
        # With a generator of its own, a law's prices depend on neither the other laws nor the threads.
        return _refine([rows[index] for index in sharing[law]], law, tol, np.random.default_rng(seed))

    laws = sorted(sharing, key=lambda law: _first_steps(law).sum(), reverse=True)
    values = np.empty((1, batch.size))
    errors = np.empty((1, batch.size))
    for law, (means, error) in zip(laws, in_parallel(price_law, laws)):
        values[PRICE, sharing[law]] = means
        errors[PRICE, sharing[law]] = error
    scale = batch.option.payoff.scale
    return Estimate(values * scale, errors * scale)


def _first_steps(law: Law) -> Vector:
    """For each period, and at least one however short it is."""
    a_year = max(_STEPS_A_YEAR, _STEPS_BY_KAPPA * law.model.kappa, _STEPS_BY_SIGMA * law.model.sigma)
    in_all = min(max(math.ceil(law.maturity * a_year), _LEAST_STEPS), _MOST_FIRST_STEPS)
    if law.is_monitored_continuously:
        in_all *= _BARRIER_STEPS
    shares = np.array([period.end - period.start for period in law.periods]) / law.maturity
    return np.maximum(np.ceil(in_all * shares), 1).astype(int)


def _refine(rows: list[Batch], law: Law, tol: float, rng: np.random.Generator) -> tuple[Vector, Vector]:
    # Each period's own count doubles. Doubling only the total would leave the steps between close dates as they are.
    steps = _first_steps(law)
    safety_factor = _BARRIER_SAFETY_FACTOR if law.is_monitored_continuously else 1.0
    budget = MOST_PATH_STEPS
    coarse = _estimate(rows, law, steps, tol, budget / _COST_OF_TWO_RUNS, rng)
    while True:
        steps = 2 * steps
        budget -= coarse.path_steps
        fine = _estimate(rows, law, steps, tol, budget, rng)
        error = CONFIDENCE * fine.standard_errors + safety_factor * np.abs(fine.values - coarse.values)
        can_afford_another = _COST_OF_TWO_RUNS * fine.path_steps <= budget
        if error.max() <= tol or not can_afford_another or not np.isfinite(error).all():
            return fine.values, error
        coarse = fine


def _estimate(
    rows: list[Batch], law: Law, steps: Vector, tol: float, budget: float, rng: np.random.Generator
) -> _Means:
    block = int(np.clip(budget / steps.sum(), _LEAST_BLOCK, _BLOCK))
    sums = np.zeros(len(rows))
    squares = np.zeros(len(rows))
    count = 0
    spent = 0
    while True:
        paths = simulate(rng, block, steps.tolist(), law)
        for index, row in enumerate(rows):
            samples = _samples(row, paths)
            sums[index] += samples.sum()
            squares[index] += np.square(samples).sum()
        count += block
        spent += paths.steps
        means = sums / count
        # The second term stands for an outcome so rare that no path has shown it.
        standard_errors = np.sqrt(np.maximum(squares / count - means**2, 0) / count + 1 / count**2)
        if not standard_errors.max() > _STANDARD_ERROR_SHARE * tol or spent + paths.steps > budget:
            return _Means(means, standard_errors, spent)


def _samples(row: Batch, paths: Paths) -> Vector:
    """What each path pays, less the control variate, discounted and over the strike."""
    option = row.option
    spot = row.market.spot
    paid = paths.survival * option.payoff(spot * paths.growth)
    paid -= option.payoff.legs().stock * spot * paths.hedge
    rebate = 0.0 if option.barrier is None else option.barrier.rebate
    return (row.market.discount(option.maturity) * paid + rebate * paths.hit) / option.payoff.scale
