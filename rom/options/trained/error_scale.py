"""From a reducer's error indicator, which says only where its error is large, to an error in the price's units.

    error = factor * (indicator + floor)

Over the validation points, the floor is the indicator's median, and the safety factor a high quantile of the true
error over (indicator + floor).
"""

from typing import NamedTuple

import numpy as np

from fom.contracts import Payoff
from fom.support.arrays import Matrix, Vector

EXACT = -1.0  # the indicator of a price that has no error, such as that of an option that is knocked out

_QUANTILE = 0.985  # above the promised 95%, as the points of one draw fail together
_LEAST_FLOOR = 1e-300  # an indicator may be 0 everywhere, and is divided by


class ErrorScale(NamedTuple):
    """An error is `factor` times the sum of the reducer's indicator and `floor`."""

    factor: float
    floor: float  # keeps an indicator that vanishes by chance from promising an exact price

    @classmethod
    def covering(cls, misses: Matrix, indicator: Matrix) -> "ErrorScale":
        """One whose errors are at least the true `misses` at nearly all of their points."""
        floor = float(np.median(np.nan_to_num(indicator))) + _LEAST_FLOOR
        needed = np.nan_to_num(misses / (indicator + floor))
        return cls(factor=float(np.quantile(needed, _QUANTILE)), floor=floor)

    def errors(self, indicator: Vector) -> Vector:
        return np.where(indicator == EXACT, 0.0, self.factor * (indicator + self.floor))


def kind_of(payoff: type[Payoff]) -> str:
    """The key of a payoff's error scale, and of its figures in the validation."""
    return "digital" if payoff.pays_cash else "price"
