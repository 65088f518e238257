"""What pricing returns."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from fom.support.arrays import Matrix, Number, Vector


@dataclass(frozen=True)
class Greeks:
    """Vega, vanna and volga are with respect to sqrt(v0). Time decay is the change in a year."""

    delta: Number
    gamma: Number
    vega: Number
    vanna: Number
    volga: Number
    time_decay: Number
    rate_rho: Number
    dividend_rho: Number


GREEKS = tuple(field.name for field in fields(Greeks))

# The rows of an `Estimate`'s values.
PRICE = 0
GREEK_ROWS = {name: row for row, name in enumerate(GREEKS, start=PRICE + 1)}


@dataclass(frozen=True)
class Result:
    """What `price` returns. `value`, `error` and `converged` have the shape of the inputs.

    `value` is the price.
    `error` is in the price's units and is meant to be at least the true error.
    `method` is the name of the method, or an array of names where the rows took different ones.
    `converged` says whether the error is within the tolerance.
    `greeks` is None unless they were asked for.
    """

    value: Number
    error: Number
    method: Any
    converged: Any
    greeks: Greeks | None = None


class Estimate(NamedTuple):
    """A method's answer for a batch. `values` holds the price and then, if asked for, each Greek."""

    values: Matrix  # (1 or 1 + len(GREEKS), rows)
    error: Vector


def outputs(greeks: bool) -> int:
    """The number of rows of an `Estimate`'s values."""
    return 1 + len(GREEKS) if greeks else 1
