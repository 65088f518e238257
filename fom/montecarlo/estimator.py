"""Monte Carlo prices driven to a tolerance, in bounded memory."""

import math

import numpy as np

from fom.arrays import Vector, column, groups
from fom.batch import Batch
from fom.montecarlo.paths import simulate
from fom.result import Estimate

CONFIDENCE = 2.576  # standard errors on each side of a 99% interval
MOST_PATH_STEPS = 5e8
_BLOCK = 20_000


def price_by_simulation(batch: Batch, tol: float, seed: int) -> Estimate:
    """The error is the half-width of a 99% confidence interval, plus the change from halving the steps."""
    option, model, market = batch.option, batch.model, batch.market
    lower, upper = (0.0, np.inf) if option.barrier is None else option.barrier.ends
    with np.errstate(divide="ignore"):
        ends = np.log(lower / market.spot), np.log(upper / market.spot)
    numbers = option.maturity, model.v0, model.kappa, model.theta, model.sigma, model.rho, market.rate, market.dividend
    columns = [column(x, batch.size) for x in (*numbers, *ends)]
    values, error = np.empty(batch.size), np.empty(batch.size)
    for rows in groups(columns, batch.size):
        shared = np.array([x[rows[0]] for x in columns])
        values[rows], error[rows] = _refine([batch.row(row) for row in rows], shared, tol, np.random.default_rng(seed))
    return Estimate(values[None] * option.payoff.scale, error * option.payoff.scale)


def _refine(rows: list[Batch], numbers: Vector, tol: float, rng: np.random.Generator) -> tuple[Vector, Vector]:
    maturity, model = rows[0].option.maturity, rows[0].model
    steps = min(max(8, math.ceil(maturity * max(8, 2 * model.kappa, 8 * model.sigma))), 2000)
    # The bridge takes the variance as constant over a step, which leaves a bias that falls slowly.
    steps, caution = (steps, 1.0) if rows[0].option.barrier is None else (3 * steps, 1.5)
    budget = MOST_PATH_STEPS
    previous, _, spent = _estimate(rows, numbers, steps, tol, budget / 3, rng)
    while True:
        steps, budget = 2 * steps, budget - spent
        values, noise, spent = _estimate(rows, numbers, steps, tol, budget, rng)
        error = CONFIDENCE * noise + caution * np.abs(values - previous)
        if error.max() <= tol or 3 * spent > budget or not np.isfinite(error).all():
            return values, error
        previous = values


def _estimate(
    rows: list[Batch], numbers: Vector, steps: int, tol: float, budget: float, rng: np.random.Generator
) -> tuple[Vector, Vector, float]:
    """Means and standard errors over the strike, and the path steps that they took."""
    sums, paths = np.zeros((2, len(rows))), 0
    while True:
        block = simulate(rng, _BLOCK, steps, numbers)
        for i, row in enumerate(rows):
            samples = _samples(row, *block)
            sums[:, i] += samples.sum(), samples @ samples
        paths += _BLOCK
        means = sums[0] / paths
        # The second term stands for an outcome so rare that no path has shown it.
        noise = np.sqrt(np.maximum(sums[1] / paths - means**2, 0) / paths + 1 / paths**2)
        if not noise.max() > tol / 5 or (paths + _BLOCK) * steps > budget:
            return means, noise, paths * steps


def _samples(row: Batch, growth: Vector, alive: Vector, hit: Vector) -> Vector:
    option, market = row.option, row.market
    final, barrier = market.spot * growth, option.barrier
    paid = alive * option.payoff(final)
    if barrier is None or barrier.upper is None:
        # Hedging with the stock, whose mean is known, bounds the samples: a call's may have no variance.
        paid -= option.payoff.legs().stock * (final - market.forward(option.maturity))
    rebate = 0.0 if barrier is None else barrier.rebate
    return (math.exp(-market.rate * option.maturity) * paid + rebate * hit) / option.payoff.scale
