"""The Heston model."""

from dataclasses import dataclass

import numpy as np

from fom.support.arrays import Number
from fom.support.checks import CORRELATION, NOT_NEGATIVE, POSITIVE, check_fields, number

PARAMETERS = ("v0", "kappa", "theta", "sigma", "rho")

_TINY = 1e-300  # stands for an exponent of 0 in a quotient that has a limit there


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

    v0: Number
    kappa: Number
    theta: Number
    sigma: Number
    rho: Number

    def __post_init__(self) -> None:
        check_fields(self, v0=NOT_NEGATIVE, kappa=NOT_NEGATIVE, theta=NOT_NEGATIVE, sigma=NOT_NEGATIVE, rho=CORRELATION)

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


def decay_time(rate: Number, time: Number) -> Number:
    """The integral of exp(-rate t) from 0 to `time`, for a rate of any sign or none."""
    exponent = rate * time + _TINY
    return -np.expm1(-exponent) / exponent * time
