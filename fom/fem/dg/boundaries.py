"""Boundary conditions for the SIPG model. Their data hold only a few numbers, and can be sent to a worker."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fom.black import black_call
from fom.contracts import Butterfly, Call, DigitalCall, Option, Payoff
from fom.market import Rates
from fom.support.arrays import Number

Field = Callable[[Number, Number, Number, Rates], Number]  # (v, x, tau, rates) -> value


class Condition(NamedTuple):
    """`data` (0 if None) gives the "value" (Dirichlet) or the "flux" A grad u . n (Neumann); or u is "flat" in v."""

    kind: str
    data: Field | None = None
    is_uniform: bool = True  # whether the data are the same all along the edge


class Conditions(NamedTuple):
    low_v: Condition
    high_v: Condition
    low_x: Condition
    high_x: Condition


def natural(option: Option, strike: float) -> Conditions:
    """At a barrier an option is worth its rebate, and far from the strike its discounted payoff at the forward."""
    low_x = high_x = Condition("value", partial(_at_forward, option.payoff, strike))
    if (barrier := option.barrier) is not None:
        knocked_out = Condition("value", partial(_paid_at_once, barrier.rebate) if barrier.rebate else None)
        if barrier.lower is not None:
            low_x = knocked_out
        if barrier.upper is not None:
            high_x = knocked_out
    return Conditions(low_v=Condition("flat"), high_v=Condition("flat"), low_x=low_x, high_x=high_x)


def published(option: Option, strike: float, variance: tuple[float, float]) -> Conditions:
    """The conditions of Karasözen, Kozpınar, Uzunca and Yolcu Okur, with their misprints corrected."""
    if option.barrier is not None:
        raise ValueError("boundaries is 'published', but those know no barrier. Use 'natural'.")
    no_flux = Condition("flux")
    zero = Condition("value")
    if isinstance(option.payoff, Butterfly):
        return Conditions(low_v=no_flux, high_v=no_flux, low_x=zero, high_x=zero)
    if isinstance(option.payoff, DigitalCall):
        return Conditions(low_v=no_flux, high_v=no_flux, low_x=zero, high_x=Condition("value", _discount))
    if not isinstance(option.payoff, Call):
        raise ValueError(
            f"boundaries is 'published', but those exist for a call, a butterfly and a digital-call only. "
            f"Use 'natural' for a {option.payoff.name}."
        )
    call = _PublishedCall(strike, *variance)
    return Conditions(
        low_v=Condition("value", call.black_scholes, is_uniform=False),
        high_v=Condition("value", call.stock, is_uniform=False),
        low_x=Condition("value", call.between, is_uniform=False),
        high_x=Condition("flux", call.flux_of_stock, is_uniform=False),
    )


def _at_forward(payoff: Payoff, strike: float, v: Number, x: Number, tau: Number, rates: Rates) -> Number:
    return np.exp(-rates.rate * tau) * payoff(strike * np.exp(x + (rates.rate - rates.dividend) * tau))


def _paid_at_once(amount: float, v: Number, x: Number, tau: Number, rates: Rates) -> Number:
    return amount


def _discount(v: Number, x: Number, tau: Number, rates: Rates) -> Number:
    return np.exp(-rates.rate * tau)


@dataclass(frozen=True)
class _PublishedCall:
    strike: float
    low_v: float
    high_v: float

    def stock(self, v: Number, x: Number, tau: Number, rates: Rates) -> Number:
        return self.strike * np.exp(x - rates.dividend * tau)

    def flux_of_stock(self, v: Number, x: Number, tau: Number, rates: Rates) -> Number:
        return 0.5 * v * self.stock(v, x, tau, rates)

    def black_scholes(self, v: Number, x: Number, tau: Number, rates: Rates) -> Number:
        return black_call(self.stock(v, x, tau, rates), self.strike * np.exp(-rates.rate * tau), self.low_v * tau)

    def between(self, v: Number, x: Number, tau: Number, rates: Rates) -> Number:
        """Linear in v, between the values at the lowest and the highest variance."""
        share = (v - self.low_v) / (self.high_v - self.low_v)
        return (1 - share) * self.black_scholes(v, x, tau, rates) + share * self.stock(v, x, tau, rates)
