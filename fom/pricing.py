"""price(): picks a method and drives it to a tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fom.batch import Batch, flatten
from fom.contracts import Barrier, Cash, European, Option, is_hit_today
from fom.curve import accrued, flat_until
from fom.greeks import LEVEL, SENSITIVITIES, SLOPE, european_greeks
from fom.market import Market, Rates, curves_in
from fom.model import Heston
from fom.pde.sharing import price_by_pde
from fom.result import GREEK_ROWS, PRICE, Estimate, Greeks, Result, outputs
from fom.support.arrays import Matrix, Number, Vector, column
from fom.support.checks import Rule, choice, count, number, scalar
from fom.support.threads import on_threads

Pricer = Callable[[Batch, float, bool], Estimate]


def _fourier(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fourier.lewis import price_european

    return price_european(batch, tol, greeks)


def _formula(name: str, batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fourier.formulas import unit_puts_by
    from fom.fourier.lewis import price_european

    return price_european(batch, tol, greeks, partial(unit_puts_by, name))


def _adi(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fd.refinement import solve_to_tolerance

    return price_by_pde(solve_to_tolerance, batch, tol, greeks)


def _fem(batch: Batch, tol: float, greeks: bool) -> Estimate:
    from fom.fem.tensor.refinement import solve_to_tolerance

    return price_by_pde(solve_to_tolerance, batch, tol, greeks)


def _monte_carlo(batch: Batch, tol: float, greeks: bool, seed: int = 0) -> Estimate:
    from fom.montecarlo.estimator import price_by_simulation

    return price_by_simulation(batch, tol, seed)


class Method(NamedTuple):
    pricer: Pricer
    default_tol: float
    can: tuple[str, ...] = ()  # in the words of `Batch.features`


# Each kind of method's default is a tolerance that it reaches in a moment.
_FOURIER_TOL = 1e-10
_GRID_TOL = 1e-5
_SIMULATION_TOL = 1e-3

_DATED = ("cash dividends", "barrier times", "a curve")

METHODS = {
    "fourier": Method(_fourier, _FOURIER_TOL, can=("Greeks",)),
    "adi": Method(_adi, _GRID_TOL, can=("Greeks", "a barrier", "American exercise", "Bermudan exercise", *_DATED)),
    "fem": Method(_fem, _GRID_TOL, can=("Greeks", "a barrier")),
    "mc": Method(_monte_carlo, _SIMULATION_TOL, can=("a barrier", *_DATED)),
    "lewis": Method(_fourier, _FOURIER_TOL, can=("Greeks",)),
    **{name: Method(partial(_formula, name), _FOURIER_TOL) for name in ("heston", "carr-madan", "cos")},
}
_FASTEST_FIRST = ("fourier", "fem", "adi")
TOLERANCE = Rule(lambda x: (x > 0) & (x < 1), "it is a fraction of the strike, above 0 and below 1")
_MOST_GROWTH = 50  # a rate times the maturity
_GROWTH = Rule(
    lambda x: abs(x) <= _MOST_GROWTH, f"beyond ±{_MOST_GROWTH} the discount leaves the range of floating point"
)

# A knock-in's tolerance is shared among its costly terms. Fourier's accuracy is so cheap that it is asked for a
# sliver of one share, and the knock-out leaves room for that.
_FOURIER_SHARE = 1e-4
_KNOCK_OUT_SHARE = 0.99
_LOOSEST_NO_TOUCH = 1e-2  # however small the rebate, a looser solve would save nothing and its estimate mean little


class Part(NamedTuple):
    """Some rows of a batch, as a batch of their own, and the method that prices them."""

    rows: Vector | slice
    batch: Batch
    method: str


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
    """All of `price`, around the function that takes a part whose value is not known to a tolerance."""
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
        if part.method == "exact":
            values[:, part.rows] = _known_values(part.batch, greeks)
            names.append(part.method)
            continue
        target = METHODS[part.method].default_tol if tol is None else tol
        with on_threads(workers):
            found, name = price_part(part, target)
        values[:, part.rows] = found.values
        values[PRICE, part.rows] = np.maximum(found.values[PRICE], _least_price(part.batch))
        errors[:, part.rows] = found.errors
        allowed[part.rows] = target
        names.append(name)

    used = _method_names(parts, names, shape) if parts else method
    return as_result(Estimate(values, errors), allowed * batch.option.payoff.scale, used, shape)


def _least_price(batch: Batch) -> Number:
    """In the price's own units, so that not even rounding leaves it below what exercise gives."""
    return batch.option.payoff(batch.market.spot) if batch.option.can_exercise_now else 0.0


def estimate_part(part: Part, tol: float, greeks: bool, seed: int, pricer: Pricer | None = None) -> Estimate:
    """By the part's own method, or by `pricer`, which need not know knock-ins."""
    if pricer is None:
        pricer = partial(_monte_carlo, seed=seed) if part.method == "mc" else METHODS[part.method].pricer
    barrier = part.batch.option.barrier
    if barrier is not None and barrier.knock == "in":
        return _knock_in(pricer, part.batch, tol, greeks)
    return pricer(part.batch, tol, greeks)


def as_result(estimate: Estimate, allowed: Number, method: object, shape: tuple[int, ...]) -> Result:
    """Flat rows in the inputs' `shape`. A row has converged if its error is within `allowed`, in the price's units."""
    errors = np.where(np.isfinite(estimate.values + estimate.errors), estimate.errors, np.inf)
    values = estimate.values + 0.0  # turns -0.0 into 0.0

    def shaped(array: Vector) -> object:
        return array.reshape(shape) if shape else array.item()

    def named(rows: Matrix) -> Greeks | None:
        if len(rows) < outputs(greeks=True):
            return None
        return Greeks(**{name: shaped(rows[row]) for name, row in GREEK_ROWS.items()})

    return Result(
        value=shaped(values[PRICE]),
        error=shaped(errors[PRICE]),
        method=method,
        converged=shaped(errors[PRICE] <= allowed),
        greeks=named(values),
        greek_errors=named(errors),
    )


def plan(batch: Batch, method: str, greeks: bool) -> list[Part]:
    """The rows that go to each method. Raises, before any work, if one cannot be priced."""
    choice("method", method, ("auto", *METHODS))
    option = batch.option
    model = batch.model
    market = batch.market
    for name in Rates._fields:
        growth = accrued(getattr(market, name), option.maturity)
        if np.abs(growth).max(initial=0) > _MOST_GROWTH:  # far quicker than the check that words the refusal
            number(f"{name} times maturity", growth, _GROWTH)

    parts: list[Part] = []

    def assign(chosen: Vector, barrier: Barrier | None, settled: bool = False) -> None:
        if not chosen.any():
            return
        rows = slice(None) if chosen.all() else chosen.nonzero()[0]
        part = batch if barrier is option.barrier else batch.with_option(barrier=barrier)
        if not isinstance(rows, slice):
            part = part.take(rows)
        part = _without_late_dates(part)
        parts.append(Part(rows, part, "exact" if settled else _choose(part, method, greeks)))

    known = column(option.maturity, batch.size) == 0
    if batch.is_vanilla:
        known |= model.v0 + model.kappa * model.theta == 0  # the variance stays at 0
    knocked_in = np.zeros(batch.size, dtype=bool)
    if option.barrier is not None:
        if option.barrier.knock == "out":
            known |= is_hit_today(option.barrier, market.spot)
        else:
            knocked_in |= is_hit_today(option.barrier, market.spot)
            assign(knocked_in & ~known, barrier=None)
    assign(known, option.barrier, settled=True)
    assign(~(known | knocked_in), option.barrier)
    return parts


def _without_late_dates(batch: Batch) -> Batch:
    """Dividends and changes of a curve that come after the last maturity should not keep a faster method away."""
    market = batch.market
    if not market.cash_dividends and not curves_in(market):
        return batch
    last = float(np.max(batch.option.maturity))
    paid = tuple((time, amount) for time, amount in market.cash_dividends if time <= last)
    rate = flat_until(market.rate, last)
    dividend = flat_until(market.dividend, last)
    return replace(batch, market=Market(market.spot, rate, dividend, paid))


def _choose(batch: Batch, method: str, greeks: bool) -> str:
    barrier = batch.option.barrier
    exercise = batch.option.exercise
    if barrier is not None and barrier.knock == "in" and not isinstance(exercise, European):
        raise ValueError(f"No method prices a knock-in barrier with {type(exercise).__name__} exercise.")
    needs = batch.features()
    if greeks:
        needs.append("Greeks")
    if method == "auto":
        return next(name for name in _FASTEST_FIRST if set(needs) <= set(METHODS[name].can))
    for need in needs:
        if need not in METHODS[method].can:
            raise ValueError(f"method is {method!r}, which does not support {need}. Use 'auto' or 'adi'.")
    return method


def _method_names(parts: list[Part], names: list[str | Vector], shape: tuple[int, ...]) -> str | Vector:
    """One name if all the rows have the same, and otherwise one for each."""
    if all(isinstance(name, str) and name == names[0] for name in names):
        return names[0]
    by_row = np.empty(math.prod(shape), dtype="U16")  # room for any method's name
    for part, name in zip(parts, names):
        by_row[part.rows] = name
    return str(by_row[0]) if (by_row == by_row[0]).all() else by_row.reshape(shape)


def _known_values(batch: Batch, greeks: bool) -> Matrix:
    """Options that have expired, been knocked out, or have no variance left to them."""
    payoff = batch.option.payoff
    barrier = batch.option.barrier
    maturity = batch.option.maturity
    forward = batch.market.forward(maturity)
    discount = batch.market.discount(maturity)
    sensitivities = np.zeros((SENSITIVITIES, batch.size))
    sensitivities[LEVEL] = discount * payoff(forward)
    sensitivities[SLOPE] = discount * payoff.slope(forward) * forward
    values = european_greeks(batch, Estimate(sensitivities, np.zeros_like(sensitivities))).values
    time_decay = GREEK_ROWS["time_decay"]
    values[time_decay] = np.where(maturity > 0, values[time_decay], 0.0)
    if barrier is not None:
        is_hit = is_hit_today(barrier, batch.market.spot)
        pays_rebate = is_hit if barrier.knock == "out" else np.logical_not(is_hit)
        values = np.where(pays_rebate, 0.0, values)
        values[PRICE] = np.where(pays_rebate, barrier.rebate, values[PRICE])
    return values[: outputs(greeks)]


def _knock_in(pricer: Pricer, batch: Batch, tol: float, greeks: bool) -> Estimate:
    """The option without its barrier, less the knock-out, plus the rebate's worth of no-touch."""
    assert batch.option.barrier is not None
    rebate = batch.option.barrier.rebate
    most_rebate = float(np.max(rebate / batch.option.payoff.scale))
    plain = batch.with_option(barrier=None)
    out = batch.with_option(barrier=replace(batch.option.barrier, knock="out", rebate=0.0))

    costly_terms = 1  # the knock-out
    if most_rebate > 0:
        costly_terms += 1
    if not plain.is_vanilla:
        costly_terms += 1
    share = tol / costly_terms

    whole = _fourier(plain, _FOURIER_SHARE * share, greeks) if plain.is_vanilla else pricer(plain, share, greeks)
    knock_out = pricer(out, _KNOCK_OUT_SHARE * share, greeks)
    values = whole.values - knock_out.values
    errors = whole.errors + knock_out.errors
    if most_rebate > 0:
        no_touch = pricer(out.with_option(payoff=Cash()), min(share / most_rebate, _LOOSEST_NO_TOUCH), greeks)
        values += rebate * no_touch.values
        errors += np.abs(rebate) * no_touch.errors
    return Estimate(values, errors)
