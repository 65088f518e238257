"""Quotes that are fit to calibrate to, and those that were left out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fom.curve import Curve, accrued
from fom.support.arrays import Vector, map_arrays


class Dropped(NamedTuple):
    file: str
    line: int
    payoff: str
    strike: float
    maturity: float
    reason: str


@dataclass(frozen=True, eq=False)
class Quotes:
    """One entry a quote. Where a forward was given or implied, it is the spot, and `dividend` equals `rate`.

    `rate` is the zero rate to the quote's maturity. It lies on the `curve` where the quote is `on_curve`.
    `pays_cash` marks the quotes whose spot drops by the `cash_dividends`.
    `bid` and `ask` are prices, as `price` is. They and `spread`, which is in vol, are NaN where the
    quote has one side only.
    `vol` is NaN for a quote that `needs_grid` as it is read. In a fit's quotes, it is the American implied vol.
    `warnings` says what was in doubt as they were read.
    """

    file: Vector
    line: Vector
    is_call: Vector
    american: Vector
    strike: Vector
    maturity: Vector
    spot: Vector
    rate: Vector
    dividend: Vector
    price: Vector
    vol: Vector
    vega: Vector
    spread: Vector
    weight: Vector
    bid: Vector
    ask: Vector
    on_curve: Vector
    pays_cash: Vector
    dropped: tuple[Dropped, ...] = ()
    curve: Curve | None = None
    cash_dividends: tuple[tuple[float, float], ...] = ()
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.strike)

    @property
    def forward(self) -> Vector:
        forward = self.spot * np.exp((self.rate - self.dividend) * self.maturity)
        for time, amount in self.cash_dividends:
            until_paid = self.rate * time
            if self.curve is not None:
                until_paid = np.where(self.on_curve, accrued(self.curve, time), until_paid)
            growth = self.rate * self.maturity - until_paid - self.dividend * (self.maturity - time)
            forward -= np.where(self.pays_cash & (time <= self.maturity), amount * np.exp(growth), 0.0)
        return forward

    @property
    def needs_grid(self) -> Vector:
        """Where early exercise or a cash dividend leaves no formula."""
        first_dividend = min((time for time, _ in self.cash_dividends), default=np.inf)
        return self.american | (self.pays_cash & (first_dividend <= self.maturity))

    @property
    def discount(self) -> Vector:
        return np.exp(-self.rate * self.maturity)

    def take(self, rows: Vector) -> "Quotes":
        return map_arrays(self, lambda values: values[rows])

    def without(self, is_dropped: Vector, reason: str) -> "Quotes":
        """The other quotes, with these among the `dropped`."""
        payoffs = np.where(self.is_call, "call", "put")
        columns = (self.file, self.line, payoffs, self.strike, self.maturity)
        more = (Dropped._make((*cells, reason)) for cells in zip(*(column[is_dropped].tolist() for column in columns)))
        return replace(self.take(~is_dropped), dropped=(*self.dropped, *more))
