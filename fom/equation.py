"""The numbers in which the Heston operator is linear."""

from typing import NamedTuple

from fom.support.arrays import Number


class Coefficients(NamedTuple):
    """The operator is a sum of fixed terms, each times one of these. Saved models store their order."""

    one: Number
    sigma_squared: Number
    rho_sigma: Number
    kappa_theta: Number
    kappa: Number
    drift: Number
    drift_size: Number  # what upwinding needs, whichever way the drift points
    rate: Number


ALL_ZERO = Coefficients._make(0.0 for _ in Coefficients._fields)


def coefficients(
    kappa: Number, theta: Number, sigma: Number, rho: Number, rate: Number, dividend: Number
) -> Coefficients:
    return Coefficients(
        one=1.0,
        sigma_squared=sigma**2,
        rho_sigma=rho * sigma,
        kappa_theta=kappa * theta,
        kappa=kappa,
        drift=rate - dividend,
        drift_size=abs(rate - dividend),
        rate=rate,
    )
