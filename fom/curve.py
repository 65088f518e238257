"""Rates that change with time. The functions take a curve or a flat rate alike."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fom.support.arrays import Number, Vector
from fom.support.checks import POSITIVE, dates, number


@dataclass(frozen=True)
class Curve:
    """Continuously compounded zero `rates` at rising `times`, in years from now, for a market's rate or dividend.

    The forward rate is flat between the times, before the first and after the last.
    A rate may be an array, which broadcasts like any other number: that makes a curve for each scenario.
    """

    times: tuple[float, ...]
    rates: tuple[Number, ...]

    def __post_init__(self) -> None:
        times = dates("times", self.times, POSITIVE)
        try:
            rates = [number(f"rates[{index}]", rate) for index, rate in enumerate(self.rates)]
        except TypeError:
            raise ValueError(f"rates is {self.rates!r}, but it must hold a rate for each of the times.") from None
        if len(rates) != len(times):
            raise ValueError(f"times holds {len(times)} and rates {len(rates)}, but each time needs one rate.")
        if (np.diff(times) <= 0).any():
            index = int(np.argmax(np.diff(times) <= 0)) + 1
            raise ValueError(f"times[{index}] is {times[index]:g} after {times[index - 1]:g}, but the times must rise.")
        if any(isinstance(rate, np.ndarray) for rate in rates):
            try:
                shape = np.broadcast_shapes(*map(np.shape, rates))
            except ValueError:
                shapes = ", ".join(str(np.shape(rate)) for rate in rates)
                raise ValueError(f"The shapes of rates do not broadcast together: {shapes}.") from None
            rates = [np.broadcast_to(rate, shape) for rate in rates]
        object.__setattr__(self, "times", tuple(times.tolist()))
        object.__setattr__(self, "rates", tuple(rates))


Rate: TypeAlias = Number  # or a Curve


def accrued(rate: Rate, time: Number) -> Number:
    """The integral of the forward rate from now to `time`, which is the zero rate times that time."""
    if not isinstance(rate, Curve):
        return rate * time
    piece = _piece(rate, time)
    start = np.array([0.0, *rate.times])[piece]
    before, after = _accrued_at_ends(rate, piece)
    return before + (after - before) * (time - start) / (np.array(rate.times)[piece] - start)


def forward_rate(rate: Rate, time: Number) -> Number:
    """The rate that holds just after `time`."""
    if not isinstance(rate, Curve):
        return rate
    piece = _piece(rate, time)
    before, after = _accrued_at_ends(rate, piece)
    return (after - before) / np.diff(rate.times, prepend=0.0)[piece]


def changes(rate: Rate) -> tuple[float, ...]:
    """The times at which the forward rate may jump."""
    return rate.times[:-1] if isinstance(rate, Curve) else ()


def shifted(rate: Rate, shift: Number) -> Rate:
    """Every zero rate, and so every forward rate, higher by `shift`."""
    if not isinstance(rate, Curve):
        return rate + shift
    return Curve(rate.times, tuple(level + shift for level in rate.rates))


def flat_until(rate: Rate, time: float) -> Rate:
    """The same rate up to `time`, as a flat one if it is."""
    if not isinstance(rate, Curve):
        return rate
    first, *later = rate.rates[: int(np.searchsorted(rate.times, time)) + 1]
    return first if all(np.array_equal(level, first) for level in later) else rate


def _piece(curve: Curve, time: Number) -> Vector:
    """The number of the time at which the piece that follows `time` ends. The last piece goes on for ever."""
    return np.minimum(np.searchsorted(curve.times, time, side="right"), len(curve.times) - 1)


def _accrued_at_ends(curve: Curve, piece: Vector) -> tuple[Number, Number]:
    first = curve.rates[0]
    if not isinstance(first, np.ndarray):
        table = np.array([0.0, *curve.times]) * np.array([0.0, *curve.rates])
        return table[piece], table[piece + 1]
    before = after = np.zeros(np.broadcast_shapes(first.shape, np.shape(piece)))
    for index in np.unique(piece):
        after = np.where(piece == index, curve.times[index] * curve.rates[index], after)
        if index > 0:
            before = np.where(piece == index, curve.times[index - 1] * curve.rates[index - 1], before)
    return before, after
