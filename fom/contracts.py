"""Payoffs, exercise styles, barriers, and the option that holds one of each."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fom.support.arrays import Number, Vector
from fom.support.checks import NOT_NEGATIVE, POSITIVE, check_fields, choice, dates, instance, number

SAME_DATE = 1e-12  # of the maturity: by how much rounding may put a last date beside it


class Kink(NamedTuple):
    """`weight` puts, or digital puts, struck at `strike`."""

    strike: Number
    weight: float = 1.0
    digital: bool = False


class Legs(NamedTuple):
    """A piecewise linear payoff as cash, stock and puts. Every method prices these, not the payoff."""

    kinks: tuple[Kink, ...]
    cash: Number = 0.0
    stock: float = 0.0


@dataclass(frozen=True)
class Payoff(ABC):
    """What an option pays on exercise. Call it with a spot for that amount."""

    name: ClassVar[str]
    pays_cash: ClassVar[bool] = False  # if not, the payoff is proportional to spot and strike together

    @abstractmethod
    def __call__(self, spot: Number) -> Number:
        """The amount paid on exercise at `spot`."""

    @abstractmethod
    def legs(self) -> Legs:
        """The same payoff as cash, stock and puts."""

    def slope(self, spot: Number) -> Number:
        """The derivative of the payoff at `spot`: at a kink, the one above it. A jump counts for nothing."""
        legs = self.legs()
        puts = [kink for kink in legs.kinks if not kink.digital]
        return legs.stock - sum(np.where(np.less(spot, put.strike), put.weight, 0.0) for put in puts)

    @property
    def peak(self) -> Number | None:
        """The spot at which the payoff jumps or bends down, if any. Early exercise keeps the price rough there."""
        return next((kink.strike for kink in self.legs().kinks if kink.digital or kink.weight < 0), None)

    @property
    def scale(self) -> Number:
        """What a tolerance is a fraction of: the strike, or 1 for a digital or cash."""
        return 1.0


@dataclass(frozen=True)
class Struck(Payoff):
    """A payoff with a `strike`, which is above 0 and may be an array."""

    strike: Number

    def __post_init__(self) -> None:
        check_fields(self, strike=POSITIVE)

    @property
    def scale(self) -> Number:
        return 1.0 if self.pays_cash else self.strike


@dataclass(frozen=True)
class Call(Struck):
    """Pays max(spot - `strike`, 0). The strike is above 0, and may be an array."""

    name = "call"

    def __call__(self, spot: Number) -> Number:
        return np.maximum(spot - self.strike, 0.0)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike),), cash=-self.strike, stock=1.0)


@dataclass(frozen=True)
class Put(Struck):
    """Pays max(`strike` - spot, 0). The strike is above 0, and may be an array."""

    name = "put"

    def __call__(self, spot: Number) -> Number:
        return np.maximum(self.strike - spot, 0.0)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike),))


@dataclass(frozen=True)
class DigitalCall(Struck):
    """Pays 1 if the spot is above `strike`. The strike is above 0, and may be an array."""

    name = "digital-call"
    pays_cash = True

    def __call__(self, spot: Number) -> Number:
        return np.greater(spot, self.strike).astype(float)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike, -1.0, digital=True),), cash=1.0)


@dataclass(frozen=True)
class DigitalPut(Struck):
    """Pays 1 if the spot is below `strike`. The strike is above 0, and may be an array."""

    name = "digital-put"
    pays_cash = True

    def __call__(self, spot: Number) -> Number:
        return np.less(spot, self.strike).astype(float)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike, digital=True),))


@dataclass(frozen=True)
class Butterfly(Struck):
    """Long one call at each of strike - wing and strike + wing, short two at the strike.

    `strike` is the spot at which it pays the most.
    `wing` is that amount, and the distance to either outer strike. It lies between 0 and the strike.
    Both may be arrays.
    """

    wing: Number
    name = "butterfly"

    def __post_init__(self) -> None:
        check_fields(self, strike=POSITIVE, wing=POSITIVE)
        number("strike - wing", self.strike - self.wing, POSITIVE)

    def __call__(self, spot: Number) -> Number:
        return np.maximum(self.wing - np.abs(spot - self.strike), 0.0)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike - self.wing), Kink(self.strike, -2.0), Kink(self.strike + self.wing)))


@dataclass(frozen=True)
class Cash(Payoff):
    """Pays 1. With barriers that knock it out, it is a no-touch."""

    name = "cash"
    pays_cash = True

    def __call__(self, spot: Number) -> Number:
        return np.ones_like(spot, dtype=float)

    def legs(self) -> Legs:
        return Legs((), cash=1.0)


PAYOFFS: dict[str, type[Payoff]] = {kind.name: kind for kind in (Call, Put, DigitalCall, DigitalPut, Butterfly, Cash)}


@dataclass(frozen=True)
class European:
    """Exercise at maturity only."""


@dataclass(frozen=True)
class American:
    """Exercise at any time."""


@dataclass(frozen=True)
class Bermudan:
    """Exercise at each of `times`, in years from now, and at maturity."""

    times: tuple[float, ...]

    def __post_init__(self) -> None:
        times = np.unique(number("times", self.times, NOT_NEGATIVE))
        if times.size == 0:
            raise ValueError("times is empty, but a Bermudan option needs at least one exercise time.")
        object.__setattr__(self, "times", tuple(times.tolist()))


@dataclass(frozen=True)
class Barrier:
    """Levels of the spot that knock an option out or in. A spot at or beyond one has hit it.

    `lower` and `upper` are the levels. Give either, or both for a double barrier.
    `knock` is "out" if a hit ends the option, or "in" if only a hit starts it.
    `rebate` is cash. A knock-out pays it when the hit is seen; a knock-in at maturity, if there was none.
    `times` are the monitoring dates, in years from now and up to the maturity. With None it is watched continuously.
    The levels and the rebate may be arrays.
    """

    lower: Number | None = None
    upper: Number | None = None
    knock: str = "out"
    rebate: Number = 0.0
    times: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        levels = [name for name in ("lower", "upper") if getattr(self, name) is not None]
        if not levels:
            raise ValueError("lower and upper are both None, but a barrier needs at least one of them.")
        check_fields(self, rebate=NOT_NEGATIVE)
        for name in levels:
            object.__setattr__(self, name, number(f"{name} barrier", getattr(self, name), POSITIVE))
        choice("knock", self.knock, ("out", "in"))
        if self.lower is not None and self.upper is not None:
            number("upper barrier - lower barrier", self.upper - self.lower, POSITIVE)
        if self.times is not None:
            times = np.unique(dates("barrier times", self.times, NOT_NEGATIVE))
            object.__setattr__(self, "times", tuple(times.tolist()))

    @property
    def ends(self) -> tuple[Number, Number]:
        """The spots between which the barrier is not hit."""
        lower = 0.0 if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        return lower, upper

    def is_hit(self, spot: Number) -> Vector:
        """Whether `spot` is at or beyond a level, on a date when the barrier is watched."""
        lower, upper = self.ends
        return np.less_equal(spot, lower) | np.greater_equal(spot, upper)


def is_hit_today(barrier: Barrier, spot: Number) -> Vector:
    """Between its dates, a barrier lets the spot pass."""
    is_watched = barrier.times is None or barrier.times[0] == 0
    return barrier.is_hit(spot) & is_watched


@dataclass(frozen=True)
class Option:
    """A contract.

    `payoff` is what it pays on exercise, such as `Call(strike=100)`.
    `maturity` is in years, and may be an array. At 0 the option expires now.
    `exercise` is `European()`, `American()` or `Bermudan(times)`.
    `barrier` is a `Barrier`, or None.
    """

    payoff: Payoff
    maturity: Number
    exercise: European | American | Bermudan = European()
    barrier: Barrier | None = None

    def __post_init__(self) -> None:
        instance("payoff", self.payoff, Payoff, "a payoff such as Call(strike=100)")
        instance(
            "exercise",
            self.exercise,
            European | American | Bermudan,
            "European(), American() or Bermudan(times)",
        )
        instance("barrier", self.barrier, Barrier | None, "a Barrier or None")
        check_fields(self, maturity=NOT_NEGATIVE)
        if isinstance(self.exercise, Bermudan):
            self._require_by_maturity("times", self.exercise.times[-1], "exercise")
        if self.barrier is not None and self.barrier.times is not None:
            self._require_by_maturity("barrier times", self.barrier.times[-1], "watching")

    def _require_by_maturity(self, name: str, last: float, what: str) -> None:
        maturity = np.min(self.maturity, initial=np.inf)
        if last > maturity * (1 + SAME_DATE):
            raise ValueError(f"{name} holds {last:g}, but {what} ends at the maturity, {maturity:g}.")

    @property
    def can_exercise_now(self) -> bool:
        """Whether today is an exercise date, so that the price is at least the payoff."""
        return isinstance(self.exercise, American) or (
            isinstance(self.exercise, Bermudan) and self.exercise.times[0] == 0
        )


def continuous_barriers(option: Option) -> tuple[Number, Number]:
    """The levels of a continuously monitored barrier, or 0 and infinity: a live option's spot stays between them."""
    barrier = option.barrier
    return (0.0, np.inf) if barrier is None or barrier.times is not None else barrier.ends
