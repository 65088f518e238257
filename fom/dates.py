"""The one list of dated events: changes of a curve, cash dividends, barrier dates and exercise dates."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fom.contracts import SAME_DATE, Bermudan, Option
from fom.curve import changes
from fom.market import Market, Rates, rates_after


class Period(NamedTuple):
    """The time between two dates, in years from now, and what happens on the later one.

    There, a holder can exercise before the dividend is paid, and the barrier sees the spot after it.
    With no dividend, the barrier comes first.
    """

    start: float
    end: float
    rates: Rates
    dividend: float  # in cash
    watched: bool  # a date of the barrier
    exercisable: bool  # a date of a Bermudan option

    @property
    def jumps(self) -> bool:
        """Whether the price may jump at the end, and not only the rates."""
        return self.dividend > 0 or self.watched or self.exercisable


def timeline(option: Option, market: Market) -> list[Period]:
    """From today to the maturity, for one option in one market. What happens today itself is the caller's."""
    maturity = option.maturity

    def snapped(times: tuple[float, ...] | None) -> set[float]:
        return {maturity if time >= maturity * (1 - SAME_DATE) else time for time in times or () if time > 0}

    watched = snapped(None if option.barrier is None else option.barrier.times)
    exercisable = snapped(option.exercise.times if isinstance(option.exercise, Bermudan) else None)
    paid: dict[float, float] = defaultdict(float)
    for time, amount in market.cash_dividends:
        if time <= maturity:
            paid[time] += amount
    changed = {time for time in (*changes(market.rate), *changes(market.dividend)) if time < maturity}
    dates = sorted({0.0, maturity, *paid, *watched, *exercisable, *changed})

    forwards = rates_after(market, np.array(dates[:-1]))
    rates, dividends = (np.broadcast_to(levels, len(dates) - 1).tolist() for levels in forwards)
    return [
        Period(start, end, Rates(rate, dividend), paid.get(end, 0.0), end in watched, end in exercisable)
        for (start, end), rate, dividend in zip(pairwise(dates), rates, dividends)
    ]
