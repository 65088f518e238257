"""Forward sensitivity (tangent) equations for the two rhos, which share the factorisation of the price's own.

Where A changes by A' with a rate, the derivative z of the solution u obeys

    M z' + A z + A' u = 0,    z(0) = 0
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fom.equation import ALL_ZERO
from fom.fem.tensor.contract import TensorModel
from fom.support.arrays import Matrix, Vector

# The upwinding stays as it is: it has a kink where the drift is 0, and its effect vanishes with the mesh's error.
_BY_RATE = ALL_ZERO._replace(rate=1.0, drift=1.0)
_BY_DIVIDEND = ALL_ZERO._replace(drift=-1.0)
_CHANGES = (_BY_RATE, _BY_DIVIDEND)
_PARTS = 1 + len(_CHANGES)
# Each derivative is held times a change of rate that accrues to this by the maturity. It is then smaller than the
# solution, so the integrator takes hardly more vectors for it, yet large enough to count in its stopping test.
_ACCRUED = 0.02


@dataclass(frozen=True, eq=False)
class WithTangents:
    """A state is the model's own, then its derivative by the rate, and then that by the dividend yield."""

    model: TensorModel

    @property
    def initial(self) -> Vector:
        return np.concatenate([self.model.initial, np.zeros(len(_CHANGES) * len(self.model.initial))])

    def times_mass(self, state: Vector) -> Vector:
        return np.concatenate([self.model.times_mass(part) for part in state.reshape(_PARTS, -1)])

    def factorise(self, shift: float) -> Callable[[Vector], Vector]:
        solve_one = self.model.factorise(shift)
        changes = [self.model.times_stiffness(change) for change in _CHANGES]

        def solve(right_side: Vector) -> Vector:
            own, *others = right_side.reshape(_PARTS, -1)
            solution = solve_one(own)
            pushed = shift * self._bump * solution
            tangents = [solve_one(other - change(pushed)) for other, change in zip(others, changes)]
            return np.concatenate([solution, *tangents])

        return solve

    def tangents(self, state: Vector) -> Matrix:
        """The derivatives of the model's state by the rate and by the dividend yield, one a row."""
        return state.reshape(_PARTS, -1)[1:] / self._bump

    @cached_property
    def _bump(self) -> float:
        return _ACCRUED / self.model.option.maturity
