"""Many options of one kind, as flat rows: the form in which every pricing method takes its work."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fom.contracts import European, Option
from fom.market import Market, curves_in
from fom.model import Heston
from fom.support.arrays import Vector, arrays_in, common_shape, map_arrays
from fom.support.checks import instance


@dataclass(frozen=True)
class Batch:
    """Each number inside is a float, or a flat array of `size` entries."""

    option: Option
    model: Heston
    market: Market
    size: int = 1

    @property
    def is_vanilla(self) -> bool:
        """Whether the price depends on the final spot's law alone, so that it has a Fourier formula."""
        return not self.features()

    def features(self) -> list[str]:
        """What the options have beyond a payoff at maturity, in the words of a refusal."""
        found = []
        if not isinstance(self.option.exercise, European):
            found.append(f"{type(self.option.exercise).__name__} exercise")
        if self.option.barrier is not None:
            found.append("a barrier")
            if self.option.barrier.times is not None:
                found.append("barrier times")
        if self.market.cash_dividends:
            found.append("cash dividends")
        if found and curves_in(self.market):  # otherwise only the forward and the discount matter
            found.append("a curve")
        return found

    def with_option(self, **changes: Any) -> "Batch":
        """The same rows, with these fields of the option changed."""
        return replace(self, option=replace(self.option, **changes))

    def take(self, rows: Vector) -> "Batch":
        """The rows with these numbers."""
        return replace(map_arrays(self, lambda array: array[rows]), size=len(rows))

    def row(self, index: int) -> "Batch":
        """One row, with floats for all its numbers."""
        return replace(map_arrays(self, lambda array: float(array[index])), size=1)


def flatten(option: Option, model: Heston, market: Market) -> tuple[Batch, tuple[int, ...]]:
    """The inputs broadcast against each other, and the shape that the result should have."""
    require_kinds(option, model, market)
    batch = Batch(option, model, market)
    arrays = list(arrays_in(batch))
    if not arrays:
        return batch, ()
    shape = common_shape(arrays)

    def flat(array: Vector) -> Vector:
        out = np.empty(shape)
        out[...] = array
        return out.ravel()

    mapped = map_arrays(batch, flat)
    return Batch(mapped.option, mapped.model, mapped.market, math.prod(shape)), shape


def require_kinds(option: Option, model: Heston, market: Market) -> None:
    """Refuse inputs of the wrong type, as they are when given in the wrong order."""
    instance("option", option, Option, "an Option, such as Option(Call(strike=100), maturity=1.0)")
    instance("model", model, Heston, "a Heston")
    instance("market", market, Market, "a Market")


def require_scalars(*values: object) -> None:
    """Refuse any of these dataclasses that holds an array."""
    for value in values:
        for name, array in arrays_in(value):
            raise ValueError(f"{name} is an array of shape {array.shape}, but here it must be one number.")


def require_no_dates(option: Option, market: Market) -> None:
    """Refuse what one equation with fixed terms cannot hold."""
    if market.cash_dividends:
        raise ValueError("cash_dividends is given, but fixed terms cannot jump on their dates. Use a dividend yield.")
    for name in curves_in(market):
        raise ValueError(f"{name} is a curve, but fixed terms cannot change on its dates. Use a flat {name}.")
    if option.barrier is not None and option.barrier.times is not None:
        raise ValueError("barrier has times, but fixed terms can only watch it continuously. Leave the times out.")
