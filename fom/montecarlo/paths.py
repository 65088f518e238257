"""Paths from today to the maturity, through the dates of curves, dividends and barriers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.dates import Period, timeline
from fom.model import Heston
from fom.montecarlo.scheme import Equation, State, advance
from fom.support.arrays import Vector

_LEAST_SPOT = 1e-300  # stands for 0, so that a spot that a dividend has wiped out still has a log


class Law(NamedTuple):
    """All that decides the paths, for a spot of 1. Rows with equal laws share their paths."""

    model: Heston
    periods: tuple[Period, ...]
    lower: float  # the barriers' logs, infinite where there is none
    upper: float
    is_monitored_continuously: bool
    hedge_start: float

    @property
    def maturity(self) -> float:
        return self.periods[-1].end


class Paths(NamedTuple):
    """Each array has an entry for each path."""

    growth: Vector  # S_T / S_0, where the path survives
    survival: Vector  # the chance that the path missed the barriers
    hit: Vector  # the chance that it met one, discounted from the time when that was seen
    hedge: Vector  # the control variate, of mean 0: the gain on a forward, held from `hedge_start` while the path lives
    steps: int  # of all the paths together


def law_of(row: Batch) -> Law:
    barrier = row.option.barrier
    spot = row.market.spot
    periods = tuple(period._replace(dividend=period.dividend / spot) for period in timeline(row.option, row.market))
    lower, upper = (0.0, math.inf) if barrier is None else barrier.ends
    return Law(
        model=row.model,
        periods=periods,
        lower=math.log(lower) - math.log(spot) if lower > 0 else -math.inf,
        upper=math.log(upper) - math.log(spot),
        is_monitored_continuously=barrier is not None and barrier.times is None,
        hedge_start=_hedge_start(row, periods),
    )


def _hedge_start(row: Batch, periods: Sequence[Period]) -> float:
    """A call's payoff may have no variance. Less the stock's gain it is bounded, as it is under an upper barrier.

    So the hedge starts when an upper barrier is last monitored: any sooner, it would bring the stock's tail back in.
    """
    option = row.option
    if option.payoff.legs().stock == 0:
        return option.maturity
    if option.barrier is None or option.barrier.upper is None:
        return 0.0
    if option.barrier.times is None:
        return option.maturity
    return max((period.end for period in periods if period.watched), default=0.0)


def simulate(rng: np.random.Generator, paths: int, steps: Sequence[int], law: Law) -> Paths:
    """`steps` holds the number for each of the law's periods."""
    state = State(log_spot=np.zeros(paths), variance=np.full(paths, law.model.v0), survival=np.ones(paths))
    hit = np.zeros(paths)
    hedge = np.zeros(paths)
    discount = 1.0
    taken = 0
    for period, count in zip(law.periods, steps):
        length = period.end - period.start
        is_hedged = period.start >= law.hedge_start
        if is_hedged:
            hedge -= state.survival * np.exp(state.log_spot)
            hedge *= math.exp(period.rates.drift * length)

        losses, spent = advance(rng, state, _equation(law, period), length, count)
        taken += spent
        hit += discount * losses.cash
        discount *= math.exp(-period.rates.rate * length)
        if is_hedged:  # closed before the drop and opened again after it, so that dividends leave its mean at 0
            hedge += state.survival * np.exp(state.log_spot) + losses.stock

        if period.dividend > 0:
            state.log_spot[:] = np.log(np.maximum(np.exp(state.log_spot) - period.dividend, _LEAST_SPOT))
        if period.watched or (law.is_monitored_continuously and period.dividend > 0):
            lost = np.where((state.log_spot <= law.lower) | (state.log_spot >= law.upper), state.survival, 0.0)
            hit += discount * lost
            state.survival[:] -= lost
    return Paths(np.exp(state.log_spot), state.survival, hit, hedge, taken)


def _equation(law: Law, period: Period) -> Equation:
    return Equation(
        kappa=law.model.kappa,
        theta=law.model.theta,
        sigma=law.model.sigma,
        rho=law.model.rho,
        rate=period.rates.rate,
        drift=period.rates.drift,
        lower_barrier=law.lower if law.is_monitored_continuously else -math.inf,
        upper_barrier=law.upper if law.is_monitored_continuously else math.inf,
    )
