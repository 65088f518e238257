"""A box of Heston parameters, and how the operator's coefficients vary over it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from fom.equation import ALL_ZERO, Coefficients, coefficients
from fom.market import Market, Rates
from fom.model import EQUATION_PARAMETERS, Heston
from fom.pde.traded import TradedRegion
from fom.support.checks import suggestion
from fom.systems.box import Box, Parameters
from fom.systems.terms import Constant

OF_THE_MARKET = Rates._fields

_LEAST_LEVEL = 1e-3  # a model with no variance still needs a region of some width


@dataclass(frozen=True)
class Coefficient:
    """One field of `Coefficients`, as a function of a box's parameters. `fixed` holds those that the box lacks."""

    name: str
    fixed: Parameters

    def __call__(self, parameters: Parameters) -> float:
        return getattr(coefficients(**self.fixed | parameters), self.name)


class Share(NamedTuple):
    """The operator is a sum over shares: each one's `coefficient` times the operator that has its `weights`."""

    coefficient: Coefficient | Constant
    weights: Coefficients


@dataclass(frozen=True, eq=False)
class HestonBox:
    """The parameters that `box` names range over it, and the rest are `fixed`."""

    box: Box
    fixed: Parameters
    v0: float

    @classmethod
    def around(cls, model: Heston, market: Market, ranges: Mapping[str, Any]) -> "HestonBox":
        box = Box(ranges)
        given = {name: getattr(model, name) for name in EQUATION_PARAMETERS}
        given |= {name: getattr(market, name) for name in OF_THE_MARKET}
        for name in box:
            if name in ("v0", "spot"):
                raise ValueError(
                    f"box names {name}, but one solution holds the price at every spot and v0. "
                    "Leave it out, and read the prices with probe(spot, variance)."
                )
            if name not in given:
                raise ValueError(f"box names {name}, but it may name only {', '.join(given)}.{suggestion(name, given)}")
        found = cls(box, {name: value for name, value in given.items() if name not in box}, model.v0)
        found.models()  # each checks its own parameters
        return found

    @cached_property
    def corners(self) -> list[Coefficients]:
        """The operator's coefficients at each corner."""
        return [coefficients(**self.fixed | corner) for corner in self.box.corners()]

    def models(self) -> list[Heston]:
        """The different models among the corners."""
        named = [name for name in EQUATION_PARAMETERS if name in self.box]
        fixed = {name: self.fixed[name] for name in EQUATION_PARAMETERS if name not in self.box}
        return [Heston(v0=self.v0, **fixed, **corner) for corner in self.box.corners(named)]

    def traded_region(self, maturity: float, log_spot: float) -> TradedRegion:
        level = max(self.v0, _LEAST_LEVEL, *(model.theta for model in self.models()))
        return TradedRegion(level, maturity, log_spot)

    @cached_property
    def shares(self) -> list[Share]:
        """One for all the coefficients that stay constant, and then one for each that varies."""
        at_corners = dict(zip(Coefficients._fields, zip(*self.corners)))
        varying = [name for name, values in at_corners.items() if len(set(values)) > 1]
        if "drift" in varying and "drift_size" not in varying:  # equal at the corners, it falls to 0 between them
            varying.append("drift_size")
        constant = Share(Constant(), self.corners[0]._replace(**dict.fromkeys(varying, 0.0)))
        return [constant, *(Share(Coefficient(name, self.fixed), ALL_ZERO._replace(**{name: 1.0})) for name in varying)]
