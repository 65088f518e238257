"""Full-model prices for training and validation, at many points of one parameter set."""

import numpy as np

from fom.contracts import Payoff
from fom.pricing import price, smooth_price
from fom.support.arrays import Matrix
from rom.options.trained.box import Points
from rom.options.trained.families import Family

COARSE_TARGET = 5e-4  # from this target up, the full solves are made on coarse meshes
# An American option's grids, by `smooth_price`. They are fixed, so that their error is smooth in the parameters.
_COARSE_LEVEL = 6
_FINE_LEVEL = 16
_FINER_FACTOR = 2
# A barrier's tolerance is the target over these: enough that the labels' own error hardly adds to the model's, and for
# validation that it is not mistaken for the model's.
_MARGIN = 5
_FINER_MARGIN = 25


def labels(
    family: Family, points: Points, target: float, payoff: type[Payoff] | None = None, finer: bool = False
) -> Matrix:
    """One row of prices, good to well within `target`. With `finer` they are better, and delta and gamma follow."""
    inputs = family.contract(points, payoff)
    if family.american:
        level = _COARSE_LEVEL if target >= COARSE_TARGET else _FINE_LEVEL
        if finer:
            level *= _FINER_FACTOR
        return smooth_price(*inputs, level, greeks=finer)
    margin = _FINER_MARGIN if finer else _MARGIN
    tol = None if family.is_vanilla else target / margin  # a Fourier price is far better than any target
    found = price(*inputs, tol=tol, greeks=finer)
    if found.greeks is None:
        return np.array([found.value])
    return np.array([found.value, found.greeks.delta, found.greeks.gamma])
