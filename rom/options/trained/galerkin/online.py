"""The online step of POD-Galerkin: small dense matrices only.

The values at the two ends in x are sums of three exponentials in time, the clocks. With those as further unknowns a
reduced system has no load, and one matrix takes it from step to step.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fom.contracts import Call
from fom.fem.tensor.contract import CLOCKS
from fom.pde.coefficients import Coefficients, coefficients
from fom.support.arrays import Matrix, Vector, groups
from fom.support.compiled import compiled
from fom.systems.box import Box
from rom.options.trained.box import Points, stack
from rom.options.trained.families import Family
from rom.options.trained.galerkin.splitting import cells_of
from rom.options.trained.spec import Spec
from rom.options.trained.tables import Sets, Times, parameter_sets, variance_weights

LAYOUT = {
    "terms": "f cells terms tests trials",
    "term": "i terms",  # the place of each one's coefficient in `Coefficients`
    "power": "i terms",  # of the barrier's distance, which multiplies that coefficient
    "initial": "f cells powers tests",
    "ends": "f cells lifts clocks",
    "modes": "f cells variances trials coordinates",
    "split_input": "i splits",
    "split_level": "f splits",
    "split_bit": "i splits",
    "variances": "f variances",
    "times": "f times",
    "coordinates": "f coordinates",
}
LIFTS = 2  # the last trial functions, which carry the values at the two ends
STOCK_CLOCK = 2  # it follows the clocks of a rebate and of cash
MASS_TERM = "rate"  # discounting multiplies the mass matrix, so that needs no term of its own
_MASS_PLACE = Coefficients._fields.index(MASS_TERM)

# A step is a sum of the first four powers of (1 + shift z)^-1. With this shift it matches exp(-z) to the fourth order,
# and damps stiff modes.
_SHIFT = 0.2204284102592123
_FIRST, _SECOND, _THIRD, _FOURTH = np.linalg.solve(
    [[math.comb(power + n, n) * _SHIFT**n for power in range(4)] for n in range(4)],
    [1 / math.factorial(n) for n in range(4)],
)
_OCTAVE = 8  # steps, after which their size doubles
_ROUNDING = 1e-9  # of an octave: maturities in a ratio of exactly 16 take four, and not five
_TIME_STENCIL = 5  # nodes, so that reading between the steps is of their order too
_MOST_GROWTH = 1.5  # of the late modes in a stable system. Less would cut sound systems short
_SHARE_DROPPED = 8  # an unstable system is tried again with one in this many modes left out
_SETS_AT_ONCE = 8  # so that their matrices stay in the cache


def time_nodes(box: Box) -> Vector:
    """The shortest maturity, and then each step until the longest is passed."""
    shortest, longest = box["maturity"]
    octaves = max(math.ceil(math.log2(longest / shortest) - _ROUNDING), 1)
    first_octave = np.arange(_OCTAVE + 1, 2 * _OCTAVE + 1)
    in_first_steps = np.append(_OCTAVE, np.outer(2.0 ** np.arange(octaves), first_octave))
    return shortest / _OCTAVE * in_first_steps


def is_consistent(spec: Spec, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    index_limits = {"term": len(Coefficients._fields), "split_input": sizes["inputs"], "split_bit": sizes["cells"]}
    return (
        sizes["lifts"] == LIFTS
        and sizes["clocks"] == CLOCKS
        and LIFTS < sizes["trials"] < sizes["tests"]
        and all(((arrays[name] >= 0) & (arrays[name] < limit)).all() for name, limit in index_limits.items())
        and arrays["split_bit"].sum() < sizes["cells"]
        and min(sizes["variances"], sizes["coordinates"], sizes["times"]) > 1
    )


@np.errstate(over="ignore", invalid="ignore")  # an unstable system may overflow before it is found out
def evaluate(spec: Spec, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    """The values at `points`, and the indicator of their error."""
    family = spec.family
    sets = parameter_sets(family, points)
    tables, residuals = _tables(family, arrays, sets)
    when = Times.of(points, sets, np.log(arrays["times"]), _TIME_STENCIL)
    (values,) = when.surfaces([tables], arrays["coordinates"], family.coordinate(points))
    if family.payoff is Call:  # the field leaves out a call's cash and stock
        maturity = points["maturity"]
        values += points["spot"] * np.exp(-points["dividend"] * maturity) - np.exp(-points["rate"] * maturity)
    return values, np.abs(when.curve(residuals))


class _Systems(NamedTuple):
    """Reduced systems, one for each parameter set."""

    matrices: Matrix  # (mass and stiffness, sets, tests, trials), in one array so that one product serves both
    moments: Matrix  # (sets, tests): the mass matrix times the initial state
    ends: Matrix  # (sets, lifts, clocks)
    decay: Matrix  # (sets, clocks)

    @property
    def modes(self) -> int:
        return self.matrices.shape[-1] - LIFTS

    def take(self, rows: Vector) -> "_Systems":
        return _Systems(self.matrices[:, rows], self.moments[rows], self.ends[rows], self.decay[rows])


def _tables(family: Family, arrays: Mapping[str, Matrix], sets: Sets) -> tuple[Matrix, Matrix]:
    """For each set, its field at every time and coordinate, and its residual at every time."""
    given = sets.parameters
    count = len(sets.inputs)
    rate = given.get("rate", 0.0)
    dividend = given.get("dividend", 0.0)
    distance = stack([np.abs(np.log(given["barrier"])) if family.has_barrier else 1.0], count)
    factors = stack(coefficients(given["kappa"], given["theta"], given["sigma"], given["rho"], rate, dividend), count)

    stretching = distance ** arrays["power"]
    in_mass = np.where(arrays["term"] == _MASS_PLACE, stretching, 0.0)
    in_stiffness = stretching * factors[:, arrays["term"]]
    term_weights = np.array([in_mass, in_stiffness])
    initial_weights = distance ** np.arange(arrays["initial"].shape[1])
    in_v = variance_weights(arrays["variances"], sets)
    decay = stack([0.0, rate, dividend], count)
    cells = cells_of(sets.inputs, arrays)
    ends = arrays["ends"][cells]
    if family.has_barrier:
        ends[:, family.barrier_end, STOCK_CLOCK] *= given["barrier"]

    times = arrays["times"]
    tables = np.empty((count, len(times), len(arrays["coordinates"])))
    residuals = np.empty((count, len(times)))
    for in_one_cell in groups([cells], count):
        cell = cells[in_one_cell[0]]
        for start in range(0, len(in_one_cell), _SETS_AT_ONCE):
            rows = in_one_cell[start : start + _SETS_AT_ONCE]
            systems = _Systems(
                matrices=_combine(term_weights[:, rows], arrays["terms"][cell]),
                moments=initial_weights[rows] @ arrays["initial"][cell],
                ends=ends[rows],
                decay=decay[rows],
            )
            amplitudes, residuals[rows] = _solve(systems, times, systems.modes)
            tables[rows] = amplitudes @ _combine(in_v[rows], arrays["modes"][cell])
    return tables, residuals


def _combine(weights: Matrix, arrays: Matrix) -> Matrix:
    """np.tensordot(weights, arrays, 1), without its overhead."""
    flat = weights.reshape(-1, len(arrays)) @ arrays.reshape(len(arrays), -1)
    return flat.reshape(*weights.shape[:-1], *arrays.shape[1:])


def _solve(systems: _Systems, times: Vector, rank: int) -> tuple[Matrix, Matrix]:
    """The amplitudes of the modes and lifts at each time, and the residual. Unstable systems get fewer modes."""
    on_modes = systems.matrices[..., :rank]
    on_clocks = systems.matrices[..., -LIFTS:] @ systems.ends
    matrices = np.concatenate([on_modes, on_clocks], axis=-1)
    states = _states(matrices, systems, times, rank)
    of_modes, clocks = states[..., :rank], states[..., rank:]

    amplitudes = np.zeros((len(states), len(times), systems.modes + LIFTS))
    amplitudes[..., :rank] = of_modes
    amplitudes[..., -LIFTS:] = clocks @ systems.ends.swapaxes(1, 2)
    spare_tests = systems.moments.shape[1] - systems.modes
    residuals = _residuals(matrices[:, :, rank : rank + spare_tests], states, times)

    unstable = ~_is_stable(of_modes, systems.moments[:, :rank])
    if unstable.any():
        fewer = rank - max(rank // _SHARE_DROPPED, 1)
        if 2 * fewer >= systems.modes:
            amplitudes[unstable], residuals[unstable] = _solve(systems.take(unstable), times, fewer)
        else:  # under half the modes give no price worth having
            amplitudes[unstable] = 0.0
            residuals[unstable] = np.inf
    return amplitudes, residuals


def _states(matrices: Matrix, systems: _Systems, times: Vector, rank: int) -> Matrix:
    """The first `rank` equations, and then one for each clock: it starts at 1, and decays."""
    size = rank + CLOCKS
    clocks = np.arange(rank, size)
    square = matrices[:, :, :size].copy()
    square[:, :, rank:] = 0.0
    mass, stiffness = square
    mass[:, clocks, clocks] = 1.0
    stiffness[:, clocks, clocks] = systems.decay
    moments = systems.moments[:, :size].copy()
    moments[:, rank:] = 1.0
    try:
        return _march(mass, stiffness, moments, times[0] / _OCTAVE, len(times))
    except np.linalg.LinAlgError:  # a singular system counts as unstable
        return np.full((len(mass), len(times), size), np.nan)


@compiled
def _march(mass: Matrix, stiffness: Matrix, moments: Matrix, dt: float, count: int) -> Matrix:
    """The states at the first `count` of `time_nodes`, of shape (sets, times, unknowns)."""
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
