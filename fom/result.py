"""What pricing returns."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Number, Vector


@dataclass(frozen=True)
class Greeks:
    """A price's derivatives, each with the shape of the price. All are for a unit change, not for a point or a day.

    `delta` and `gamma` are the first and second by the spot.
    `vega` and `volga` are the first and second by today's vol, sqrt(v0).
    `vanna` is by the spot and that vol.
    `time_decay` is the change in a year as all dates draw nearer, which is often called theta.
    `rate_rho` and `dividend_rho` are by the rate and the dividend yield. A curve is shifted as a whole.
    """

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
    `greek_errors` then holds an error for each, as `error` does for the price. The tolerance does not bind them.
    """

    value: Number
    error: Number
    method: Any
    converged: Any
    greeks: Greeks | None = None
    greek_errors: Greeks | None = None


class Estimate(NamedTuple):
    """A method's answer, with a column for each option. The first row is the price, and any others its derivatives."""

    values: Matrix
    errors: Matrix  # one for each value


def outputs(greeks: bool) -> int:
    """The number of rows of a batch's `Estimate`: the price and then, if asked for, each Greek."""
    return 1 + len(GREEKS) if greeks else 1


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
