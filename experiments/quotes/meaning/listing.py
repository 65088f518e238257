"""The rows of quote files as numbers, before they are judged."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.io.pairs import Dividends
from experiments.quotes.forwards import carried_forward
from fom.curve import Curve
from fom.support.arrays import Vector


@dataclass(eq=False)
class Listing:
    """An entry a row. A number that is not stated is NaN, and reading fills some in."""

    file: Vector
    line: Vector
    fault: Vector  # why the row is left out, or empty
    market: Vector  # a number that is shared by the rows whose calls and puts may be paired
    day: Vector  # of the quote, or 0
    payoff: Vector  # empty for a vol that serves a call and a put alike
    american: Vector
    strike: Vector
    maturity: Vector
    maturity_basis: Vector  # in words: how it was counted
    spot: Vector
    forward: Vector
    rate: Vector
    dividend: Vector
    states_dividend: Vector
    on_curve: Vector
    weight: Vector
    low: Vector  # the bid, or the only side
    high: Vector  # the ask, or the only side
    in_vol: Vector  # those two are implied vols, and not prices
    is_two_sided: Vector
    curve: Curve | None = None
    cash_dividends: Dividends = ()

    def __len__(self) -> int:
        return len(self.line)

    @property
    def mid(self) -> Vector:
        return 0.5 * (self.low + self.high)

    @property
    def sign(self) -> Vector:
        return np.where(self.payoff == "call", 1, -1)

    @property
    def sound(self) -> Vector:
        return self.fault == ""

    def fail(self, rows: Vector, cause: str) -> None:
        """Record a cause for each row of a mask that has none yet."""
        self.fault[rows & self.sound] = cause

    def carried(self) -> Vector:
        """The forward that the spot, the rate and the dividends give."""
        return carried_forward(self)


def joined(parts: list[Listing]) -> Listing:
    names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
    arrays: dict[str, Any] = {name: np.concatenate([vars(part)[name] for part in parts]) for name in names}
    return Listing(**arrays)
