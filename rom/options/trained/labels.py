"""Full-model prices for training and validation, at many points of one parameter set."""

import numpy as np

from fom.contracts import Payoff
from fom.pricing import price
from fom.support.arrays import Matrix
from rom.options.trained.box import Points
from rom.options.trained.families import Family


def labels(
    family: Family, points: Points, target: float, payoff: type[Payoff] | None = None, finer: bool = False
) -> Matrix:
    """One row of prices, good to well within `target`. With `finer` they are better, and delta and gamma follow."""
    inputs = family.contract(points, payoff)
    if family.american:
        from fom.fd.refinement import price_on_level

        return price_on_level(*inputs, (16 if target < 5e-4 else 6) * (1 + finer), finer)
    found = price(*inputs, tol=None if family.is_vanilla else target / (25 if finer else 5), greeks=finer)
    return np.array([found.value, *((found.greeks.delta, found.greeks.gamma) if found.greeks else ())])
