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


@dataclass(frozen=True)
class Result:
    """`error` is in the price's units and is meant to be at least the true error.

    `value`, `error` and `converged` have the shape of the inputs. `method` is one name, or an array of
    names where the rows took different methods.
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
    return 1 + len(GREEKS) * greeks
