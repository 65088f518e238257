"""QuantLib's finite differences: its engines for one price, and the ladders of grids that a search climbs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.quantlib import terms
from experiments.benchmarks.search import Ladder, Setting
from experiments.reference import Inputs
from fom import American, Bermudan, European, Heston, Market, Option
from fom.support.arrays import Vector

Pricer = Callable[[], Vector]


class Grid(NamedTuple):
    steps: int
    spots: int
    variances: int

    def __str__(self) -> str:
        return f"{self.steps}x{self.spots}x{self.variances}"

    def times(self, level: int) -> "Grid":
        return Grid(*(level * count for count in self))


class Stepping(NamedTuple):
    scheme: str = "Hundsdorfer"
    damping_steps: int = 0

    def __str__(self) -> str:
        return f"{self.scheme}, {self.damping_steps} damping steps" if self.damping_steps else self.scheme

    def description(self) -> Any:
        return getattr(terms.library().FdmSchemeDesc, self.scheme)()


# A grid is a shape times a level. The shapes spend more or less on each of the three directions.
_SHAPES = (
    Grid(steps=2, spots=4, variances=1),
    Grid(steps=1, spots=4, variances=1),
    Grid(steps=1, spots=8, variances=1),
    Grid(steps=1, spots=4, variances=2),
    Grid(steps=1, spots=2, variances=1),
    Grid(steps=1, spots=1, variances=1),
    Grid(steps=2, spots=2, variances=1),
    Grid(steps=4, spots=2, variances=1),
    Grid(steps=4, spots=4, variances=1),
)
# Each level costs about twice the one before, and is twice the one three places before, for Richardson's step.
_LEVELS = (4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256)
# Douglas is of first order in the mixed term, but its step is cheaper, and on some contracts that halves the time.
_SCHEMES = ("Hundsdorfer", "ModifiedCraigSneyd", "Douglas")
_STEPPINGS = tuple(Stepping(scheme, damping_steps) for damping_steps in (0, 2) for scheme in _SCHEMES)


def engine_pricer(option: Option, model: Heston, market: Market, grid: Grid, stepping: Stepping) -> Pricer:
    """One price by the engine that QuantLib has for this contract."""
    ql = terms.library()
    payoff = terms.payoff_of(option)
    expiry = terms.expiry(option.maturity)
    barrier = option.barrier
    if option.exercise == American():
        exercise = ql.AmericanExercise(terms.today(), expiry)
    elif isinstance(option.exercise, Bermudan):
        times = sorted({*option.exercise.times, option.maturity})
        exercise = ql.BermudanExercise([terms.expiry(time) for time in times])
    else:
        exercise = ql.EuropeanExercise(expiry)
    if barrier is None:
        instrument = ql.VanillaOption(payoff, exercise)
        engine = ql.FdHestonVanillaEngine
    elif barrier.lower is not None and barrier.upper is not None:
        instrument = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, *barrier.ends, barrier.rebate, payoff, exercise)
        engine = ql.FdHestonDoubleBarrierEngine
    else:
        side = (ql.Barrier.DownOut, barrier.lower) if barrier.upper is None else (ql.Barrier.UpOut, barrier.upper)
        instrument = ql.BarrierOption(*side, barrier.rebate, payoff, exercise)
        engine = ql.FdHestonBarrierEngine
    heston = terms.heston_model(model, market)
    paid = [terms.dividends(market, option.maturity)] if market.cash_dividends else []
    return terms.pricer([instrument], engine(heston, *paid, *grid, stepping.damping_steps, stepping.description()))


def _controlled_pricer(option: Option, model: Heston, market: Market, grid: Grid, stepping: Stepping) -> Pricer:
    """An American price, less the error that the same grid makes for the European one."""
    ql = terms.library()
    american = engine_pricer(option, model, market, grid, stepping)
    european = engine_pricer(replace(option, exercise=European()), model, market, grid, stepping)
    vanilla = ql.VanillaOption(terms.payoff_of(option), ql.EuropeanExercise(terms.expiry(option.maturity)))
    exact = terms.pricer([vanilla], ql.AnalyticHestonEngine(terms.heston_model(model, market)))
    return lambda: american() - european() + exact()


def richardson(order: float, coarse: Vector, fine: Vector) -> Vector:
    """The limit, if `fine` has half the cell size of `coarse` and the error is of this order."""
    return fine + (fine - coarse) / (2**order - 1)


def _orders(option: Option) -> tuple[float, ...]:
    """The usual order is 2, but exercise after each step and a jump at a barrier pull that towards 1."""
    return (2,) if option.exercise == European() and option.barrier is None else (2, 1.5, 1)


def grid_ladders(option: Option, pricer: Callable[[Grid, Stepping], Pricer], remark: str = "") -> Iterator[Ladder]:
    """For each stepping and shape, a ladder of single grids and one for each order of Richardson's step."""
    shared = cache(pricer)

    def single(shape: Grid, stepping: Stepping) -> Ladder:
        for grid in map(shape.times, _LEVELS):
            yield Setting(f"{grid}, {stepping}{remark}", (shared(grid, stepping),))

    def extrapolated(shape: Grid, stepping: Stepping, order: float) -> Ladder:
        for level in _LEVELS:
            coarse, fine = shape.times(level), shape.times(2 * level)
            name = f"{coarse} and {fine} at order {order}, {stepping}{remark}"
            yield Setting(name, (shared(coarse, stepping), shared(fine, stepping)), partial(richardson, order))

    for stepping, shape in product(_STEPPINGS, _SHAPES):
        yield single(shape, stepping)
        for order in _orders(option):
            yield extrapolated(shape, stepping, order)


def price_ladders(contracts: Sequence[Inputs]) -> Iterator[Ladder]:
    """A price for each of the contracts, which are of one kind, all by the same setting."""

    def for_all(pricer: Callable[..., Pricer], grid: Grid, stepping: Stepping) -> Pricer:
        pricers = [pricer(*inputs, grid, stepping) for inputs in contracts]
        return lambda: np.concatenate([prices() for prices in pricers])

    option, _, market = contracts[0]
    yield from grid_ladders(option, partial(for_all, engine_pricer))
    if option.exercise == American() and not market.cash_dividends:  # with those, the European price has no formula
        yield from grid_ladders(option, partial(for_all, _controlled_pricer), ", European control")
