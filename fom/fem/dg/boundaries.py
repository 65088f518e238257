"""Boundary conditions for the SIPG model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fom.black import black_call
from fom.contracts import Butterfly, Call, DigitalCall, Payoff
from fom.market import Market
from fom.support.arrays import Number

Field = Callable[[Number, Number, Number], Number]  # (v, x, tau) -> value


class Condition(NamedTuple):
    """The "value" or the "flux" A grad u . n is given by `data` (0 if None), or u is "flat" in v."""

    kind: str
    data: Field | None = None


class Conditions(NamedTuple):
    low_v: Condition
    high_v: Condition
    low_x: Condition
    high_x: Condition


def natural(payoff: Payoff, market: Market, strike: float) -> Conditions:
    """Far from the strike any option is worth its discounted payoff at the forward."""

    def at_forward(v: Number, x: Number, tau: Number) -> Number:
        return np.exp(-market.rate * tau) * payoff(strike * np.exp(x + (market.rate - market.dividend) * tau))

    far = Condition("value", at_forward)
    return Conditions(Condition("flat"), Condition("flat"), far, far)


def published(payoff: Payoff, market: Market, strike: float, variance: tuple[float, float]) -> Conditions:
    """The conditions of Karasözen, Kozpınar, Uzunca and Yolcu Okur, with their misprints corrected."""
    no_flux, zero = Condition("flux"), Condition("value")
    if isinstance(payoff, Butterfly):
        return Conditions(no_flux, no_flux, zero, zero)
    if isinstance(payoff, DigitalCall):
        return Conditions(no_flux, no_flux, zero, Condition("value", lambda v, x, tau: np.exp(-market.rate * tau)))
    if not isinstance(payoff, Call):
        raise ValueError(
            f"boundaries is 'published', but those exist for a call, a butterfly and a digital-call only. "
            f"Use 'natural' for a {payoff.name}."
        )
    low, high = variance

    def stock(v: Number, x: Number, tau: Number) -> Number:
        return strike * np.exp(x - market.dividend * tau)

    def black_scholes(v: Number, x: Number, tau: Number) -> Number:
        return black_call(stock(v, x, tau), strike * np.exp(-market.rate * tau), low * tau)

    def between(v: Number, x: Number, tau: Number) -> Number:
        return ((high - v) * black_scholes(v, x, tau) + (v - low) * stock(v, x, tau)) / (high - low)

    return Conditions(
        Condition("value", black_scholes),
        Condition("value", stock),
        Condition("value", between),
        Condition("flux", lambda v, x, tau: 0.5 * v * stock(v, x, tau)),
    )
