"""Which rows of a batch go to which method, and the values of those that need none."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.contracts import Barrier, European, is_hit_today
from fom.curve import accrued, flat_until
from fom.early_exercise import may_be_exercised_early
from fom.equation import has_no_variance
from fom.greeks import SENSITIVITIES, SLOPE, european_greeks
from fom.market import Market, Rates, curves_in
from fom.methods import METHODS, Sharing, choose_method, takes_early_exercise
from fom.pde.problem import drift_outruns_noise
from fom.result import GREEK_ROWS, PRICE, Estimate, outputs
from fom.support.arrays import Matrix, Vector, column
from fom.support.checks import Rule, choice, number

EXACT = "exact"  # stands for the method of the rows that `known_values` prices

_MOST_GROWTH = 50  # a rate times the maturity
_GROWTH = Rule(
    lambda x: abs(x) <= _MOST_GROWTH, f"beyond ±{_MOST_GROWTH} the discount leaves the range of floating point"
)


class Part(NamedTuple):
    """Some rows of a batch, as a batch of their own, and the method that prices them."""

    rows: Vector | slice
    batch: Batch
    method: str

    @property
    def sharing(self) -> Sharing:
        return Sharing.BY_FORMULA if self.method == EXACT else METHODS[self.method].sharing


def plan(batch: Batch, method: str, greeks: bool) -> list[Part]:
    """The rows that go to each method. Raises, before any work, if one cannot be priced.

    Rows in which early exercise never pays become European. No solve or interpolation then spans its onset.
    """
    choice("method", method, ("auto", *METHODS))
    _require_moderate_growth(batch)
    if isinstance(batch.option.exercise, European) or not takes_early_exercise(method):
        return _parts(batch, method, greeks)
    is_early = np.broadcast_to(may_be_exercised_early(batch.option, batch.market), batch.size)
    if is_early.all():
        return _parts(batch, method, greeks)
    parts = []
    for chosen, exercise in ((is_early, batch.option.exercise), (~is_early, European())):
        rows = np.flatnonzero(chosen)
        own = _parts(batch.take(rows).with_option(exercise=exercise), method, greeks)
        parts += [part._replace(rows=rows[part.rows]) for part in own]
    return parts


def _parts(batch: Batch, method: str, greeks: bool) -> list[Part]:
    option = batch.option
    model = batch.model
    parts: list[Part] = []

    def assign(chosen: Vector, barrier: Barrier | None, is_known: bool = False, is_transport: bool = False) -> None:
        if not chosen.any():
            return
        rows = slice(None) if chosen.all() else chosen.nonzero()[0]
        part = batch if barrier is option.barrier else batch.with_option(barrier=barrier)
        if not isinstance(rows, slice):
            part = part.take(rows)
        part = _without_late_dates(part)
        parts.append(Part(rows, part, EXACT if is_known else choose_method(part, method, greeks, is_transport)))

    known = column(option.maturity, batch.size) == 0
    if batch.is_vanilla:
        known |= has_no_variance(model)
    knocked_in = np.zeros(batch.size, dtype=bool)
    if option.barrier is not None:
        is_hit = is_hit_today(option.barrier, batch.market.spot)
        if option.barrier.knock == "out":
            known |= is_hit
        else:
            knocked_in |= is_hit
            assign(knocked_in & ~known, barrier=None)
    assign(known, option.barrier, is_known=True)
    is_live = ~(known | knocked_in)
    if option.barrier is not None and method == "auto":
        is_carried = is_live & drift_outruns_noise(option.maturity, model, batch.market)
        assign(is_carried, option.barrier, is_transport=True)
        is_live &= ~is_carried
    assign(is_live, option.barrier)
    return parts


def _require_moderate_growth(batch: Batch) -> None:
    for name in Rates._fields:
        growth = accrued(getattr(batch.market, name), batch.option.maturity)
        if np.abs(growth).max(initial=0) > _MOST_GROWTH:  # far quicker than the check that words the refusal
            number(f"{name} times maturity", growth, _GROWTH)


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


def known_values(batch: Batch, greeks: bool) -> Matrix:
    """Options that have expired, been knocked out, or have no variance left to them."""
    payoff = batch.option.payoff
    barrier = batch.option.barrier
    maturity = batch.option.maturity
    forward = batch.market.forward(maturity)
    discount = batch.market.discount(maturity)
    sensitivities = np.zeros((SENSITIVITIES, batch.size))
    sensitivities[PRICE] = discount * payoff(forward)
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
