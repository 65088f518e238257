"""The contracts that a model can be trained for, each with a strike of 1."""

from typing import NamedTuple

import numpy as np

from fom.contracts import American, Barrier, Call, DigitalCall, DigitalPut, European, Option, Payoff, Put
from fom.market import Market
from fom.model import EQUATION_PARAMETERS, PARAMETERS, Heston
from fom.support.arrays import Number, Vector
from fom.systems.box import Box
from rom.options.trained.box import STANDARD, Points

BELOW, ABOVE = -1, 1  # a barrier's side of the strike, as the sign of its log
_STANDARD_BARRIERS = {BELOW: (0.7, 0.95), ABOVE: (1.1, 1.5)}
_MARGIN = 0.02  # in log spot, beyond the box: room for the differences that give the Greeks


class Family(NamedTuple):
    """`side` is BELOW or ABOVE for a barrier that knocks out, and 0 for none.

    What a reducer learns is the price; but for "european" it is the undiscounted put, a function of the
    forward from which calls and digitals follow.
    """

    payoff: type[Call] | type[Put]
    american: bool = False
    side: int = 0

    @property
    def is_vanilla(self) -> bool:
        return not (self.american or self.has_barrier)

    @property
    def has_barrier(self) -> bool:
        return self.side != 0

    @property
    def barrier_name(self) -> str | None:
        """As a `Barrier` calls it."""
        return {BELOW: "lower", ABOVE: "upper"}.get(self.side)

    @property
    def barrier_end(self) -> int:
        """The barrier's index in a pair of a lower and an upper end."""
        return 0 if self.side == BELOW else 1

    @property
    def exercise(self) -> American | European:
        return American() if self.american else European()

    @property
    def payoffs(self) -> tuple[type[Payoff], ...]:
        return (Call, Put, DigitalCall, DigitalPut) if self.is_vanilla else (self.payoff,)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The parameters of the equation. One solve serves every spot, v0 and maturity."""
        if self.is_vanilla:
            return EQUATION_PARAMETERS
        if self.has_barrier:
            return (*EQUATION_PARAMETERS, "rate", "dividend", "barrier")
        return (*EQUATION_PARAMETERS, "rate", "dividend")

    def standard_box(self) -> dict[str, tuple[float, float]]:
        if self.has_barrier:
            return STANDARD | {"barrier": _STANDARD_BARRIERS[self.side]}
        return dict(STANDARD)

    def contract(self, points: Points, payoff: type[Payoff] | None = None) -> tuple[Option, Heston, Market]:
        """The arguments of `price` at the `points`, for the family's own payoff unless another is given."""
        barrier = None if self.barrier_name is None else Barrier(**{self.barrier_name: points["barrier"]})
        return (
            Option((payoff or self.payoff)(1.0), points["maturity"], self.exercise, barrier),  # type: ignore[call-arg]
            Heston(*(points[name] for name in PARAMETERS)),
            Market(points["spot"], points.get("rate", 0.0), points.get("dividend", 0.0)),
        )

    def coordinate(self, points: Points) -> Number:
        """The log of the spot; of the forward for "european"; and towards a barrier, in units of its distance."""
        x = np.log(points["spot"])
        if self.is_vanilla:
            return x + (points["rate"] - points["dividend"]) * points["maturity"]
        if not self.has_barrier:
            return x
        return np.where(self.side * x > 0, x / np.abs(np.log(points["barrier"])), x)

    def log_spot(self, coordinate: Number, points: Points) -> Number:
        """The inverse of `coordinate`, at rates of 0 for "european"."""
        if not self.has_barrier:
            return coordinate
        return np.where(self.side * coordinate > 0, coordinate * np.abs(np.log(points["barrier"])), coordinate)

    def coordinate_range(self, box: Box) -> tuple[float, float]:
        """The least and the most coordinate at which a model of this `box` is read."""
        low, high = np.log(box["spot"])
        if self.is_vanilla:
            drifts = np.outer(drift_range(box), box["maturity"])
            low += drifts.min()
            high += drifts.max()
        # The strike, at 0, is always inside. A barrier lies at -1 or 1.
        low = -1.0 if self.side == BELOW else min(low, 0) - _MARGIN
        high = 1.0 if self.side == ABOVE else max(high, 0) + _MARGIN
        return low, high


def drift_range(box: Box) -> Vector:
    """The least and the most of the rate less the dividend."""
    least_rate, most_rate = box["rate"]
    least_dividend, most_dividend = box["dividend"]
    return np.array([least_rate - most_dividend, most_rate - least_dividend])


FAMILIES = {
    "european": Family(Put),
    "down-and-out-call": Family(Call, side=BELOW),
    "up-and-out-call": Family(Call, side=ABOVE),
    "down-and-out-put": Family(Put, side=BELOW),
    "up-and-out-put": Family(Put, side=ABOVE),
    "american-put": Family(Put, american=True),
    "american-call": Family(Call, american=True),
}
