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
from fom.result import Estimate
from fom.support.arrays import Matrix, Number, Vector, arrays_in, column, groups

# Of the longest maturity to the shortest in one solve: beyond it one mesh suits neither. It is a little over 16, so
# that rounding never parts three months from four years.
_MATURITY_SPAN = 16.001
_RATE_BUMP = 5e-4  # trades the central difference's own error against the solver's noise, which is divided by it
_LOOSEST_TOL = 0.1  # a deep discount must not loosen the tolerance until the grids resolve nothing
_SHARED_DECIMALS = 13  # levels in units of the strike that agree so far differ only by the rounding of that division


class Solved(NamedTuple):
    values: Matrix  # (VALUE or SENSITIVITIES, points)
    error: Vector
    at_rates: Callable[[Market], Vector]  # the prices at other rates, on the same grids


Solver = Callable[[Problem, float, int], Solved]


def price_by_pde(solver: Solver, batch: Batch, tol: float, greeks: bool) -> Estimate:
    """The batch's prices and, with `greeks`, its Greeks. `solver(problem, tol, terms)` solves one equation."""
    terms = SENSITIVITIES if greeks else VALUE
    if batch.is_vanilla:
        # In forward prices the rates leave the equation: nothing drifts, and all rates share one solve.
        maturity = batch.option.maturity
        discount = np.exp(-batch.market.rate * maturity)
        forward = replace(batch, market=Market(batch.market.forward(maturity)))
        found = _solve(solver, forward, min(tol / np.max(discount), _LOOSEST_TOL), terms)
        values = discount * found.values
        return Estimate(european_greeks(batch, values) if greeks else values, discount * found.error)
    if not greeks:
        found = _solve(solver, batch, tol, terms)
        return Estimate(found.values, found.error)
    found = _solve(solver, batch, tol, terms, bumped=("rate", "dividend"))
    values = greeks_from(batch.market.spot, batch.model.v0, found.values, found.rhos["rate"], found.rhos["dividend"])
    return Estimate(values, found.error)


class _Gathered(NamedTuple):
    """The output of all of a batch's solves, in the price's own units."""

    values: Matrix  # (VALUE or SENSITIVITIES, rows)
    error: Vector
    rhos: dict[str, Vector]  # the price's derivative by each field of the market that was bumped


def _solve(solver: Solver, batch: Batch, tol: float, terms: int, bumped: tuple[str, ...] = ()) -> _Gathered:
    values = np.empty((terms, batch.size))
    error = np.empty(batch.size)
    rhos = {name: np.empty(batch.size) for name in bumped}
    for rows, problem in shared_solves(batch):
        solved = solver(problem, tol, terms)
        values[:, rows] = solved.values
        error[rows] = solved.error
        for name in bumped:
            rhos[name][rows] = _rho(solved, problem.market, name)
    scale = batch.option.payoff.scale
    return _Gathered(values * scale, error * scale, {name: rho * scale for name, rho in rhos.items()})


def _rho(solved: Solved, market: Market, name: str) -> Vector:
    level = getattr(market, name)
    up = solved.at_rates(replace(market, **{name: level + _RATE_BUMP}))
    down = solved.at_rates(replace(market, **{name: level - _RATE_BUMP}))
    return (up - down) / (2 * _RATE_BUMP)


def shared_solves(batch: Batch) -> Iterator[tuple[Vector, Problem]]:
    """Each set of rows that one solve serves, with its problem in units of the strike."""
    unit = _unit(batch)
    scaled = replace(batch, option=_in_units(batch.option, unit))
    units = column(unit, batch.size)
    spots = column(batch.market.spot / unit, batch.size)
    variances = column(batch.model.v0, batch.size)
    maturities = column(batch.option.maturity, batch.size)
    for alike in groups(_equation_keys(scaled, unit), batch.size):
        spans = np.floor(np.log(maturities[alike].max() / maturities[alike]) / np.log(_MATURITY_SPAN))
        for part in groups([spans], len(alike)):
            rows = alike[part]
            longest = rows[maturities[rows].argmax()]
            one = scaled.row(longest)
            dividends = tuple(
                (time, amount / units[longest])
                for time, amount in batch.market.cash_dividends
                if time <= one.option.maturity
            )
            problem = Problem(
                option=one.option,
                model=replace(one.model, v0=float(variances[rows].max())),
                market=replace(one.market, spot=float(spots[longest]), cash_dividends=dividends),
                spots=spots[rows],
                variances=variances[rows],
                maturities=maturities[rows],
            )
            yield rows, problem


def _equation_keys(scaled: Batch, unit: Number) -> list[Number]:
    """The numbers in which rows must agree to have one equation, for a batch whose option is in `unit`."""
    option = scaled.option
    model = scaled.model
    market = scaled.market
    keys = [np.round(array, _SHARED_DECIMALS) for name, array in arrays_in(option) if name != "maturity"]
    keys += [model.kappa, model.theta, model.sigma, model.rho, market.rate, market.dividend]
    if market.cash_dividends:
        keys.append(unit)  # the same cash is another share of each strike
    if market.cash_dividends or isinstance(option.exercise, Bermudan):
        keys.append(option.maturity)  # dates are fixed in calendar time, so each maturity has its own equation
    return keys


def _unit(batch: Batch) -> Number:
    """The strike; or for a payoff with none, a level that rows with one equation have in common."""
    payoff = batch.option.payoff
    barrier = batch.option.barrier
    if isinstance(payoff, Struck):
        return payoff.strike
    if barrier is None:
        return batch.market.spot
    return barrier.upper if barrier.lower is None else barrier.lower


def _in_units(option: Option, unit: Number) -> Option:
    payoff = option.payoff
    barrier = option.barrier
    if barrier is not None:
        lower = None if barrier.lower is None else barrier.lower / unit
        upper = None if barrier.upper is None else barrier.upper / unit
        barrier = replace(barrier, lower=lower, upper=upper, rebate=barrier.rebate / payoff.scale)
    scaled = replace(payoff, **{name: level / unit for name, level in vars(payoff).items()})
    return replace(option, payoff=scaled, barrier=barrier)
