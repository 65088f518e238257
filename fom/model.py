"""The Heston model (Heston, 1993), and the one list of its parameters. `equation.py` has what follows from them."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fom.support.arrays import Number
from fom.support.checks import CORRELATION, NOT_NEGATIVE, POSITIVE, Rule, check_fields, number

_TINY = 1e-300  # stands for an exponent of 0 in a quotient that has a limit there


def _declared(rule: Rule, coordinate: Callable[[Number], Number]) -> dict[str, Any]:
    """`rule` is a parameter's range. A price is more nearly linear in its `coordinate` than in the parameter itself."""
    return {"rule": rule, "coordinate": coordinate}


@dataclass(frozen=True)
class Heston:
    """The variance follows dv = kappa (theta - v) dt + sigma sqrt(v) dW, under the pricing measure.

    `v0` is the variance today: 0.04 for a vol of 20%.
    `kappa` is the speed of mean reversion, in a year.
    `theta` is the long-run variance.
    `sigma` is the volatility of the variance, or vol of vol.
    `rho` is the correlation of dW with the spot's noise, from -1 to 1.
    The first four cannot be negative, and need not meet Feller's condition. Any may be an array.
    """

    v0: Number = field(metadata=_declared(NOT_NEGATIVE, np.sqrt))
    kappa: Number = field(metadata=_declared(NOT_NEGATIVE, np.sqrt))
    theta: Number = field(metadata=_declared(NOT_NEGATIVE, np.sqrt))
    sigma: Number = field(metadata=_declared(NOT_NEGATIVE, np.sqrt))
    rho: Number = field(metadata=_declared(CORRELATION, np.arcsin))  # near ±1 a price goes with sqrt(1 - rho^2)

    def __post_init__(self) -> None:
        check_fields(self, **RULES)

    @classmethod
    def with_risk_premium(
        cls, v0: Number, kappa: Number, theta: Number, sigma: Number, rho: Number, premium: Number
    ) -> "Heston":
        """The pricing model for real-world parameters and a volatility risk premium.

        `v0`, `kappa`, `theta`, `sigma` and `rho` are as for `Heston`, but under the real-world measure.
        `premium` times v is the price of volatility risk. It is added to kappa, and kappa theta stays the same.
        """
        real = cls(v0, kappa, theta, sigma, rho)
        speed = number("kappa + premium", real.kappa + number("premium", premium), POSITIVE)
        return cls(v0, speed, real.kappa * real.theta / speed, sigma, rho)

    def total_variance(self, maturity: Number) -> Number:
        """The expected integral of v from now to `maturity`."""
        return self.theta * maturity + (self.v0 - self.theta) * decay_time(self.kappa, maturity)


RULES: dict[str, Rule] = {each.name: each.metadata["rule"] for each in fields(Heston)}
PARAMETERS = tuple(RULES)
STATE = "v0"  # a coordinate of the equation, as the spot is: one solve serves all its values
EQUATION_PARAMETERS = tuple(name for name in PARAMETERS if name != STATE)


def parameters(model: Heston) -> list[Number]:
    """All its numbers, which begin with the `PARAMETERS`. Rows that agree in them have one law."""
    return list(vars(model).values())


def equation_parameters(model: Heston) -> list[Number]:
    """The numbers in which two models must agree to have one equation."""
    return [value for name, value in vars(model).items() if name != STATE]


def smooth_coordinates(model: Heston) -> list[Number]:
    """The same numbers, each on the scale on which a price is most easily interpolated."""
    varied = (each for each in fields(model) if each.name != STATE)
    return [each.metadata.get("coordinate", np.asarray)(getattr(model, each.name)) for each in varied]


def decay_time(rate: Number, time: Number) -> Number:
    """The integral of exp(-rate t) from 0 to `time`, for a rate of any sign or none."""
    exponent = rate * time + _TINY
    return -np.expm1(-exponent) / exponent * time
