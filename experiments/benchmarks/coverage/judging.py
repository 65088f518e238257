"""A result's distance from finer solves of its rows, and the figures that say whether its errors are honest."""

from typing import Any, NamedTuple

import numpy as np

from fom import Result, price
from fom.batch import Batch
from fom.pde.sharing import equation_keys, in_strike_units
from fom.result import GREEKS, PRICE, Estimate
from fom.support.arrays import Matrix, Vector, column, groups
from fom.support.threads import in_parallel

# The finer solve's tolerance is so many times below the row's stated error. One below its `tol` alone would often end
# on the same grid.
_TIGHTER = 4
_FINEST_ON_GRIDS = 1e-6  # ADI takes seconds beyond it
_FINEST_BY_FORMULA = 1e-13
_ROUNDING = 1e-13  # of the payoff's scale: a smaller miss counts for nothing


class Misses(NamedTuple):
    """The matrices have a row for the price and one for each Greek, if any, and a column for each option."""

    distances: Matrix  # from the finer solve
    errors: Matrix  # the stated one, or the finer solve's where that is larger
    allowed: Vector  # the same for the tolerance, in the price's units
    converged: Vector


def as_estimate(result: Result) -> Estimate:
    """Its numbers, in the rows of an `Estimate`."""

    def rows(price: Any, greeks: Any) -> Matrix:
        found = [price] if greeks is None else [price, *(getattr(greeks, name) for name in GREEKS)]
        return np.reshape(found, (len(found), -1))

    return Estimate(rows(result.value, result.greeks), rows(result.error, result.greek_errors))


def finer_solves(batch: Batch, stated: Estimate, tol: float) -> Estimate:
    """By the best method, with each equation solved on its own: nothing is interpolated but the spot and v0."""
    greeks = len(stated.values) > 1
    if batch.is_vanilla:
        return as_estimate(price(batch.option, batch.model, batch.market, tol=_FINEST_BY_FORMULA, greeks=greeks))
    scaled, unit = in_strike_units(batch)
    keys = [*equation_keys(scaled), batch.option.maturity, unit if batch.market.cash_dividends else 0.0]
    relative_errors = stated.errors[PRICE] / batch.option.payoff.scale
    found = Estimate(np.empty(stated.values.shape), np.empty(stated.values.shape))

    def solve(rows: Vector) -> None:
        own = batch.take(rows)
        finer_tol = min(max(relative_errors[rows].max(), _TIGHTER * _FINEST_ON_GRIDS), tol) / _TIGHTER
        result = price(own.option, own.model, own.market, tol=finer_tol, greeks=greeks)
        found.values[:, rows], found.errors[:, rows] = as_estimate(result)

    in_parallel(solve, groups(keys, batch.size))
    return found


def misses_of(batch: Batch, result: Result, tol: float, finer: Estimate) -> Misses:
    stated = as_estimate(result)
    scale = column(batch.option.payoff.scale, batch.size)
    distances = np.abs(stated.values - finer.values)
    distances[distances <= _ROUNDING * scale] = 0.0
    allowed = np.maximum(tol * scale, finer.errors[PRICE])
    return Misses(distances, np.maximum(stated.errors, finer.errors), allowed, np.ravel(result.converged))


def price_figures(cases: list[Misses]) -> dict[str, Any]:
    """Over the prices of all the cases."""
    converged = np.concatenate([case.converged for case in cases])
    over_tol = np.concatenate([case.distances[PRICE] / case.allowed for case in cases])
    figures = _figures([(case.distances[PRICE], case.errors[PRICE]) for case in cases])
    return figures | {"converged": _share(converged), "worst_over_tol": over_tol[converged].max(initial=0)}


def greek_figures(cases: list[Misses]) -> dict[str, Any] | None:
    """Over all the Greeks of those cases that have them. The share covered is that of the least covered Greek."""
    with_greeks = [case for case in cases if len(case.distances) > 1]
    if not with_greeks:
        return None
    pairs = [(case.distances[PRICE + 1 :], case.errors[PRICE + 1 :]) for case in with_greeks]
    return _figures(pairs) | {"converged": None, "worst_over_tol": None}


def _figures(pairs: list[tuple[Matrix, Matrix]]) -> dict[str, Any]:
    distances, errors = (np.atleast_2d(np.concatenate(each, axis=-1)) for each in zip(*pairs))
    is_covered = (distances <= errors) & np.isfinite(errors)
    is_off = distances != 0  # a NaN too
    with np.errstate(divide="ignore"):
        over_error = distances[is_off] / errors[is_off]
        overstatement = np.median(1 / over_error) if is_off.any() else None
    return {
        "rows": distances.shape[1],
        "covered": _share(min(is_covered, key=np.mean)),
        "worst_over_error": over_error.max(initial=0),
        "median_overstatement": overstatement,
    }


def _share(flags: Vector) -> str:
    return f"{np.mean(flags):.2%}"
