"""price(): has each part of a batch priced to the tolerance, and puts the answers together."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fom.batch import Batch, flatten
from fom.contracts import European, Option
from fom.knock_in import price_knock_in
from fom.market import Market
from fom.methods import FORMULA, METHODS, Pricer, pricer_of
from fom.model import Heston
from fom.pde.problem import Problem
from fom.pde.sharing import price_by_pde
from fom.planning import EXACT, Part, known_values, plan
from fom.result import GREEK_ROWS, PRICE, Estimate, Result, as_result, outputs
from fom.support.arrays import Matrix, Number, Vector
from fom.support.checks import Rule, count, scalar
from fom.support.threads import on_threads

TOLERANCE = Rule(lambda x: (x > 0) & (x < 1), "it is a fraction of the strike, above 0 and below 1")


class Priced(NamedTuple):
    found: Estimate
    method: str | Vector  # its name, or one for each row


def price(
    option: Option,
    model: Heston,
    market: Market,
    method: str = "auto",
    tol: float | None = None,
    greeks: bool = False,
    *,
    seed: int = 0,
    workers: int | None = None,
) -> Result:
    """The option's value, with an estimate of its error that is driven below `tol` times the strike.

    `option` is the contract, `model` the dynamics of the variance, and `market` the spot, rates and dividends. Any of
    their numbers may be an array, and all broadcast together.
    `method` is "auto", "fourier", "fem", "adi" or "mc", or one Fourier formula: "lewis", "heston", "carr-madan"
    or "cos". "auto" takes the fastest that can price the contract.
    `tol` is a fraction of the strike, or of 1 for a digital or cash. By default it is 1e-10 for a Fourier formula,
    1e-5 for "fem" and "adi", and 1e-3 for "mc".
    `greeks` asks for the result's `greeks` and `greek_errors` too.
    `seed` fixes the random numbers of "mc".
    `workers` is the most threads that share the independent solves: by default one for each core, and one inside
    a training worker. The result does not depend on it.

    Where the tolerance is beyond the method's limit of work, the result holds the best value, its larger error and
    `converged=False`.
    """

    def price_part(part: Part, tol: float) -> Priced:
        return Priced(estimate_part(part, tol, greeks, seed), part.method)

    return price_batch(*flatten(option, model, market), method, tol, greeks, seed, workers, price_part)


def smooth_price(option: Option, model: Heston, market: Market, level: int, greeks: bool = False) -> Matrix:
    """A row of prices, and with `greeks` of deltas and gammas, from grids of one `level` for all parameters.

    That gives no error estimate, but an error that is smooth in the parameters, which fitting and training need.
    It takes the first method that has a `smooth_solver`.
    """
    smooth_solver = next(method.smooth_solver for method in METHODS.values() if method.smooth_solver is not None)

    def solve(problem: Problem, tol: float, terms: int) -> Estimate:
        values = smooth_solver(level, problem, terms)
        return Estimate(values, errors=np.zeros_like(values))

    batch, shape = flatten(option, model, market)
    rows = [PRICE, GREEK_ROWS["delta"], GREEK_ROWS["gamma"]] if greeks else [PRICE]
    return price_by_pde(solve, batch, 0.0, greeks).values[rows].reshape(-1, *shape)


def price_batch(
    batch: Batch,
    shape: tuple[int, ...],
    method: str,
    tol: float | None,
    greeks: bool,
    seed: int,
    workers: int | None,
    price_part: Callable[[Part, float], Priced],
) -> Result:
    """All of `price` but the solves: `price_part` prices, to a tolerance, each part whose value is not known."""
    tol = None if tol is None else scalar("tol", tol, TOLERANCE)
    count("seed", seed, least=0)
    if workers is not None:
        count("workers", workers)
    parts = plan(batch, method, greeks)
    values = np.zeros((outputs(greeks), batch.size))
    errors = np.zeros(values.shape)
    allowed = np.zeros(batch.size)
    names: list[str | Vector] = []
    for part in parts:
        if part.method == EXACT:
            values[:, part.rows] = known_values(part.batch, greeks)
            names.append(part.method)
            continue
        target = METHODS[part.method].default_tol if tol is None else tol
        with on_threads(workers):
            found, name = price_part(part, target)
        values[:, part.rows] = found.values
        values[PRICE, part.rows] = np.maximum(found.values[PRICE], _least_price(part, batch.option))
        errors[:, part.rows] = found.errors
        allowed[part.rows] = target
        names.append(name)

    used = _method_names(parts, names, shape) if parts else method
    return as_result(Estimate(values, errors), allowed * batch.option.payoff.scale, used, shape)


def _least_price(part: Part, contract: Option) -> Number:
    """What exercise today gives, and the European price if that has a formula. Not even rounding may go below.

    The `contract` has the rows' own exercise, where their part may have been made European.
    """
    rows = part.batch
    least = rows.option.payoff(rows.market.spot) if contract.can_exercise_now else 0.0
    if isinstance(contract.exercise, European):
        return least
    european = rows.with_option(exercise=European())
    if not european.is_vanilla:
        return least
    return np.maximum(least, FORMULA.pricer(european, FORMULA.default_tol, False).values[PRICE])


def estimate_part(part: Part, tol: float, greeks: bool, seed: int, pricer: Pricer | None = None) -> Estimate:
    """By the part's own method, or by `pricer`, which need not know knock-ins."""
    if pricer is None:
        pricer = pricer_of(part.method, seed)
    barrier = part.batch.option.barrier
    if barrier is not None and barrier.knock == "in":
        return price_knock_in(pricer, part.batch, tol, greeks)
    return pricer(part.batch, tol, greeks)


def _method_names(parts: list[Part], names: list[str | Vector], shape: tuple[int, ...]) -> str | Vector:
    """One name if all the rows have the same, and otherwise one for each."""
    if all(isinstance(name, str) and name == names[0] for name in names):
        return names[0]
    by_row = np.empty(math.prod(shape), dtype="U16")  # room for any method's name
    for part, name in zip(parts, names):
        by_row[part.rows] = name
    return str(by_row[0]) if (by_row == by_row[0]).all() else by_row.reshape(shape)
