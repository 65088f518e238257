"""From a reducer's online step to prices for a strike of 1, and to Greeks by finite differences of those."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fom.contracts import Call, DigitalCall, Payoff
from fom.greeks import greeks_from
from fom.support.arrays import Matrix, Number, Vector, column
from rom.options.trained.box import Points, size_of, variants
from rom.options.trained.error_scale import EXACT
from rom.options.trained.families import ABOVE, BELOW
from rom.options.trained.reducers import REDUCERS
from rom.options.trained.spec import Spec

# The steps of the differences. Shorter ones would magnify the model's small wiggles, and longer ones blur the Greeks.
_SPOT_STEP = 0.003  # of the lesser of the spot and the strike
_V0_STEP = 0.015  # of v0
_MATURITY_STEP = 0.01  # of the maturity
_RATE_STEP = 2e-4
_STRIKE_STEP = 1e-4  # for a digital
_SPOT_STENCIL = np.array([-1.5, -0.5, 0.5, 1.5])
_CLEARANCE = 1.501  # in steps: just over the stencil's reach
_V0_STENCIL = (-1, 0, 1)
_GREEKS_ALONG = {
    "spot": ("delta", "gamma", "vanna"),
    "v0": ("vega", "vanna", "volga"),
    "maturity": ("time_decay",),
    "rate": ("rate_rho",),
    "dividend": ("dividend_rho",),
}


class Priced(NamedTuple):
    values: Matrix  # a price for each point; or with Greeks, a row of prices and then one for each Greek
    indicator: Vector  # of the price's error, up to the scale that validation finds


def takes_rates_exactly(spec: Spec) -> bool:
    """A European model has them only in the forward and the discount, unless it is a network with raw inputs."""
    return spec.family.is_vanilla and spec.options.get("learns") != "price"


@dataclass(frozen=True, eq=False)
class Evaluator:
    spec: Spec
    arrays: Mapping[str, Matrix]

    @cached_property
    def _online(self) -> Any:
        return REDUCERS[self.spec.reducer].online

    def unit_prices(self, payoff: type[Payoff], points: Points) -> Priced:
        """Prices for a strike of 1, within their no-arbitrage bounds."""
        family = self.spec.family
        if family.has_barrier:
            return self._knock_out(points)
        if family.american:
            values, indicator = self._evaluate(points)
            return Priced(np.maximum(values, family.payoff(1.0)(points["spot"])), indicator)
        discount = np.exp(-points["rate"] * points["maturity"])
        if payoff.pays_cash:
            puts, indicator = self._digital_puts(points)
            return Priced(discount * (1 - puts if payoff is DigitalCall else puts), indicator)
        puts, indicator = self._evaluate(points)
        call_less_put = np.expm1(family.coordinate(points))
        puts = np.maximum(puts, np.maximum(-call_less_put, 0.0))
        return Priced(discount * (puts + call_less_put if payoff is Call else puts), indicator)

    def with_greeks(self, payoff: type[Payoff], points: Points) -> Priced:
        """The price and each Greek, by differences."""
        from fom.support.interpolation import lagrange

        spot = points["spot"]
        v0 = points["v0"]
        ds = _SPOT_STEP * np.minimum(spot, 1.0)
        dv = _V0_STEP * v0
        steps = {"maturity": _MATURITY_STEP * points["maturity"], "rate": _RATE_STEP, "dividend": _RATE_STEP}
        centre = self._stencil_centre(points, _CLEARANCE * ds)
        changes: dict[str, list[Points]] = {
            "none": [{}],
            "spot and v0": [{"spot": centre + i * ds, "v0": v0 + j * dv} for j in _V0_STENCIL for i in _SPOT_STENCIL],
        }
        for name, step in steps.items():
            changes[name] = [{name: points[name] + step}, {name: points[name] - step}]
        prices, indicator = self._changed_prices(payoff, points, changes)

        # Along the spot first. Each of these three has a row for each v0.
        place = column((spot - centre) / ds, len(indicator))
        _, weights = lagrange(_SPOT_STENCIL, place, len(_SPOT_STENCIL), derivatives=2)
        grid = prices["spot and v0"].reshape(len(_V0_STENCIL), len(_SPOT_STENCIL), -1)
        levels, slopes, curvatures = np.einsum("pdi,jip->djp", weights, grid)
        level_below, level, level_above = levels
        slope_below, slope, slope_above = slopes * spot / ds
        _, curvature, _ = curvatures * (spot / ds) ** 2

        def derivative(name: str) -> Vector:
            above, below = prices[name]
            return (above - below) / (2 * steps[name])

        (value,) = prices["none"]
        by_v = (level_above - level_below) / (2 * dv)
        by_spot_v = (slope_above - slope_below) / (2 * dv)
        by_v_v = (level_above - 2 * level + level_below) / dv**2
        sensitivities = np.array([value, slope, curvature, by_v, by_spot_v, by_v_v, derivative("maturity")])
        values = greeks_from(spot, v0, sensitivities, derivative("rate"), derivative("dividend"))
        return Priced(np.where(indicator == EXACT, 0.0, values), indicator)

    @cached_property
    def unknown_greeks(self) -> list[str]:
        """A model learns nothing of a parameter that its box fixes."""
        fixed = _GREEKS_ALONG.keys() - self.spec.box.varying
        if takes_rates_exactly(self.spec):
            fixed -= {"rate", "dividend"}
        return [greek for name in fixed for greek in _GREEKS_ALONG[name]]

    def _evaluate(self, points: Points) -> tuple[Vector, Vector]:
        return self._online.evaluate(self.spec, self.arrays, points)

    def _knock_out(self, points: Points) -> Priced:
        alive = column(self.spec.family.side * (points["barrier"] - points["spot"]), size_of(points)) > 0
        values, indicator = self._evaluate(points | {"spot": np.where(alive, points["spot"], points["barrier"])})
        return Priced(np.where(alive, np.maximum(values, 0.0), 0.0), np.where(alive, indicator, EXACT))

    def _digital_puts(self, points: Points) -> Priced:
        """Undiscounted: the put's derivative by its strike."""
        high = 1 + _STRIKE_STEP
        low = 1 - _STRIKE_STEP
        puts, indicators = self._evaluate(variants(points, [{"spot": points["spot"] / k} for k in (high, low)]))
        at_high, at_low = puts.reshape(2, -1)
        slope = (high * at_high - low * at_low) / (2 * _STRIKE_STEP)
        return Priced(np.clip(slope, 0.0, 1.0), indicators[: len(slope)])

    def _stencil_centre(self, points: Points, clearance: Number) -> Number:
        """The spot, moved so that no stencil straddles a barrier or the strike, where the coordinate changes scale."""
        from_strike = points["spot"] - 1
        centre = 1 + np.copysign(np.maximum(np.abs(from_strike), clearance), from_strike)
        if self.spec.family.side == BELOW:
            return np.maximum(centre, points["barrier"] + clearance)
        if self.spec.family.side == ABOVE:
            return np.minimum(centre, points["barrier"] - clearance)
        return centre

    def _changed_prices(
        self, payoff: type[Payoff], points: Points, changes: Mapping[str, list[Points]]
    ) -> tuple[dict[str, Matrix], Vector]:
        """By name, a row of prices for each change, all from one evaluation. And the first change's indicator."""
        every_change = [change for group in changes.values() for change in group]
        values, indicators = self.unit_prices(payoff, variants(points, every_change))
        rows = values.reshape(len(every_change), -1)
        prices = {}
        for name, group in changes.items():
            prices[name] = rows[: len(group)]
            rows = rows[len(group) :]
        return prices, indicators[: size_of(points)]
