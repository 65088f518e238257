"""Which rows one solve can serve, and how its output becomes prices and Greeks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.contracts import Bermudan, Option, Struck
from fom.greeks import SENSITIVITIES, VALUE, european_greeks, greeks_from
from fom.market import Market
from fom.pde.problem import Problem
from fom.result import Estimate, outputs
from fom.support.arrays import Matrix, Number, Vector, arrays_in, column, groups

_MATURITY_SPAN = 16.001  # of the longest to the shortest in one solve: beyond it one mesh suits neither
_RATE_BUMP = 5e-4


class Solved(NamedTuple):
    values: Matrix  # (VALUE or SENSITIVITIES, points)
    error: Vector
    at_rates: Callable[[Market], Vector]  # the prices at other rates, on the same grids


Solver = Callable[[Problem, float, int], Solved]


def price_by_pde(solver: Solver, batch: Batch, tol: float, greeks: bool) -> Estimate:
    if not batch.is_vanilla:
        values, error = _solve(solver, batch, tol, greeks, with_rhos=greeks)
        return Estimate(
            greeks_from(batch.market.spot, batch.model.v0, values[:-2], *values[-2:]) if greeks else values, error
        )
    # In forward prices the rates leave the equation: nothing drifts, and all rates share one solve.
    maturity = batch.option.maturity
    discount = np.exp(-batch.market.rate * maturity)
    forward = replace(batch, market=Market(batch.market.forward(maturity)))
    values, error = _solve(solver, forward, min(tol / np.max(discount), 0.1), greeks, with_rhos=False)
    return Estimate(european_greeks(batch, discount * values) if greeks else discount * values, discount * error)


def _solve(solver: Solver, batch: Batch, tol: float, greeks: bool, with_rhos: bool) -> Estimate:
    terms = SENSITIVITIES if greeks else VALUE
    values, error = np.empty((outputs(True) if with_rhos else terms, batch.size)), np.empty(batch.size)
    for rows, problem in shared_solves(batch):
        solved = solver(problem, tol, terms)
        values[:terms, rows], error[rows] = solved.values, solved.error
        for place, name in enumerate(("rate", "dividend") if with_rhos else (), start=terms):
            level = getattr(problem.market, name)
            up, down = (replace(problem.market, **{name: level + step}) for step in (_RATE_BUMP, -_RATE_BUMP))
            values[place, rows] = (solved.at_rates(up) - solved.at_rates(down)) / (2 * _RATE_BUMP)
    scale = batch.option.payoff.scale
    return Estimate(values * scale, error * scale)


def shared_solves(batch: Batch) -> Iterator[tuple[Vector, Problem]]:
    """Each set of rows that one solve serves, with its problem in units of the strike."""
    unit = _unit(batch)
    option, model, market = _in_units(batch.option, unit), batch.model, batch.market
    spots, variances = column(market.spot / unit, batch.size), column(model.v0, batch.size)
    maturities = column(option.maturity, batch.size)
    keys = [np.round(array, 13) for name, array in arrays_in(option) if name != "maturity"]
    keys += [model.kappa, model.theta, model.sigma, model.rho, market.rate, market.dividend]
    if market.cash_dividends:
        keys.append(unit)
    if market.cash_dividends or isinstance(option.exercise, Bermudan):
        keys.append(maturities)  # dates are fixed in calendar time, so each maturity has its own equation
    for alike in groups(keys, batch.size):
        spans = np.floor(np.log(maturities[alike].max() / maturities[alike]) / np.log(_MATURITY_SPAN))
        for part in groups([spans], len(alike)):
            rows = alike[part]
            longest = rows[maturities[rows].argmax()]
            one, size = replace(batch, option=option).row(longest), column(unit, batch.size)[longest]
            dividends = tuple((t, amount / size) for t, amount in market.cash_dividends if t <= one.option.maturity)
            yield (
                rows,
                Problem(
                    one.option,
                    replace(one.model, v0=float(variances[rows].max())),
                    replace(one.market, spot=float(spots[longest]), cash_dividends=dividends),
                    spots[rows],
                    variances[rows],
                    maturities[rows],
                ),
            )


def _unit(batch: Batch) -> Number:
    payoff, barrier = batch.option.payoff, batch.option.barrier
    if isinstance(payoff, Struck):
        return payoff.strike
    if barrier is None:
        return batch.market.spot
    return barrier.upper if barrier.lower is None else barrier.lower


def _in_units(option: Option, unit: Number) -> Option:
    payoff, barrier = option.payoff, option.barrier
    if barrier is not None:
        lower, upper = (None if level is None else level / unit for level in (barrier.lower, barrier.upper))
        barrier = replace(barrier, lower=lower, upper=upper, rebate=barrier.rebate / payoff.scale)
    scaled = replace(payoff, **{name: level / unit for name, level in vars(payoff).items()})
    return replace(option, payoff=scaled, barrier=barrier)
