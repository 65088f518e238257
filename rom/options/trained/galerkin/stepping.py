"""Time integration of reduced systems, by an L-stable rational approximation of the exponential, of fourth order.

    a(t + dt) = (c₁ R + c₂ R² + c₃ R³ + c₄ R⁴) a(t),    R = (M + shift dt A)⁻¹ M

The values at the two ends in x are sums of three exponentials, the time factors of the Dirichlet lifting. With those as
further unknowns a reduced system has no load, and one matrix takes it from step to step. A system that turns out
unstable is integrated again with fewer modes.
"""

import math
from typing import NamedTuple

import numpy as np

from fom.fem.tensor.contract import TIME_FACTORS
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled
from fom.systems.box import Box

LIFTS = 2  # the last trial functions, which carry the values at the two ends

# A step is a sum of the first four powers of (1 + shift z)^-1. With this shift it matches exp(-z) to the fourth order,
# and damps stiff modes.
_SHIFT = 0.2204284102592123
_FIRST, _SECOND, _THIRD, _FOURTH = np.linalg.solve(
    [[math.comb(power + n, n) * _SHIFT**n for power in range(4)] for n in range(4)],
    [1 / math.factorial(n) for n in range(4)],
)
_OCTAVE = 8  # steps, after which their size doubles
_ROUNDING = 1e-9  # of an octave: maturities in a ratio of exactly 16 take four, and not five
_MOST_GROWTH = 1.5  # of the late modes in a stable system. Less would cut sound systems short
_SHARE_DROPPED = 8  # an unstable system is tried again with one in this many modes left out


def time_nodes(box: Box) -> Vector:
    """The shortest maturity, and then each step until the longest is passed."""
    shortest, longest = box["maturity"]
    octaves = max(math.ceil(math.log2(longest / shortest) - _ROUNDING), 1)
    first_octave = np.arange(_OCTAVE + 1, 2 * _OCTAVE + 1)
    in_first_steps = np.append(_OCTAVE, np.outer(2.0 ** np.arange(octaves), first_octave))
    return shortest / _OCTAVE * in_first_steps


class Systems(NamedTuple):
    """Reduced systems, one for each parameter set."""

    matrices: Matrix  # (mass and stiffness, sets, tests, trials), in one array so that one product serves both
    moments: Matrix  # (sets, tests): the mass matrix times the initial state
    ends: Matrix  # (sets, lifts, time factors)
    decay: Matrix  # (sets, time factors)

    @property
    def modes(self) -> int:
        return self.matrices.shape[-1] - LIFTS

    def take(self, rows: Vector) -> "Systems":
        return Systems(self.matrices[:, rows], self.moments[rows], self.ends[rows], self.decay[rows])


def solve(systems: Systems, times: Vector, rank: int) -> tuple[Matrix, Matrix]:
    """The amplitudes of the modes and lifts at each time, and the residual. Unstable systems get fewer modes."""
    on_modes = systems.matrices[..., :rank]
    on_time_factors = systems.matrices[..., -LIFTS:] @ systems.ends
    matrices = np.concatenate([on_modes, on_time_factors], axis=-1)
    states = _states(matrices, systems, times, rank)
    of_modes = states[..., :rank]
    time_factors = states[..., rank:]

    amplitudes = np.zeros((len(states), len(times), systems.modes + LIFTS))
    amplitudes[..., :rank] = of_modes
    amplitudes[..., -LIFTS:] = time_factors @ systems.ends.swapaxes(1, 2)
    spare_tests = systems.moments.shape[1] - systems.modes
    residuals = _residuals(matrices[:, :, rank : rank + spare_tests], states, times)

    unstable = ~_is_stable(of_modes, systems.moments[:, :rank])
    if unstable.any():
        fewer = rank - max(rank // _SHARE_DROPPED, 1)
        if 2 * fewer >= systems.modes:
            amplitudes[unstable], residuals[unstable] = solve(systems.take(unstable), times, fewer)
        else:  # under half the modes give no price worth having
            amplitudes[unstable] = 0.0
            residuals[unstable] = np.inf
    return amplitudes, residuals


def _states(matrices: Matrix, systems: Systems, times: Vector, rank: int) -> Matrix:
    """The first `rank` equations, and then one for each time factor: it starts at 1, and decays."""
    size = rank + TIME_FACTORS
    time_factors = np.arange(rank, size)
    square = matrices[:, :, :size].copy()
    square[:, :, rank:] = 0.0
    mass, stiffness = square
    mass[:, time_factors, time_factors] = 1.0
    stiffness[:, time_factors, time_factors] = systems.decay
    moments = systems.moments[:, :size].copy()
    moments[:, rank:] = 1.0
    try:
        return _march(mass, stiffness, moments, times[0] / _OCTAVE, len(times))
    except np.linalg.LinAlgError:  # a singular system counts as unstable
        return np.full((len(mass), len(times), size), np.nan)


@compiled
def _march(mass: Matrix, stiffness: Matrix, moments: Matrix, dt: float, count: int) -> Matrix:
    """The states at the first `count` of `time_nodes`, of shape (sets, times, unknowns).

    A system of 60 modes takes 0.22 ms, against 0.55 for the same steps with scipy's `expm`.
    """
    size = mass.shape[1]
    states = np.empty((len(mass), count, size))
    for case in range(len(mass)):
        inverse = np.linalg.inv(mass[case] + _SHIFT * dt * stiffness[case])
        resolvent = inverse @ mass[case]
        square = resolvent @ resolvent
        higher = _THIRD * resolvent + _FOURTH * square  # with its diagonal, the last three powers over `square`
        for i in range(size):
            higher[i, i] += _SECOND
        step = _FIRST * resolvent + square @ higher

        # The first step starts from the moments, which spares a solve with the mass matrix.
        resolved = inverse @ moments[case]
        state = _FIRST * resolved + resolvent @ (higher @ resolved)
        for _ in range(_OCTAVE - 2):  # up to one step before the first node
            state = step @ state
        for node in range(count):
            if node > _OCTAVE and node % _OCTAVE == 1:
                step = step @ step
            state = step @ state
            for i in range(size):
                states[case, node, i] = state[i]
    return states


def _residuals(spare_matrices: Matrix, states: Matrix, times: Vector) -> Matrix:
    """The equation over the step to each time, tested with modes that were left out, and multiplied by that time."""
    mass_part, stiffness_part = spare_matrices @ states.swapaxes(1, 2)
    change = (mass_part[..., 1:] - mass_part[..., :-1]) / (times[1:] - times[:-1])
    misses = change + 0.5 * (stiffness_part[..., 1:] + stiffness_part[..., :-1])
    by_step = times[1:] * np.sqrt((misses**2).sum(axis=1))
    return np.concatenate([by_step[:, :1], by_step], axis=1)  # the first time borrows the step after it


def _is_stable(of_modes: Matrix, moments: Matrix) -> Vector:
    """The later modes hold what decays first, so they must not gain on their start. False for NaN."""
    late = slice(moments.shape[1] // 2, None)
    energy = (of_modes[..., late] ** 2).sum(axis=2)
    at_start = (moments[:, late] ** 2).sum(axis=1)
    in_first_octave = energy[:, : _OCTAVE + 1].max(axis=1)
    return energy[:, -1] <= _MOST_GROWTH**2 * np.maximum(in_first_octave, at_start)
