"""The spot, the rates and the dividends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.curve import Curve, Rate, accrued, forward_rate
from fom.support.arrays import Number
from fom.support.checks import FINITE, NOT_NEGATIVE, POSITIVE, check_fields, scalar


class Rates(NamedTuple):
    """The rate and the dividend yield while both are flat."""

    rate: Number
    dividend: Number

    @property
    def drift(self) -> Number:
        return self.rate - self.dividend


@dataclass(frozen=True)
class Market:
    """The underlying's price today, and what cash and the underlying earn.

    `spot` is that price, above 0.
    `rate` is the interest rate, and `dividend` the dividend yield: continuously compounded, and each flat or a `Curve`.
    `cash_dividends` holds (time, amount) pairs, in years from now. On each date the spot drops by the amount, but not
    below 0.
    The spot and flat rates may be arrays.
    """

    spot: Number
    rate: Rate = 0.0
    dividend: Rate = 0.0
    cash_dividends: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        check_fields(self, spot=POSITIVE)
        check_fields(self, **{name: FINITE for name in Rates._fields if not isinstance(getattr(self, name), Curve)})
        try:
            pairs = [(time, amount) for time, amount in self.cash_dividends]
        except (TypeError, ValueError):
            raise ValueError(
                f"cash_dividends is {self.cash_dividends!r}, but it must hold (time, amount) pairs."
            ) from None
        checked = [
            (scalar("cash_dividends time", time, POSITIVE), scalar("cash_dividends amount", amount, NOT_NEGATIVE))
            for time, amount in pairs
        ]
        paid = sorted((time, amount) for time, amount in checked if amount > 0)
        object.__setattr__(self, "cash_dividends", tuple(paid))

    def forward(self, maturity: Number) -> Number:
        """The forward price for `maturity`, in years, leaving cash dividends aside."""
        return self.spot * np.exp(accrued(self.rate, maturity) - accrued(self.dividend, maturity))

    def discount(self, maturity: Number) -> Number:
        """What 1, paid at `maturity`, is worth now."""
        return np.exp(-accrued(self.rate, maturity))


def rates_after(market: Market, time: Number) -> Rates:
    """The forward rates that hold just after `time`."""
    return Rates(forward_rate(market.rate, time), forward_rate(market.dividend, time))


def curves_in(market: Market) -> list[str]:
    """The fields that hold a curve."""
    return [name for name in Rates._fields if isinstance(getattr(market, name), Curve)]
