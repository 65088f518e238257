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
    name: ClassVar[str]
    pays_cash: ClassVar[bool] = False  # if not, the payoff is proportional to spot and strike together

    @abstractmethod
    def __call__(self, spot: Number) -> Number:
        """The amount paid on exercise at `spot`."""

    @abstractmethod
    def legs(self) -> Legs: ...

    def slope(self, spot: Number) -> Number:
        legs = self.legs()
        puts = [kink for kink in legs.kinks if not kink.digital]
        return legs.stock - sum(np.where(np.less(spot, put.strike), put.weight, 0.0) for put in puts)

    @property
    def peak(self) -> Number | None:
        """The spot at which the payoff jumps or bends down, if any. Early exercise keeps the price rough there."""
        return next((kink.strike for kink in self.legs().kinks if kink.digital or kink.weight < 0), None)

    @property
    def scale(self) -> Number:
        """What a tolerance is a fraction of."""
        return 1.0


@dataclass(frozen=True)
class Struck(Payoff):
    strike: Number

    def __post_init__(self) -> None:
        check_fields(self, strike=POSITIVE)

    @property
    def scale(self) -> Number:
        return 1.0 if self.pays_cash else self.strike


@dataclass(frozen=True)
class Call(Struck):
    name = "call"

    def __call__(self, spot: Number) -> Number:
        return np.maximum(spot - self.strike, 0.0)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike),), cash=-self.strike, stock=1.0)


@dataclass(frozen=True)
class Put(Struck):
    name = "put"

    def __call__(self, spot: Number) -> Number:
        return np.maximum(self.strike - spot, 0.0)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike),))


@dataclass(frozen=True)
class DigitalCall(Struck):
    """Pays 1 above the strike."""

    name = "digital-call"
    pays_cash = True

    def __call__(self, spot: Number) -> Number:
        return np.greater(spot, self.strike).astype(float)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike, -1.0, digital=True),), cash=1.0)


@dataclass(frozen=True)
class DigitalPut(Struck):
    """Pays 1 below the strike."""

    name = "digital-put"
    pays_cash = True

    def __call__(self, spot: Number) -> Number:
        return np.less(spot, self.strike).astype(float)

    def legs(self) -> Legs:
        return Legs((Kink(self.strike, digital=True),))


@dataclass(frozen=True)
class Butterfly(Struck):
    """Long one call at each of strike - wing and strike + wing, short two at the strike."""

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
    """Hit by a spot at or beyond `lower` or `upper`, which knocks the option "out" or "in".

    It is watched continuously or, given `times` in years from now, only then.
    The `rebate` of a knock-out is paid when the hit is seen; that of a knock-in at maturity, if there was none.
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
        lower, upper = self.ends
        return np.less_equal(spot, lower) | np.greater_equal(spot, upper)


def is_hit_today(barrier: Barrier, spot: Number) -> Vector:
    """Between its dates, a barrier lets the spot pass."""
    is_watched = barrier.times is None or barrier.times[0] == 0
    return barrier.is_hit(spot) & is_watched


@dataclass(frozen=True)
class Option:
    """`maturity` is in years; at 0 the option expires now."""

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
        return isinstance(self.exercise, American) or (
            isinstance(self.exercise, Bermudan) and self.exercise.times[0] == 0
        )


def walls(option: Option) -> tuple[Number, Number]:
    """The spots between which a live option stays at all times: those of a barrier that is watched continuously."""
    barrier = option.barrier
    return (0.0, np.inf) if barrier is None or barrier.times is not None else barrier.ends
