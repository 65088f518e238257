"""A first guess at the parameters, from the expansion of the implied variance to first order in the vol of vol.

    vol²(k, T) ≈ θ + (v0 - θ) m + ρσ k (1 - m) / (κT),    m = (1 - exp(-κT)) / (κT),    k = log(strike / forward)

That is linear in v0, θ and ρσ. So for each of a few κ, they are regressed on the level and skew of each expiry's smile.
"""

import numpy as np

from experiments.quotes.quotes import Quotes
from fom.model import decay_time
from fom.support.arrays import Vector, group_numbers

# For a fit whose first guess leads nowhere: smiles of different shapes.
OTHER_SHAPES = (
    {"kappa": 2.0, "sigma": 0.6, "rho": -0.6},
    {"kappa": 0.6, "sigma": 0.25, "rho": -0.3},
    {"kappa": 8.0, "sigma": 2.0, "rho": -0.7},
    {"kappa": 2.0, "sigma": 0.6, "rho": 0.4},
)

_KAPPAS = np.geomspace(0.5, 16.0, 6)[:, None]  # that are tried: the fit itself does the rest
_RIDGE = 1e-3  # settles what one expiry, or one strike, leaves open
_REACH = 1.5  # deviations from the forward, over which a smile's weights fade
_LEAST_SHARE = 0.2  # of the typical variance, for v0 and theta
_USUAL_RHO = 0.6  # in size: a smile's slope gives only its product with sigma
_SIGMA_ENDS = (0.2, 5.0)
_FLATTENING = 1.3  # the expansion in sigma overstates the slope by about this, at the sigmas of real fits


def first_guess(quotes: Quotes, weight: Vector) -> Vector:
    expiries = group_numbers([quotes.maturity], len(quotes))
    counts = np.bincount(expiries)
    maturity = np.bincount(expiries, quotes.maturity) / counts
    variance = quotes.vol**2
    typical = float(np.median(variance))
    moneyness = np.log(quotes.strike / quotes.forward)
    nearness = weight / (1 + moneyness**2 / (_REACH**2 * typical * quotes.maturity)) ** 2

    def mean(values: Vector) -> Vector:
        return np.bincount(expiries, nearness * values) / np.bincount(expiries, nearness)

    centre = mean(moneyness)
    spread = mean(moneyness**2) - centre**2 + _RIDGE * typical * maturity
    slope = (mean(moneyness * variance) - centre * mean(variance)) / spread
    level = mean(variance) - slope * centre

    # Each row is for one kappa, and each column for one expiry.
    memory = decay_time(_KAPPAS, maturity) / maturity  # the weight of v0 in the mean variance up to an expiry
    centred = memory - memory.mean(axis=1, keepdims=True)
    excess = (centred @ level / (np.sum(centred**2, axis=1) + _RIDGE))[:, None]  # of v0 over theta
    theta = level.mean() - excess * memory.mean(axis=1, keepdims=True)
    skew = (1 - memory) / (_KAPPAS * maturity)
    rho_sigma = ((skew * spread) @ slope / (skew**2 @ spread))[:, None]
    misses = (theta + excess * memory - level) ** 2 + spread * (rho_sigma * skew - slope) ** 2
    best = misses.sum(axis=1).argmin()

    least = _LEAST_SHARE * typical
    product = _FLATTENING * rho_sigma[best, 0]
    sigma = np.clip(abs(product) / _USUAL_RHO, *_SIGMA_ENDS)
    rho = np.clip(product / sigma, -_USUAL_RHO, _USUAL_RHO)
    v0 = max((theta + excess)[best, 0], least)
    return np.array([v0, _KAPPAS[best, 0], max(theta[best, 0], least), sigma, rho])
