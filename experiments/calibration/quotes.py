"""Quotes that are fit to calibrate to, and those that were left out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fom.support.arrays import Vector, arrays_in, map_arrays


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

    `vol` is NaN for an American quote, and `spread`, which is in vol, where there was no bid and ask.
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
    dropped: tuple[Dropped, ...] = ()

    def __len__(self) -> int:
        return len(self.strike)

    @property
    def forward(self) -> Vector:
        return self.spot * np.exp((self.rate - self.dividend) * self.maturity)

    @property
    def discount(self) -> Vector:
        return np.exp(-self.rate * self.maturity)

    def take(self, rows: Vector) -> "Quotes":
        return map_arrays(self, lambda values: values[rows])


def joined(parts: list[Quotes]) -> Quotes:
    arrays: dict[str, Any] = {n: np.concatenate([vars(p)[n] for p in parts]) for n, _ in arrays_in(parts[0])}
    return Quotes(**arrays, dropped=tuple(item for part in parts for item in part.dropped))
