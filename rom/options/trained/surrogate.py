"""A trained model in use: what it covers, and its prices, errors and Greeks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fom.batch import Batch, flatten
from fom.contracts import Option, Struck
from fom.market import Market
from fom.model import Heston
from fom.pricing import TOLERANCE
from fom.result import GREEK_ROWS, PRICE, Estimate, Result, as_result, outputs
from fom.support.arrays import Matrix, run_starts
from fom.support.checks import scalar
from rom.options.trained.box import Points, take
from rom.options.trained.error_scale import ErrorScale, kind_of
from rom.options.trained.evaluation import Evaluator
from rom.options.trained.greek_errors import unit_errors
from rom.options.trained.scope import check_inside, points_of
from rom.options.trained.spec import Spec

_BLOCK = 16_384  # points at a time, which keeps the work in the cache
_MOST_SETS = 512  # parameter sets at a time, since each takes a table of prices
_GREEKS_SHRINK = 8  # a block with Greeks is this much smaller, as its differences multiply the points and the sets
_ORDER_IN_SPOT = {"delta": 1, "vanna": 1, "gamma": 2}


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A trained model, as `train` and `load` return it. `price` prices any options that it `covers`.

    `spec` is the `Spec` that it was trained from.
    `arrays` holds what its reducer learnt, by name.
    `calibration` holds, for "price" and "digital", the factor and floor that turn the reducer's indicator to an error.
    `validation` holds the errors on fresh draws, over the strike, by quantity and measure: ["price"]["rms"] is one.
    `training` is a network's record: its errors on the samples "learnt" and "held_out", and the candidates of any
        "search". It is empty for the other reducers.
    """

    spec: Spec
    arrays: Mapping[str, Matrix]
    calibration: Mapping[str, Any]
    validation: Mapping[str, Any]
    training: Mapping[str, Any] = field(default_factory=dict)

    @property
    def contract(self) -> str:
        """The options that it prices, such as "american-put"."""
        return self.spec.contract

    @property
    def reducer(self) -> str:
        """How it was made, such as "pod-galerkin". This is the `method` of its results."""
        return self.spec.reducer

    @property
    def box(self) -> Mapping[str, tuple[float, float]]:
        """The lower and upper end of each parameter that it prices. The spot and a barrier are over the strike."""
        return self.spec.box

    @property
    def meets_target(self) -> bool:
        """Whether the rms error of its prices in validation was within the spec's `target`."""
        return self.validation["price"]["rms"] <= self.spec.target

    def __repr__(self) -> str:
        return f"Surrogate({self.contract}, {self.reducer})"

    def price(
        self, option: Option, model: Heston, market: Market, tol: float | None = None, greeks: bool = False
    ) -> Result:
        """Price as `fom.price` does, with an error for each price. Any numbers may be arrays, and they broadcast.

        `option` is the contract, which must be of the kind that the model was trained for.
        `model` holds Heston's parameters, and `market` the spot and the flat rates. All must lie in the `box`.
        `tol` is an error as a fraction of the strike, or of 1 for a digital. It only decides `converged`.
        `greeks` asks for the Greeks and their errors too.

        Raises ValueError, naming the cause, for another contract or a point outside the box.
        """
        batch, shape = flatten(option, model, market)
        points = points_of(self.spec, batch)
        check_inside(self.spec.box, points)
        allowed = np.finfo(float).max if tol is None else scalar("tol", tol, TOLERANCE) * batch.option.payoff.scale
        return as_result(self._estimate(batch, points, greeks), allowed, self.reducer, shape)

    def covers(self, option: Option, model: Heston, market: Market) -> Any:
        """Whether `price` would take `option` under `model` in `market`: a truth value for each, in their shape."""
        batch, shape = flatten(option, model, market)
        try:
            points = points_of(self.spec, batch)
        except ValueError:
            inside = np.zeros(batch.size, dtype=bool)
        else:
            inside = np.ones(batch.size, dtype=bool)
            for name, values in points.items():
                inside &= np.logical_not(self.spec.box.outside(name, values))
        return inside.reshape(shape)[()]  # one truth value for one option

    def _estimate(self, batch: Batch, points: Points, greeks: bool) -> Estimate:
        payoff = batch.option.payoff
        assert isinstance(payoff, Struck)
        kind = kind_of(type(payoff))
        error_scale = ErrorScale(*self.calibration[kind])
        evaluate = self._evaluator.with_greeks if greeks else self._evaluator.unit_prices
        values = np.empty((outputs(greeks), batch.size))
        error = np.empty(batch.size)
        start = 0
        while start < batch.size:
            size = self._block_size(points, start, batch.size)
            if greeks:
                size //= _GREEKS_SHRINK
            rows = slice(start, start + size)
            values[:, rows], indicator = evaluate(type(payoff), take(points, rows))
            error[rows] = error_scale.errors(indicator)
            start = rows.stop
        errors = unit_errors(self.spec, self.validation, kind, points, error) if greeks else error[None]
        if greeks:
            for greek, order in _ORDER_IN_SPOT.items():
                values[GREEK_ROWS[greek]] /= payoff.strike**order
                errors[GREEK_ROWS[greek]] /= payoff.strike**order
            for greek in self._evaluator.unknown_greeks:
                values[GREEK_ROWS[greek]] = np.nan
        values *= payoff.scale
        errors *= payoff.scale
        if self.spec.family.american:  # scaling rounds
            prices = values[PRICE]
            np.maximum(prices, payoff(batch.market.spot), out=prices)
        return Estimate(values, errors)

    def _block_size(self, points: Points, start: int, size: int) -> int:
        """Each parameter set takes a table, so a block ends early where the sets change quickly."""
        if size - start <= _MOST_SETS:
            return _MOST_SETS
        block = take(points, slice(start, start + _BLOCK))
        varying = [block[name] for name in (*self.spec.family.inputs, "v0") if isinstance(block[name], np.ndarray)]
        changes = run_starts(varying, min(size - start, _BLOCK))[1:-1]  # without the block's own two ends
        return int(changes[_MOST_SETS]) if len(changes) > _MOST_SETS else _BLOCK

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.spec, self.arrays)
