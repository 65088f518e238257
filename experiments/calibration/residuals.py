"""Model less market in vol, with derivatives by the five parameters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from experiments.calibration.quotes import Quotes
from fom import American, Call, Heston, Market, Option, Put
from fom.black import black_vega, implied_deviation
from fom.fourier.lewis import unit_puts
from fom.greeks import GRADIENT
from fom.model import PARAMETERS
from fom.support.arrays import Matrix, Vector, groups

RESOLVED = 1e-12  # the least time value, over the strike, that the integral can tell from 0

Pricer = Callable[[Option, Heston, Market], Matrix]


def model_vols(quotes: Quotes, parameters: Vector) -> tuple[Vector, Matrix, Vector]:
    """European vols, their gradients, and where the price is too small to resolve, so that the vol is a bound."""
    k, root = np.log(quotes.forward / quotes.strike), np.sqrt(quotes.maturity)
    puts, _ = unit_puts(Heston(*parameters.tolist()), quotes.maturity, k, RESOLVED, terms=GRADIENT)
    forward, time_value = np.exp(k), puts[0] - np.maximum(-np.expm1(k), 0.0)
    kept = np.clip(time_value, RESOLVED, (1 - 1e-9) * np.minimum(forward, 1.0))
    deviation = implied_deviation(kept, forward, 1.0)
    return (
        deviation / root,
        (puts[1:] * (kept == time_value) / (root * black_vega(forward, 1.0, deviation))).T,
        kept != time_value,
    )


def american_inputs(quotes: Quotes, model: Heston) -> tuple[Option, Heston, Market]:
    """For quotes that are all calls or all puts."""
    payoff = (Call if quotes.is_call[0] else Put)(quotes.strike)
    return Option(payoff, quotes.maturity, American()), model, Market(quotes.spot, quotes.rate, quotes.dividend)


def american_sides(quotes: Quotes) -> list[Vector]:
    rows = np.flatnonzero(quotes.american)
    return [rows[side] for side in groups([quotes.is_call[rows]], len(rows))]


class Group(NamedTuple):
    """American quotes of one payoff, what prices them, and the box of parameters in which it can."""

    rows: Vector
    pricer: Pricer
    step: float  # relative, of a difference quotient
    ends: Matrix | None = None
    offset: Vector | float = 0.0


class Residuals:
    """An American quote has no vol, so its residual is in price, over its vega."""

    def __init__(self, quotes: Quotes, american: Sequence[Group] = ()) -> None:
        self.size, self.rows = len(quotes), np.flatnonzero(~quotes.american)
        self.european = quotes.take(self.rows)
        self.american = [(group, quotes.take(group.rows)) for group in american]

    def __call__(self, parameters: Vector) -> tuple[Vector, Callable[[], Matrix]]:
        """The residuals, and a function for their Jacobian, which a rejected step never needs."""
        values, jacobian = np.empty(self.size), np.empty((self.size, len(PARAMETERS)))
        if len(self.rows):
            vols, jacobian[self.rows], _ = model_vols(self.european, parameters)
            values[self.rows] = vols - self.european.vol
        for group, quotes in self.american:
            values[group.rows] = _misses(group, quotes, parameters[None])[0]

        def differentiate() -> Matrix:
            for group, quotes in self.american:
                steps = group.step * np.append(parameters[:-1], 1.0)
                highest = np.append(np.full(4, np.inf), 1.0) if group.ends is None else group.ends[1]
                steps = np.where(parameters + steps > highest, -steps, steps)
                moved = _misses(group, quotes, parameters + np.diag(steps))
                jacobian[group.rows] = (moved - values[group.rows]).T / steps
            return jacobian

        return values, differentiate


def _misses(group: Group, quotes: Quotes, sets: Matrix) -> Matrix:
    sets = sets if group.ends is None else np.clip(sets, *group.ends)
    prices = group.pricer(*american_inputs(quotes, Heston(*sets.T[:, :, None])))
    return (prices + group.offset - quotes.price) / quotes.vega
