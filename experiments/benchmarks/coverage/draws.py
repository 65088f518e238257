"""Random contracts, chains and scenario sets, with the places where errors have hidden drawn often."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from fom import (
    American,
    Barrier,
    Bermudan,
    Butterfly,
    Call,
    Curve,
    DigitalCall,
    DigitalPut,
    European,
    Heston,
    Market,
    Option,
    Put,
)
from fom.batch import Batch, flatten
from fom.contracts import Payoff
from fom.curve import Rate, shifted
from fom.support.arrays import Number, Vector

SPOT = 100.0
_RUNGS = 25  # of a chain's ladder
# Standard deviations of a usual scenario: of the log for a factor, and of the number itself for a shift.
FACTORS = {"spot": 0.05, "v0": 0.3, "kappa": 0.12, "theta": 0.12, "sigma": 0.1}
SHIFTS = {"rate": 0.004, "rho": 0.04}
_MOST_CORRELATION = 0.99
_TAIL_FREEDOM = 3  # of Student's t, the fewest with a variance
_LONGEST_MOVE = 8.0  # in deviations: beyond it a factor leaves any market that has been seen


def pick(random: Generator, *choices: Any) -> Any:
    """One of them, each as likely as the next."""
    return choices[random.integers(len(choices))]


def european(random: Generator) -> Batch:
    """A chain that has a formula."""
    maturity = _maturity(random)
    model = _model(random)
    payoff = _payoff(random, _ladder(random, model, maturity))
    return _batch(Option(payoff, maturity), model, _market(random, maturity))


def barrier(random: Generator) -> Batch:
    """A barrier that is always watched, in a flat market, on a ladder of spots that begins beside it."""
    maturity = _maturity(random)
    levels = _barrier(random, knock=pick(random, "out", "out", "in"))
    lower, upper = levels.ends
    spots = np.linspace(max(lower, 0.7 * SPOT), min(upper, 1.3 * SPOT), _RUNGS + 2)[1:-1]
    option = Option(_payoff(random, _strike(random)), maturity, barrier=levels)
    return _batch(option, _model(random), Market(spots, _flat_rate(random), _dividend_yield(random)))


def transport(random: Generator) -> Batch:
    """One such barrier, where the drift outruns the noise."""
    variance = pick(random, 0.0, 1e-6, 1e-4, 1e-3)
    model = Heston(variance, 1.0, variance, pick(random, 0.0, 0.02), 0.0)
    option = Option(_payoff(random, _strike(random)), random.uniform(0.5, 2), barrier=_barrier(random))
    return _batch(option, model, Market(SPOT, *pick(random, (0.1, 0.0), (0.0, 0.1))))


def contract(random: Generator) -> Batch:
    """One option with any exercise, barrier and dates."""
    maturity = _maturity(random)
    option = _option(random, _payoff(random, _strike(random)), maturity)
    return _batch(option, _model(random), _market(random, maturity, paying=pick(random, True, False)))


def path_dependent(random: Generator) -> Batch:
    """The same without early exercise."""
    return contract(random).with_option(exercise=European())


def chain(random: Generator) -> Batch:
    """Calls or puts on an even ladder of strikes, mostly American with cash dividends, and some at three maturities."""
    maturity = _maturity(random)
    model = _model(random)
    payoff = pick(random, Put, Put, Call)(_ladder(random, model, maturity))
    market = _market(random, maturity, paying=pick(random, True, True, False))
    exercise = pick(random, *[American()] * 4, Bermudan(_even_dates(random, maturity)), European())
    if exercise == American() and not market.cash_dividends:
        return _batch(Option(payoff, maturity * np.array([[0.3], [0.6], [1.0]]), exercise), model, market)
    return _batch(Option(payoff, maturity, exercise), model, market)


def early_exercise_scenarios(random: Generator, count: int) -> Batch:
    """An American or Bermudan option at one strike or three, under so many scenarios."""
    maturity = pick(random, 2 / 365, *random.uniform(0.1, 2, 4))
    model = _standard_model(random)
    deviations = random.uniform(-0.5, 1.5) + pick(random, 0.0, np.array([[-0.5], [0.0], [0.5]]))
    depth = deviations * np.sqrt(model.total_variance(maturity))  # in the money, in the log
    put = Option(Put(SPOT * np.exp(depth)), maturity, American())
    call = Option(Call(SPOT * np.exp(-depth)), maturity, American())
    option = pick(random, put, put, call, replace(put, exercise=Bermudan(_even_dates(random, maturity))))
    market = _market(random, maturity, paying=np.ndim(depth) == 0 and pick(random, True, False))
    return under(_scenario_moves(random, count), option, model, market)


def barrier_scenarios(random: Generator, count: int) -> Batch:
    """A knock-out or a knock-in near the money, under so many scenarios."""
    maturity = random.uniform(0.1, 2)
    levels = _barrier(random, pick(random, "out", "in"), times=pick(random, None, _even_dates(random, maturity)))
    option = Option(pick(random, Call, Put)(SPOT * random.uniform(0.9, 1.1)), maturity, barrier=levels)
    market = Market(SPOT, _flat_rate(random), _dividend_yield(random))
    return under(_scenario_moves(random, count), option, _standard_model(random), market)


def usual_moves(random: Generator, count: int, width: float = 1.0) -> dict[str, Vector]:
    """Normal ones, for each of the `FACTORS` and `SHIFTS`."""
    return _moves(lambda: width * random.standard_normal(count))


def under(moves: dict[str, Vector], option: Option, model: Heston, market: Market) -> Batch:
    """A row for each scenario."""

    def move(name: str) -> Number:
        return moves.get(name, 0.0)

    scaled = {name: getattr(model, name) * np.exp(move(name)) for name in ("v0", "kappa", "theta", "sigma")}
    rho = np.clip(model.rho + move("rho"), -_MOST_CORRELATION, _MOST_CORRELATION)
    spot = market.spot * np.exp(move("spot"))
    rate = shifted(market.rate, move("rate"))
    dividend = shifted(market.dividend, move("dividend"))
    return _batch(option, Heston(**scaled, rho=rho), replace(market, spot=spot, rate=rate, dividend=dividend))


def _moves(standard: Callable[[], Vector]) -> dict[str, Vector]:
    return {name: spread * standard() for name, spread in (FACTORS | SHIFTS).items()}


def _scenario_moves(random: Generator, count: int) -> dict[str, Vector]:
    return pick(random, usual_moves, _wide_moves, _fat_tailed_moves, _fat_tailed_moves, _ladder_of_moves)(random, count)


def _wide_moves(random: Generator, count: int) -> dict[str, Vector]:
    return usual_moves(random, count, width=2.0)


def _fat_tailed_moves(random: Generator, count: int) -> dict[str, Vector]:
    return _moves(lambda: np.clip(random.standard_t(_TAIL_FREEDOM, count), -_LONGEST_MOVE, _LONGEST_MOVE))


def _ladder_of_moves(random: Generator, count: int) -> dict[str, Vector]:
    """Those of the rate and the yield cross the level at which early exercise begins to pay."""
    name, end = pick(random, ("rate", 0.06), ("rate", 0.06), ("dividend", 0.05), ("sigma", 0.7))
    return {name: np.linspace(-end, end, count)}


def _batch(option: Option, model: Heston, market: Market) -> Batch:
    batch, _ = flatten(option, model, market)
    return batch


def _maturity(random: Generator) -> float:
    return pick(random, random.uniform(2 / 365, 0.1), *random.uniform(0.1, 2, 4), random.uniform(2, 5))


def _model(random: Generator) -> Heston:
    return pick(random, _standard_model, _standard_model, _wide_model)(random)


def _standard_model(random: Generator) -> Heston:
    between = random.uniform
    return Heston(between(0.01, 0.25), between(0.5, 5), between(0.02, 0.25), between(0.1, 1), between(-0.9, 0))


def _wide_model(random: Generator) -> Heston:
    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    rho = random.uniform(-0.98, 0.9)
    return Heston(between(0.004, 0.6), between(0.1, 10), between(0.004, 0.6), between(0.02, 2), rho)


def _flat_rate(random: Generator) -> float:
    return pick(random, *random.uniform(0, 0.08, 4), random.uniform(-0.01, 0.01), 0.0)


def _dividend_yield(random: Generator) -> float:
    return pick(random, 0.0, random.uniform(0, 0.06))


def _market(random: Generator, maturity: float, paying: bool = False) -> Market:
    level = _flat_rate(random)
    curve = Curve((0.25 * maturity, 0.5 * maturity, maturity), tuple(level + random.uniform(-0.005, 0.005, 3)))
    rate: Rate = pick(random, level, level, level, curve)
    if not paying:
        return Market(SPOT, rate, _dividend_yield(random))
    # Early exercise sets in where a dividend is about the interest on the strike until it is paid.
    first = random.uniform(0.05, 1) * min(maturity, 0.25)
    amount = pick(random, random.uniform(0.2, 2), max(SPOT * level * first, 0.05) * random.uniform(1, 1.3))
    times = np.arange(first, maturity, max(0.25, maturity / 6))
    return Market(SPOT, rate, 0.0, tuple((time, amount) for time in times))


def _strike(random: Generator) -> float:
    return SPOT * random.uniform(0.75, 1.3)


def _ladder(random: Generator, model: Heston, maturity: float) -> Vector:
    """Even strikes, out to a few deviations on either side."""
    reach = min(random.uniform(1.5, 4) * np.sqrt(model.total_variance(maturity)), 0.5)
    return SPOT * np.linspace(1 - reach, 1 + reach, _RUNGS)


def _payoff(random: Generator, strike: Number) -> Payoff:
    usual = (Call(strike), Put(strike))
    return pick(random, *usual, *usual, DigitalCall(strike), DigitalPut(strike), Butterfly(strike, 0.15 * strike))


def _even_dates(random: Generator, maturity: float) -> tuple[float, ...]:
    count = pick(random, 2, 4, 12)
    return tuple(maturity * np.arange(1, count + 1) / count)


def _barrier(random: Generator, knock: str = "out", times: tuple[float, ...] | None = None) -> Barrier:
    lower = SPOT * random.uniform(0.65, 0.97)
    upper = SPOT * random.uniform(1.03, 1.4)
    lower, upper = pick(random, (lower, None), (lower, None), (None, upper), (None, upper), (lower, upper))
    return Barrier(lower, upper, knock, rebate=pick(random, 0.0, 0.0, 0.5), times=times)


def _option(random: Generator, payoff: Payoff, maturity: float) -> Option:
    exercise = pick(random, American(), American(), Bermudan(_even_dates(random, maturity)), European())
    knock = pick(random, "out", "in") if exercise == European() else "out"
    levels = _barrier(random, knock, times=pick(random, None, _even_dates(random, maturity)))
    return Option(payoff, maturity, exercise, pick(random, None, levels))
