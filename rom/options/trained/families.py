"""The contracts that a model can be trained for, each with a strike of 1."""

from typing import NamedTuple

import numpy as np

from fom.contracts import American, Barrier, Call, DigitalCall, DigitalPut, European, Option, Payoff, Put
from fom.market import Market
from fom.model import PARAMETERS, Heston
from fom.support.arrays import Number
from fom.systems.box import Box
from rom.options.trained.box import STANDARD, Points


class Family(NamedTuple):
    """`side` is -1 for a barrier below the strike that knocks out, and 1 for one above.

    What a reducer learns is the price; but for "european" it is the undiscounted put, a function of the
    forward from which calls and digitals follow.
    """

    payoff: type[Call] | type[Put]
    american: bool = False
    side: int = 0

    @property
    def is_vanilla(self) -> bool:
        return not (self.american or self.side)

    @property
    def exercise(self) -> American | European:
        return American() if self.american else European()

    @property
    def payoffs(self) -> tuple[type[Payoff], ...]:
        return (Call, Put, DigitalCall, DigitalPut) if self.is_vanilla else (self.payoff,)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The parameters of the equation. One solve serves every spot, v0 and maturity."""
        return (*PARAMETERS[1:], *("rate", "dividend") * (not self.is_vanilla), *("barrier",) * abs(self.side))

    def standard_box(self) -> dict[str, tuple[float, float]]:
        return STANDARD | ({"barrier": (0.7, 0.95) if self.side < 0 else (1.1, 1.5)} if self.side else {})

    def contract(self, points: Points, payoff: type[Payoff] | None = None) -> tuple[Option, Heston, Market]:
        barrier = Barrier(**{"lower" if self.side < 0 else "upper": points["barrier"]}) if self.side else None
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
        return np.where(self.side * x > 0, x / np.abs(np.log(points["barrier"])), x) if self.side else x

    def log_spot(self, coordinate: Number, points: Points) -> Number:
        """The inverse of `coordinate`, at rates of 0 for "european"."""
        if not self.side:
            return coordinate
        return np.where(self.side * coordinate > 0, coordinate * np.abs(np.log(points["barrier"])), coordinate)

    def coordinate_range(self, box: Box) -> tuple[float, float]:
        low, high = np.log(box["spot"])
        if self.is_vanilla:
            drifts = np.outer(np.subtract(box["rate"], box["dividend"][::-1]), box["maturity"])
            low, high = low + drifts.min(), high + drifts.max()
        return -1.0 if self.side < 0 else min(low, 0) - 0.02, 1.0 if self.side > 0 else max(high, 0) + 0.02


FAMILIES = {
    "european": Family(Put),
    "down-and-out-call": Family(Call, side=-1),
    "up-and-out-call": Family(Call, side=1),
    "down-and-out-put": Family(Put, side=-1),
    "up-and-out-put": Family(Put, side=1),
    "american-put": Family(Put, american=True),
    "american-call": Family(Call, american=True),
}
