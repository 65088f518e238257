"""Quotes that are fit to calibrate to, and those that were left out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from experiments.quotes.forwards import carried_forward
from fom.curve import Curve
from fom.support.arrays import Vector, map_arrays

# Reasons for which both the reading and the fit leave quotes out. A twin is the other payoff on the same terms.
HAS_A_TWIN = "it is in the money: its twin out of the money carries the vol."
NO_TIME_VALUE = "its time value is too small to carry a vol."


class Dropped(NamedTuple):
    """A quote that was left out, as a row of dropped.csv.

    `file` and `line` say where it stands, and `reason` why it was left out.
    `payoff`, `strike` and `maturity`, in years, are those of its option, as far as they could be read.
    """

    file: str
    line: int
    payoff: str
    strike: float
    maturity: float
    reason: str


@dataclass(frozen=True, eq=False)
class Quotes:
    """What `read_quotes` returns. Each array has an entry for each quote that can be fitted.

    `file` and `line` say where a quote was read.
    `is_call`, `american`, `strike` and `maturity`, in years, describe its option.
    `spot`, `rate` and `dividend` are its market: the zero rate to its maturity, and a yield. Where a forward was given
    or implied, that is the `spot`, and `dividend` equals `rate`.
    `price` is the quote, or the middle of its `bid` and `ask`. `spread` is their distance in implied vol. Those three
    are NaN where the quote has one side only.
    `vol` is the implied vol of `price`, and `vega` the price's derivative by it. As read, `vol` is NaN for a quote that
    `needs_grid`. In a fit's quotes, it is the constant vol at which that contract has its price.
    `weight` is the file's weight of the squared residual, or 1.
    `curve` holds the zero rates that were given, if any, and `on_curve` marks the quotes whose `rate` lies on it.
    `cash_dividends` holds pairs of time and amount, and `pays_cash` marks the quotes whose spot drops by them.
    `dropped` lists the quotes that were left out, each with its reason.
    `warnings` says what was in doubt as the quotes were read.
    `first_expiry` gives in words the time to the first expiry that was read, and the hours that it assumes.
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
    first_expiry: str = ""

    def __len__(self) -> int:
        return len(self.strike)

    @property
    def forward(self) -> Vector:
        """Of the underlying, at each quote's maturity."""
        return carried_forward(self, self.pays_cash)

    @property
    def sign(self) -> Vector:
        """1 for a call, and -1 for a put."""
        return np.where(self.is_call, 1, -1)

    @property
    def payoff(self) -> Vector:
        """Each quote's payoff by name: "call" or "put"."""
        return np.where(self.is_call, "call", "put")

    @property
    def needs_grid(self) -> Vector:
        """Where early exercise or a cash dividend leaves no formula."""
        first_dividend = min((time for time, _ in self.cash_dividends), default=np.inf)
        return self.american | (self.pays_cash & (first_dividend <= self.maturity))

    @property
    def discount(self) -> Vector:
        """The discount factor to each quote's maturity."""
        return np.exp(-self.rate * self.maturity)

    def take(self, rows: Vector) -> "Quotes":
        """The quotes at `rows`, which is a mask or a list of indices."""
        return map_arrays(self, lambda values: values[rows])

    def without(self, is_dropped: Vector, reason: str) -> "Quotes":
        """The quotes outside the mask `is_dropped`. Those in it join the `dropped`, for this `reason`."""
        columns = (self.file, self.line, self.payoff, self.strike, self.maturity)
        more = (Dropped._make((*cells, reason)) for cells in zip(*(column[is_dropped].tolist() for column in columns)))
        return replace(self.take(~is_dropped), dropped=(*self.dropped, *more))
