"""The forward by cost of carry, for rows as they are read and as they are fitted.

    F = S exp((r - q) T) - Σ D exp(r T - r(t) t - q (T - t))

The sum is over the cash dividends D at times t up to the maturity T. r is the zero rate to T, and r(t) that to t.
"""

from typing import Protocol

import numpy as np

from fom.curve import Curve, accrued
from fom.support.arrays import Vector


class Markets(Protocol):
    """Each row's market and maturity. `on_curve` marks the rows whose `rate` lies on the `curve`."""

    @property
    def spot(self) -> Vector: ...
    @property
    def rate(self) -> Vector: ...
    @property
    def dividend(self) -> Vector: ...
    @property
    def maturity(self) -> Vector: ...
    @property
    def on_curve(self) -> Vector: ...
    @property
    def curve(self) -> Curve | None: ...
    @property
    def cash_dividends(self) -> tuple[tuple[float, float], ...]: ...


def carried_forward(rows: Markets, pays_cash: Vector | bool = True) -> Vector:
    """At each row's maturity. The cash dividends count only in the rows of the mask `pays_cash`."""
    forward = rows.spot * np.exp((rows.rate - rows.dividend) * rows.maturity)
    for time, amount in rows.cash_dividends:
        until_paid = rows.rate * time
        if rows.curve is not None:
            until_paid = np.where(rows.on_curve, accrued(rows.curve, time), until_paid)
        growth = rows.rate * rows.maturity - until_paid - rows.dividend * (rows.maturity - time)
        forward -= np.where(pays_cash & (time <= rows.maturity), amount * np.exp(growth), 0.0)
    return forward
