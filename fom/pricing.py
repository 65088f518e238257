"""price(): picks a method and drives it to a tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fom.batch import Batch, flatten
from fom.contracts import Cash, European, Option
from fom.greeks import SENSITIVITIES, european_greeks
from fom.market import Market
from fom.model import Heston
from fom.pde.sharing import price_by_pde
from fom.result import GREEKS, Estimate, Greeks, Result, outputs
from fom.support.arrays import Number, Vector, column
from fom.support.checks import Rule, choice, count, number, scalar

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


METHODS = {
    "fourier": Method(_fourier, 1e-10, ("Greeks",)),
    "adi": Method(_adi, 1e-5, ("Greeks", "a barrier", "American exercise", "Bermudan exercise", "cash dividends")),
    "fem": Method(_fem, 1e-5, ("Greeks", "a barrier")),
    "mc": Method(_monte_carlo, 1e-3, ("a barrier",)),
    "lewis": Method(_fourier, 1e-10, ("Greeks",)),
    **{name: Method(partial(_formula, name), 1e-10) for name in ("heston", "carr-madan", "cos")},
}
_FASTEST_FIRST = ("fourier", "fem", "adi")
TOLERANCE = Rule(lambda x: (x > 0) & (x < 1), "it is a fraction of the strike, above 0 and below 1")
_GROWTH = Rule(lambda x: abs(x) <= 50, "beyond ±50 the discount leaves the range of floating point")


def price(
    option: Option,
    model: Heston,
    market: Market,
    method: str = "auto",
    tol: float | None = None,
    greeks: bool = False,
    *,
    seed: int = 0,
) -> Result:
    """The option's value, with an estimate of its error that is driven below `tol` times the strike.

    `method` is "auto", "fourier", "fem", "adi" or "mc", or one Fourier formula: "lewis", "heston", "carr-madan"
    or "cos". `seed` is for "mc". Where the tolerance is beyond the method's limit of work, the result holds
    the best value, its larger error and `converged=False`.
    """
    batch, shape = flatten(option, model, market)
    tol = None if tol is None else scalar("tol", tol, TOLERANCE)
    count("seed", seed, 0)
    values, error = np.zeros((outputs(greeks), batch.size)), np.zeros(batch.size)
    allowed, parts = np.zeros(batch.size), plan(batch, method, greeks)
    for rows, part, name in parts:
        if name == "exact":
            values[:, rows] = _known_values(part, greeks)
            continue
        pricer = partial(_monte_carlo, seed=seed) if name == "mc" else METHODS[name].pricer
        allowed[rows] = target = tol or METHODS[name].default_tol
        knocks_in = part.option.barrier is not None and part.option.barrier.knock == "in"
        found = _knock_in(pricer, part, target, greeks) if knocks_in else pricer(part, target, greeks)
        values[:, rows], error[rows] = found
        values[0, rows] = np.maximum(found.values[0], 0.0)

    names = {name for _, _, name in parts} or {method}
    used = names.pop() if len(names) == 1 else _names_by_row(parts, batch.size).reshape(shape)
    return as_result(Estimate(values, error), allowed * batch.option.payoff.scale, used, shape)


def as_result(estimate: Estimate, allowed: Number, method: object, shape: tuple[int, ...]) -> Result:
    error = np.where(np.isfinite(estimate.values[0] + estimate.error), estimate.error, np.inf)

    def shaped(array: Vector) -> object:
        return array.reshape(shape) if shape else array.item()

    value, *others = map(shaped, estimate.values + 0.0)  # adding 0 turns -0.0 into 0.0
    return Result(value, shaped(error), method, shaped(error <= allowed), Greeks(*others) if others else None)


Part = tuple[Vector | slice, Batch, str]


def plan(batch: Batch, method: str, greeks: bool) -> list[Part]:
    """The rows that go to each method. Raises, before any work, if one cannot be priced."""
    choice("method", method, ("auto", *METHODS))
    option, model, market = batch.option, batch.model, batch.market
    for name in ("rate", "dividend"):
        growth = getattr(market, name) * option.maturity
        if np.abs(growth).max(initial=0) > 50:
            number(f"{name} times maturity", growth, _GROWTH)

    parts: list[Part] = []

    def assign(chosen: Vector, barrier: object, settled: bool = False) -> None:
        if not chosen.any():
            return
        rows = slice(None) if chosen.all() else chosen.nonzero()[0]
        part = batch if barrier is option.barrier else batch.with_option(barrier=barrier)
        part = part if isinstance(rows, slice) else part.take(rows)
        if market.cash_dividends and market.cash_dividends[0][0] > np.max(part.option.maturity):
            part = replace(part, market=replace(part.market, cash_dividends=()))
        parts.append((rows, part, "exact" if settled else _choose(part, method, greeks)))

    known = column(option.maturity, batch.size) == 0
    if batch.is_vanilla:
        known |= model.v0 + model.kappa * model.theta == 0  # the variance stays at 0
    hit = np.zeros(batch.size, dtype=bool)
    if option.barrier is not None:
        hit |= option.barrier.is_hit(market.spot)
        if option.barrier.knock == "out":
            known, hit = known | hit, np.zeros_like(hit)
        assign(hit & ~known, None)
    assign(known, option.barrier, settled=True)
    assign(~(known | hit), option.barrier)
    return parts


def _choose(batch: Batch, method: str, greeks: bool) -> str:
    features, barrier = batch.features(), batch.option.barrier
    if barrier is not None and barrier.knock == "in" and not isinstance(batch.option.exercise, European):
        raise ValueError(f"No method prices a knock-in barrier with {features[0]}.")
    if method == "auto":
        return next(name for name in _FASTEST_FIRST if set(features) <= set(METHODS[name].can))
    for feature in features + ["Greeks"] * greeks:
        if feature not in METHODS[method].can:
            raise ValueError(f"method is {method!r}, which does not support {feature}. Use 'auto' or 'adi'.")
    return method


def _names_by_row(parts: list[Part], size: int) -> Vector:
    names = np.empty(size, dtype="U16")
    for rows, _, name in parts:
        names[rows] = name
    return names


def _known_values(batch: Batch, greeks: bool) -> Vector:
    """Options that have expired, been knocked out, or have no variance left to them."""
    payoff, barrier, maturity = batch.option.payoff, batch.option.barrier, batch.option.maturity
    forward, discount = batch.market.forward(maturity), np.exp(-batch.market.rate * maturity)
    rows = np.zeros((SENSITIVITIES, batch.size))
    rows[0], rows[1] = discount * payoff(forward), discount * payoff.slope(forward) * forward
    values = european_greeks(batch, rows)
    values[1 + GREEKS.index("time_decay")] *= maturity > 0
    if barrier is not None:
        pays_rebate = barrier.is_hit(batch.market.spot) == (barrier.knock == "out")
        values = np.where(pays_rebate, 0.0, values)
        values[0] += pays_rebate * barrier.rebate
    return values[: outputs(greeks)]


def _knock_in(pricer: Pricer, batch: Batch, tol: float, greeks: bool) -> Estimate:
    """The option without its barrier, less the knock-out, plus the rebate's worth of no-touch."""
    assert batch.option.barrier is not None
    rebate = batch.option.barrier.rebate
    plain = batch.with_option(barrier=None)
    out = batch.with_option(barrier=replace(batch.option.barrier, knock="out", rebate=0.0))
    most_rebate = float(np.max(rebate / batch.option.payoff.scale))
    share = tol / (1 + (most_rebate > 0) + (not plain.is_vanilla))
    terms = [
        (1.0, _fourier(plain, 1e-4 * share, greeks) if plain.is_vanilla else pricer(plain, share, greeks)),
        (-1.0, pricer(out, 0.99 * share, greeks)),
    ]
    if most_rebate > 0:
        terms.append((rebate, pricer(out.with_option(payoff=Cash()), min(share / most_rebate, 1e-2), greeks)))
    values = np.sum([weight * term.values for weight, term in terms], axis=0)
    return Estimate(values, np.sum([np.abs(weight) * term.error for weight, term in terms], axis=0))
