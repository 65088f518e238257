"""From what a reducer learnt to prices and Greeks for a strike of 1."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fom.contracts import Call, DigitalCall, Payoff
from fom.greeks import greeks_from
from fom.result import GREEKS
from fom.support.arrays import Matrix, Vector, column
from rom.options.trained.box import Points, size_of, variants
from rom.options.trained.reducers import REDUCERS
from rom.options.trained.spec import Spec

_STENCIL = np.array([-1.5, -0.5, 0.5, 1.5])
_GREEKS_ALONG = {
    "spot": ("delta", "gamma", "vanna"),
    "v0": ("vega", "vanna", "volga"),
    "maturity": ("time_decay",),
    "rate": ("rate_rho",),
    "dividend": ("dividend_rho",),
}


@dataclass(frozen=True, eq=False)
class Evaluator:
    spec: Spec
    arrays: Mapping[str, Matrix]

    @cached_property
    def _online(self) -> Any:
        return REDUCERS[self.spec.reducer].module("online")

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
        from fom.support.interpolation import lagrange

        side, spot, v0, time = self.spec.family.side, points["spot"], points["v0"], points["maturity"]
        ds, dv, dt, dr = 0.003 * np.minimum(spot, 1.0), 0.015 * v0, 0.01 * time, 2e-4
        centre = 1 + np.copysign(np.maximum(np.abs(spot - 1), 1.501 * ds), spot - 1)
        centre = side * np.minimum(side * centre, side * points["barrier"] - 1.501 * ds) if side else centre
        grid = [{"spot": centre + i * ds, "v0": v0 + j * dv} for j in (-1, 0, 1) for i in _STENCIL]
        steps = {"maturity": dt, "rate": dr, "dividend": dr}
        others = [{name: points[name] + sign * step} for name, step in steps.items() for sign in (1, -1)]
        found, marks = self.unit_prices(payoff, variants(points, [{}, *grid, *others]))
        found, indicator = found.reshape(19, -1), marks[: size_of(points)]
        weights = lagrange(_STENCIL, column((spot - centre) / ds, len(indicator)), len(_STENCIL), 2)[1]
        level, slope, curvature = np.einsum("pdi,jip->djp", weights, found[1:13].reshape(3, len(_STENCIL), -1))
        slope, curvature = slope * spot / ds, curvature[1] * (spot / ds) ** 2
        by_v = (level[2] - level[0]) / (2 * dv), (slope[2] - slope[0]) / (2 * dv), np.diff(level, 2, 0)[0] / dv**2
        by_time, *by_rates = ((found[i] - found[i + 1]) / (2 * h) for i, h in zip((13, 15, 17), steps.values()))
        values = greeks_from(spot, v0, np.array([found[0], slope[1], curvature, *by_v, by_time]), *by_rates)
        return np.where(indicator < 0, 0.0, values), indicator

    @cached_property
    def unknown_greeks(self) -> list[int]:
        """A model learns nothing of a parameter that its box fixes. A European one needs only the forward."""
        names = list(_GREEKS_ALONG)[: 3 if self.spec.family.is_vanilla else None]
        fixed = [name for name in names if self.spec.box[name][0] == self.spec.box[name][1]]
        return [1 + GREEKS.index(greek) for name in fixed for greek in _GREEKS_ALONG[name]]
