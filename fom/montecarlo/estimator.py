"""Monte Carlo prices driven to a tolerance, in bounded memory."""

import math
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.montecarlo.paths import Law, Paths, simulate
from fom.result import Estimate
from fom.support.arrays import Vector, column, groups

CONFIDENCE = 2.576  # standard errors on each side of a 99% interval
MOST_PATH_STEPS = 5e8
_BLOCK = 20_000
_NOISE_SHARE = 0.2  # of the tolerance, for one standard error: the interval then takes half, and the bias the rest
# With a barrier the bias falls more slowly than the step, so it starts from more steps and weighs the change more.
_BARRIER_STEPS, _BARRIER_CAUTION = 3, 1.5


class _Means(NamedTuple):
    """Over the strike."""

    values: Vector
    noise: Vector  # standard errors
    path_steps: int


def price_by_simulation(batch: Batch, tol: float, seed: int) -> Estimate:
    """The error is the half-width of a 99% confidence interval, plus the change from halving the steps."""
    option, model, market = batch.option, batch.model, batch.market
    lower, upper = (0.0, np.inf) if option.barrier is None else option.barrier.ends
    with np.errstate(divide="ignore"):
        lower, upper = np.log(lower / market.spot), np.log(upper / market.spot)
    laws = Law(option.maturity, **vars(model), rate=market.rate, dividend=market.dividend, lower=lower, upper=upper)
    columns = [column(x, batch.size) for x in laws]
    values, error = np.empty(batch.size), np.empty(batch.size)
    for rows in groups(columns, batch.size):
        law = Law(*(float(x[rows[0]]) for x in columns))
        values[rows], error[rows] = _refine([batch.row(row) for row in rows], law, tol, np.random.default_rng(seed))
    return Estimate(values[None] * option.payoff.scale, error[None] * option.payoff.scale)


def _refine(rows: list[Batch], law: Law, tol: float, rng: np.random.Generator) -> tuple[Vector, Vector]:
    steps = min(max(8, math.ceil(law.maturity * max(8, 2 * law.kappa, 8 * law.sigma))), 2000)
    caution = 1.0
    if rows[0].option.barrier is not None:
        steps *= _BARRIER_STEPS
        caution = _BARRIER_CAUTION
    budget = MOST_PATH_STEPS
    coarse = _estimate(rows, law, steps, tol, budget / 3, rng)
    while True:
        steps *= 2
        budget -= coarse.path_steps
        fine = _estimate(rows, law, steps, tol, budget, rng)
        error = CONFIDENCE * fine.noise + caution * np.abs(fine.values - coarse.values)
        if error.max() <= tol or 3 * fine.path_steps > budget or not np.isfinite(error).all():
            return fine.values, error
        coarse = fine


def _estimate(rows: list[Batch], law: Law, steps: int, tol: float, budget: float, rng: np.random.Generator) -> _Means:
    sums, squares = np.zeros(len(rows)), np.zeros(len(rows))
    count = spent = 0
    while True:
        paths = simulate(rng, _BLOCK, steps, law)
        for i, row in enumerate(rows):
            samples = _samples(row, paths)
            sums[i] += samples.sum()
            squares[i] += samples @ samples
        count += _BLOCK
        spent += paths.steps
        means = sums / count
        # The second term stands for an outcome so rare that no path has shown it.
        noise = np.sqrt(np.maximum(squares / count - means**2, 0) / count + 1 / count**2)
        if not noise.max() > _NOISE_SHARE * tol or spent + paths.steps > budget:
            return _Means(means, noise, spent)


def _samples(row: Batch, paths: Paths) -> Vector:
    option, market, barrier = row.option, row.market, row.option.barrier
    final = market.spot * paths.growth
    paid = paths.survival * option.payoff(final)
    if barrier is None or barrier.upper is None:
        # Hedging with the stock, whose mean is known, bounds the samples: a call's may have no variance.
        paid -= option.payoff.legs().stock * (final - market.forward(option.maturity))
    rebate = 0.0 if barrier is None else barrier.rebate
    return (math.exp(-market.rate * option.maturity) * paid + rebate * paths.hit) / option.payoff.scale
