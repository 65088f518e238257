"""The Heston model."""

from dataclasses import dataclass

import numpy as np

from fom.support.arrays import Number
from fom.support.checks import CORRELATION, NOT_NEGATIVE, POSITIVE, check_fields, number

PARAMETERS = ("v0", "kappa", "theta", "sigma", "rho")

_TINY = 1e-300  # stands for an exponent of 0 in a quotient that has a limit there


@dataclass(frozen=True)
class Heston:
    """dv = kappa (theta - v) dt + sigma sqrt(v) dW from v0, with correlation rho to the spot's noise."""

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
        """The pricing model for real-world parameters and a volatility risk premium of `premium` times v."""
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
