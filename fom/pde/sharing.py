"""Which rows one solve can serve, and how its output becomes prices and Greeks."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fom.batch import Batch
from fom.contracts import Bermudan, Option
from fom.greeks import SENSITIVITIES, VALUE, WITH_RHOS, european_greeks, greeks_with_errors
from fom.market import Market, curves_in
from fom.model import equation_parameters
from fom.pde.domain import reference_strike
from fom.pde.problem import Problem
from fom.result import Estimate
from fom.support.arrays import Number, Vector, arrays_in, column, groups, sort_into_groups
from fom.support.threads import in_parallel

# Of the longest maturity to the shortest in one solve: beyond it one mesh suits neither. It is a little over 16, so
# that rounding never parts three months from four years.
_MATURITY_SPAN = 16.001
_CASH_SPAN = 2.001  # likewise of the strikes, where a solve interpolates between their cash dividends
_LOOSEST_TOL = 0.1  # a deep discount must not loosen the tolerance until the grids resolve nothing
_SHARED_DECIMALS = 13  # levels in units of the strike that agree so far differ only by the rounding of that division

# It takes a problem, a tolerance and the number of rows of sensitivities, and gives those at the problem's points.
Solver = Callable[[Problem, float, int], Estimate]


def price_by_pde(solver: Solver, batch: Batch, tol: float, greeks: bool) -> Estimate:
    """The batch's prices and, with `greeks`, its Greeks."""
    if not batch.is_vanilla:
        found = _solve(solver, batch, tol, WITH_RHOS if greeks else VALUE)
        return greeks_with_errors(batch, found) if greeks else found
    # In forward prices the rates leave the equation: nothing drifts, and all rates share one solve.
    maturity = batch.option.maturity
    discount = batch.market.discount(maturity)
    forward = replace(batch, market=Market(batch.market.forward(maturity)))
    found = _solve(solver, forward, min(tol / np.max(discount), _LOOSEST_TOL), SENSITIVITIES if greeks else VALUE)
    found = Estimate(discount * found.values, discount * found.errors)
    return european_greeks(batch, found) if greeks else found


def _solve(solver: Solver, batch: Batch, tol: float, terms: int) -> Estimate:
    """The output of all of a batch's solves, in the price's own units."""
    values = np.empty((terms, batch.size))
    errors = np.empty((terms, batch.size))

    def solve(share: tuple[Vector, Problem]) -> None:
        rows, problem = share
        values[:, rows], errors[:, rows] = solver(problem, tol, terms)

    def cost(share: tuple[Vector, Problem]) -> int:
        rows, problem = share
        return len(rows) * len(problem.periods)

    in_parallel(solve, sorted(shared_solves(batch), key=cost, reverse=True))
    scale = batch.option.payoff.scale
    return Estimate(values * scale, errors * scale)


def shared_solves(batch: Batch) -> Iterator[tuple[Vector, Problem]]:
    """Each set of rows that one solve serves, with its problem in units of the strike."""
    scaled, unit = in_strike_units(batch)
    units = column(unit, batch.size)
    spots = column(scaled.market.spot, batch.size)
    variances = column(batch.model.v0, batch.size)
    maturities = column(batch.option.maturity, batch.size)
    for alike in groups(equation_keys(scaled), batch.size):
        spans = [_span(maturities[alike], _MATURITY_SPAN)]
        if batch.market.cash_dividends:
            spans.append(_span(units[alike], _CASH_SPAN))
        for part in groups(spans, len(alike)):
            rows = alike[part]
            longest = rows[maturities[rows].argmax()]
            one = scaled.row(longest)
            least_unit = units[rows].min()  # the same cash is another share of each strike
            dividends = tuple(
                (time, amount / least_unit)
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
                cash_scales=least_unit / units[rows] if dividends else None,
            )
            yield rows, problem


def count_equations(batch: Batch) -> int:
    """The fewest solves that serve the batch."""
    scaled, _ = in_strike_units(batch)
    _, starts = sort_into_groups(equation_keys(scaled), batch.size)
    return len(starts) - 1


def in_strike_units(batch: Batch) -> tuple[Batch, Number]:
    """The option and the spot over each row's unit, and that unit. The cash dividends stay as they are."""
    unit = reference_strike(batch.option, batch.market)
    market = replace(batch.market, spot=batch.market.spot / unit)
    return replace(batch, option=_in_units(batch.option, unit), market=market), unit


def level_keys(scaled: Option) -> list[Number]:
    """The numbers, but for the maturity, in which rows must agree to hold one contract in units of its strike."""
    return [np.round(array, _SHARED_DECIMALS) for name, array in arrays_in(scaled) if name != "maturity"]


def _span(values: Vector, ratio: float) -> Vector:
    """The same number for values that lie within `ratio` of each other, counted down from the largest."""
    return np.floor(np.log(values.max() / values) / np.log(ratio))


def equation_keys(scaled: Batch) -> list[Number]:
    """The numbers in which rows must agree to have one equation, for a batch whose option is in units of the strike."""
    option = scaled.option
    market = scaled.market
    keys = [*level_keys(option), *equation_parameters(scaled.model)]
    keys += [array for name, array in arrays_in(market) if name != "spot"]
    is_watched_on_dates = option.barrier is not None and option.barrier.times is not None
    if market.cash_dividends or curves_in(market) or isinstance(option.exercise, Bermudan) or is_watched_on_dates:
        keys.append(option.maturity)  # dates are fixed in calendar time, so each maturity has its own equation
    return keys


def _in_units(option: Option, unit: Number) -> Option:
    payoff = option.payoff
    barrier = option.barrier
    if barrier is not None:
        lower = None if barrier.lower is None else barrier.lower / unit
        upper = None if barrier.upper is None else barrier.upper / unit
        barrier = replace(barrier, lower=lower, upper=upper, rebate=barrier.rebate / payoff.scale)
    scaled = replace(payoff, **{name: level / unit for name, level in vars(payoff).items()})
    return replace(option, payoff=scaled, barrier=barrier)
