"""The spot, the rates and the dividends."""

from dataclasses import dataclass

import numpy as np

from fom.support.arrays import Number
from fom.support.checks import FINITE, NOT_NEGATIVE, POSITIVE, check_fields, scalar


@dataclass(frozen=True)
class Market:
    """Flat, continuously compounded rates. `cash_dividends` holds (time, amount) pairs."""

    spot: Number
    rate: Number = 0.0
    dividend: Number = 0.0
    cash_dividends: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        check_fields(self, spot=POSITIVE, rate=FINITE, dividend=FINITE)
        try:
            pairs = [(time, amount) for time, amount in self.cash_dividends]
        except (TypeError, ValueError):
            raise ValueError(
                f"cash_dividends is {self.cash_dividends!r}, but it must hold (time, amount) pairs."
            ) from None
        checked = [
            (scalar("cash_dividends time", t, POSITIVE), scalar("cash_dividends amount", a, NOT_NEGATIVE))
            for t, a in pairs
        ]
        object.__setattr__(self, "cash_dividends", tuple(sorted(pair for pair in checked if pair[1] > 0)))

    def forward(self, maturity: Number) -> Number:
        """The forward price, leaving cash dividends aside."""
        return self.spot * np.exp((self.rate - self.dividend) * maturity)
