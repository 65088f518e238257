"""The quotes that a user asks to leave out, by their days to expiry or their delta."""

from dataclasses import dataclass

import numpy as np

from experiments.calibration.misfit import days_of, log_moneyness
from experiments.quotes.quotes import Quotes
from fom.support.checks import FINITE, scalar

_DELTA_AT_THE_MONEY = 0.5


@dataclass(frozen=True)
class Filters:
    min_days: float | None = None
    max_days: float | None = None
    min_delta: float | None = None

    def __post_init__(self) -> None:
        for flag, value in self.given.items():
            if scalar(flag, value, FINITE) < 0:
                raise ValueError(f"{flag} is {value:g}, but it must be 0 or more.")
        if self.min_days is not None and self.max_days is not None and self.min_days > self.max_days:
            raise ValueError(f"--min-days is {self.min_days:g}, but it cannot exceed --max-days, {self.max_days:g}.")
        if self.min_delta is not None and self.min_delta >= _DELTA_AT_THE_MONEY:
            raise ValueError(f"--min-delta is {self.min_delta:g}, but it must be below 0.5. For ten delta, give 0.1.")

    @property
    def given(self) -> dict[str, float]:
        """By flag."""
        return {f"--{name.replace('_', '-')}": value for name, value in vars(self).items() if value is not None}

    def by_days(self, quotes: Quotes) -> Quotes:
        if self.min_days is not None:
            reason = f"it expires sooner than --min-days {self.min_days:g}."
            quotes = quotes.without(days_of(quotes) < self.min_days, reason)
        if self.max_days is not None:
            reason = f"it expires later than --max-days {self.max_days:g}."
            quotes = quotes.without(days_of(quotes) > self.max_days, reason)
        return quotes

    def by_delta(self, quotes: Quotes) -> Quotes:
        """Black's forward delta at the quote's own vol. A call and a put on one strike go or stay together."""
        if self.min_delta is None:
            return quotes
        from scipy.special import ndtr

        deviation = quotes.vol * np.sqrt(quotes.maturity)
        d1 = deviation / 2 - log_moneyness(quotes) / deviation
        reason = f"its delta, or that of its twin out of the money, is below --min-delta {self.min_delta:g}."
        return quotes.without(ndtr(-np.abs(d1)) < self.min_delta, reason)
