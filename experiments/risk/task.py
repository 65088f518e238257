"""A worker's task: the prices of some trades under every scenario, where a bad pair of the two costs only itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from experiments.books.faults import check_plan, sound_rows
from experiments.io.scenarios import Move
from fom.batch import Batch
from fom.contracts import Option
from fom.curve import Curve, Rate
from fom.market import Market
from fom.model import RULES, Heston
from fom.support.arrays import Matrix, Vector, column
from fom.support.checks import POSITIVE
from rom.options.scenarios.revaluation import revalue_counting

TODAY = 0  # the first scenario of every task changes nothing

# The ranges that scenarios often leave. Only speed depends on this list: the library's own checks find any bad pair,
# but by halving, which is slow where there are thousands.
_RANGES = {"spot": POSITIVE, **RULES}
NO_NUMBER = "the price is not a finite number."


class Fault(NamedTuple):
    trade: int
    cause: str


class Prices(NamedTuple):
    """The matrices have the shape (scenarios, trades), and the first two hold NaN where there is no price."""

    values: Matrix
    errors: Matrix
    missed: Matrix  # there is a price, but its error is above the tolerance
    faults: dict[int, Fault]  # by scenario, for the first trade that has no price
    full_solves: int


@dataclass(frozen=True, eq=False)
class Task:
    """A pair's number is its scenario's times the count of the trades, plus its trade's."""

    trades: Batch
    moves: Mapping[str, Move]
    scenarios: int
    tol: float
    seed: int
    threads: int

    def __call__(self) -> Prices:
        shape = (self.scenarios, self.trades.size)
        values = np.full(shape, np.nan)
        errors = np.full(shape, np.nan)
        missed = np.zeros(shape, dtype=bool)
        pairs = sound_rows(self._pairs_in_range(), self._check, faults={})
        result, solves = revalue_counting(*self._inputs(pairs), tol=self.tol, seed=self.seed, workers=self.threads)
        has_price = np.isfinite(result.value)
        values.flat[pairs] = np.where(has_price, result.value, np.nan)
        errors.flat[pairs] = np.where(has_price, result.error, np.nan)
        missed.flat[pairs] = has_price & np.logical_not(result.converged)
        return Prices(values, errors, missed, self._faults(np.isnan(values)), solves)

    def _pairs_in_range(self) -> Vector:
        today = vars(self.trades.model) | vars(self.trades.market)
        every_scenario = np.arange(self.scenarios)[:, None]
        in_range = np.ones((self.scenarios, self.trades.size), dtype=bool)
        for name in _RANGES.keys() & self.moves.keys():
            moved = self.moves[name].applied(column(today[name], self.trades.size), every_scenario)
            in_range &= _RANGES[name].holds(moved)
        return np.flatnonzero(in_range)

    def _inputs(self, pairs: Vector) -> tuple[Option, Heston, Market]:
        """Raises if any of them is out of range. One pair has plain numbers, so that its message has no index."""
        is_one = len(pairs) == 1
        scenarios, trades = divmod(pairs[0] if is_one else pairs, self.trades.size)
        today = self.trades.row(int(trades)) if is_one else self.trades.take(trades)

        def moved(name: str, value: Rate) -> Rate:
            if isinstance(value, Curve):
                return Curve(value.times, tuple(moved(name, rate) for rate in value.rates))
            return self.moves[name].applied(value, scenarios)

        def changes(numbers: Heston | Market) -> dict[str, Rate]:
            return {name: moved(name, value) for name, value in vars(numbers).items() if name in self.moves}

        model = replace(today.model, **changes(today.model))
        market = replace(today.market, **changes(today.market))
        return today.option, model, market

    def _check(self, pairs: Vector) -> None:
        check_plan(*self._inputs(pairs))

    def _faults(self, is_missing: Matrix) -> dict[int, Fault]:
        """A trade with no price today is at fault itself, and is not listed."""
        is_missing = is_missing & ~is_missing[TODAY]
        faults = {}
        for scenario in np.flatnonzero(is_missing.any(axis=1)).tolist():
            trade = int(is_missing[scenario].argmax())
            faults[scenario] = Fault(trade, self._cause(scenario * self.trades.size + trade))
        return faults

    def _cause(self, pair: int) -> str:
        try:
            self._check(np.array([pair]))
        except ValueError as error:
            return str(error)
        return NO_NUMBER
