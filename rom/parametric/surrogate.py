"""A trained model in use: what it covers, and its prices, errors and Greeks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fom.arrays import Matrix, Vector, column
from fom.batch import Batch, flatten
from fom.checks import scalar
from fom.contracts import American, Call, DigitalCall, European, Option, Payoff, Struck
from fom.greeks import greeks_from
from fom.model import Heston, Market
from fom.pricing import TOLERANCE, as_result
from fom.result import Estimate, Result, outputs
from rom.parametric.box import Points, size_of, take, variants
from rom.parametric.reducers import REDUCERS
from rom.parametric.spec import Spec

_BLOCK = 16_384  # points at a time, which keeps the work in the cache
_MOST_SETS = 512
_STENCIL = np.array([-1.5, -0.5, 0.5, 1.5])


def kind_of(payoff: type[Payoff]) -> str:
    return "digital" if payoff.pays_cash else "price"


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`validation` holds the errors that were measured on fresh draws, over the strike.

    `calibration` turns the reducer's indicator into an error, for each kind of payoff: a factor and a floor.
    """

    spec: Spec
    arrays: Mapping[str, Matrix]
    calibration: Mapping[str, Any]
    validation: Mapping[str, Any]

    @property
    def contract(self) -> str:
        return self.spec.contract

    @property
    def reducer(self) -> str:
        return self.spec.reducer

    @property
    def box(self) -> Mapping[str, tuple[float, float]]:
        return self.spec.box

    @property
    def meets_target(self) -> bool:
        return self.validation["price"]["rms"] <= self.spec.target

    def __repr__(self) -> str:
        return f"Surrogate({self.contract}, {self.reducer})"

    def price(
        self, option: Option, model: Heston, market: Market, tol: float | None = None, greeks: bool = False
    ) -> Result:
        """As `fom.price`. `tol` only decides `converged`. Raises for another contract, or outside the box."""
        batch, shape = flatten(option, model, market)
        points = self._points(batch)
        for name, values in points.items():
            outside = self.spec.box.outside(name, values)
            if outside.any() if isinstance(outside, np.ndarray) else outside:
                label = f"{name} / strike" if name in ("spot", "barrier") else name
                value, (low, high) = np.ravel(values)[np.argmax(outside)], self.box[name]
                raise ValueError(f"{label} is {value:.6g}, but this model is trained from {low:g} to {high:g}.")
        allowed = np.finfo(float).max if tol is None else scalar("tol", tol, TOLERANCE) * batch.option.payoff.scale
        return as_result(self._estimate(batch, points, greeks), allowed, self.reducer, shape)

    def covers(self, option: Option, model: Heston, market: Market) -> Any:
        """Whether `price` would take each option, in the shape of the inputs."""
        batch, shape = flatten(option, model, market)
        inside = np.ones(batch.size, dtype=bool)
        try:
            for name, values in self._points(batch).items():
                inside &= np.logical_not(self.spec.box.outside(name, values))
        except ValueError:
            inside[:] = False
        return inside.reshape(shape)[()]

    def _points(self, batch: Batch) -> Points:
        option, market, family, barrier = batch.option, batch.market, self.spec.family, batch.option.barrier
        side = 0 if barrier is None else 2 if barrier.lower is not None and barrier.upper is not None else 1
        side = -1 if barrier is not None and barrier.upper is None else side
        mismatches = {
            f"payoff is {option.payoff.name}": type(option.payoff) not in family.payoffs,
            f"exercise is {type(option.exercise).__name__}": type(option.exercise)
            is not (American if family.american else European),
            f"barrier is {('none', 'upper', 'double', 'lower')[side]}": side != family.side,
            "knock is 'in'": barrier is not None and barrier.knock == "in",
            "rebate is not 0": barrier is not None and np.any(barrier.rebate),
            "cash_dividends is not empty": market.cash_dividends,
        }
        for cause in filter(mismatches.__getitem__, mismatches):
            raise ValueError(f"{cause}, but this model is trained for the contract {self.contract}.")
        assert isinstance(option.payoff, Struck)
        points = vars(batch.model) | {"rate": market.rate, "dividend": market.dividend, "maturity": option.maturity}
        points["spot"] = market.spot / option.payoff.strike
        if barrier is not None:
            points["barrier"] = barrier.ends[side > 0] / option.payoff.strike
        return points

    def _estimate(self, batch: Batch, points: Points, greeks: bool) -> Estimate:
        payoff, values, error = batch.option.payoff, np.empty((outputs(greeks), batch.size)), np.empty(batch.size)
        factor, floor = self.calibration[kind_of(type(payoff))]
        start = 0
        while start < batch.size:
            rows = slice(start, start + self._block_size(points, start, batch.size))
            part = take(points, rows)
            values[:, rows], indicator = (self.with_greeks if greeks else self.unit_prices)(type(payoff), part)
            error[rows], start = factor * (indicator + floor * (indicator >= 0)), rows.stop
        np.maximum(error, 0.0, out=error)
        if greeks:
            strike = payoff.strike  # type: ignore[attr-defined]
            values[[1, 4]] /= strike
            values[2] /= strike**2
        values *= payoff.scale
        if self.spec.family.american:  # scaling rounds
            np.maximum(values[0], payoff(batch.market.spot), out=values[0])
        return Estimate(values, error * payoff.scale)

    def _block_size(self, points: Points, start: int, size: int) -> int:
        """Each parameter set takes a table, so a block ends early where the sets change quickly."""
        if size - start <= _MOST_SETS:
            return _MOST_SETS
        block = take(points, slice(start, start + _BLOCK))
        changes = np.zeros(min(size - start, _BLOCK) - 1, dtype=bool)
        for name in (*self.spec.family.inputs, "v0"):
            if isinstance(block[name], np.ndarray):
                changes |= block[name][1:] != block[name][:-1]
        places = np.flatnonzero(changes)
        return int(places[_MOST_SETS]) + 1 if len(places) > _MOST_SETS else _BLOCK

    @cached_property
    def _online(self) -> Any:
        return REDUCERS[self.reducer].module("online")

    def unit_prices(self, payoff: type[Payoff], points: Points) -> tuple[Vector, Vector]:
        """Prices for a strike of 1, within their no-arbitrage bounds, and the indicator: -1 where they are exact."""
        family, size = self.spec.family, size_of(points)
        if family.side:
            alive = column(family.side * (points["barrier"] - points["spot"]), size) > 0
            values, indicator = self._evaluate(points | {"spot": np.where(alive, points["spot"], points["barrier"])})
            return np.where(alive, np.maximum(values, 0.0), 0.0), np.where(alive, indicator, -1.0)
        if family.american:
            values, indicator = self._evaluate(points)
            return np.maximum(values, family.payoff(1.0)(points["spot"])), indicator
        discount, k = np.exp(-points["rate"] * points["maturity"]), family.coordinate(points)
        if payoff.pays_cash:  # a digital put is the put's derivative by its strike
            stencil = variants(points, [{"spot": points["spot"] / (1 + step)} for step in (1e-4, -1e-4)])
            (above, below), (indicator, _) = (found.reshape(2, size) for found in self._evaluate(stencil))
            puts = np.clip(((1 + 1e-4) * above - (1 - 1e-4) * below) / 2e-4, 0.0, 1.0)
            return discount * (1 - puts if payoff is DigitalCall else puts), indicator
        puts, indicator = self._evaluate(points)
        forward = np.expm1(k)
        puts = np.maximum(puts, np.maximum(-forward, 0.0))
        return discount * (puts + forward if payoff is Call else puts), indicator

    def _evaluate(self, points: Points) -> tuple[Vector, Vector]:
        return self._online.evaluate(self.spec.family, self.spec.box, self.arrays, points)

    def with_greeks(self, payoff: type[Payoff], points: Points) -> tuple[Matrix, Vector]:
        """The price and each Greek, by differences.

        The four spots never straddle a barrier or the strike, where the coordinate changes its scale.
        """
        side, spot, v0, time = self.spec.family.side, points["spot"], points["v0"], points["maturity"]
        ds, dv, dt, dr = 0.003 * np.minimum(spot, 1.0), 0.015 * v0, 0.01 * time, 2e-4
        centre = 1 + np.copysign(np.maximum(np.abs(spot - 1), 1.501 * ds), spot - 1)
        centre = side * np.minimum(side * centre, side * points["barrier"] - 1.501 * ds) if side else centre
        grid = [{"spot": centre + i * ds, "v0": v0 + j * dv} for j in (-1, 0, 1) for i in _STENCIL]
        steps = {"maturity": dt, "rate": dr, "dividend": dr}
        others = [{name: points[name] + sign * step} for name, step in steps.items() for sign in (1, -1)]
        found, marks = self.unit_prices(payoff, variants(points, [{}, *grid, *others]))
        found, indicator = found.reshape(19, -1), marks[: size_of(points)]

        from fom.interpolation import lagrange

        weights = lagrange(_STENCIL, column((spot - centre) / ds, len(indicator)), len(_STENCIL), 2)[1]
        level, slope, curvature = np.einsum("pdi,jip->djp", weights, found[1:13].reshape(3, len(_STENCIL), -1))
        slope, curvature = slope * spot / ds, curvature[1] * (spot / ds) ** 2
        by_v = (level[2] - level[0]) / (2 * dv), (slope[2] - slope[0]) / (2 * dv), np.diff(level, 2, 0)[0] / dv**2
        by_time, *by_rates = ((found[i] - found[i + 1]) / (2 * h) for i, h in zip((13, 15, 17), steps.values()))
        values = greeks_from(spot, v0, np.array([found[0], slope[1], curvature, *by_v, by_time]), *by_rates)
        return np.where(indicator < 0, 0.0, values), indicator
