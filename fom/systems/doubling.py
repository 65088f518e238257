"""Recursive doubling: n equal steps of a small dense system in log2(n) rounds, where a loop would be all overhead.

u_(k + m) = P^m u_k,    for m = 1, 2, 4 and so on, and all k up to m at once
"""

import numpy as np

from fom.support.arrays import Matrix, Vector


def powers(propagator: Matrix, start: Vector, count: int) -> Matrix:
    """The states of u <- propagator @ u after each of `count` steps from `start`, one a row."""
    states = np.empty((count, len(start)))
    states[0] = propagator @ start
    leap = propagator.T  # takes a row `known` steps on
    known = 1
    with np.errstate(over="ignore", invalid="ignore"):
        while known < count:
            new = min(known, count - known)
            np.dot(states[:new], leap, out=states[known : known + new])
            known += new
            if known < count:
                leap = leap @ leap
    return states


def forced_powers(propagator: Matrix, start: Vector, forcing: Matrix) -> Matrix:
    """The same for u <- propagator @ u + forcing[step]. The states overwrite `forcing`."""
    states = forcing
    states[0] += propagator @ start
    leap = propagator.T  # takes a row `reach` steps on
    reach = 1  # each row holds the effect of this many steps' forcing
    with np.errstate(over="ignore", invalid="ignore"):
        while reach < len(states):
            states[reach:] += states[:-reach] @ leap
            reach *= 2
            if reach < len(states):
                leap = leap @ leap
    return states
