"""Snapshots from before the first time. The exponential integrator crosses that span too, so modes must hold them."""

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.systems.linear import LinearSystem

# Of the first time. Each is also the weight of its state: rough as they are, they would otherwise take most modes.
_SHARES = np.geomspace(1 / 32, 1 / 2, 5)


def solve_to_learn(system: LinearSystem, times: Vector) -> Matrix:
    """The states at `times` as the last columns, after any early ones that a projection needs."""
    if system.integrator != "exponential":
        return system.solve(times)
    states = system.solve(np.concatenate([times[0] * _SHARES, times]))
    states[:, : len(_SHARES)] *= _SHARES
    return states
