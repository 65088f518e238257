"""The online step of POD-Galerkin: small dense matrices only."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fom.contracts import Call
from fom.fem.coefficients import coefficients
from fom.fem.tensor.contract import CLOCKS
from fom.support.arrays import Matrix, Vector, groups
from fom.support.compiled import compiled
from fom.systems.box import Box
from rom.options.trained.box import Points, stack
from rom.options.trained.families import Family
from rom.options.trained.window import Times, parameter_sets, variance_weights

LAYOUT = {
    "terms": "f cells terms tests trials",
    "term": "i terms",
    "power": "i terms",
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
# With this shift, four powers of (1 + shift z)^-1 match exp(-z) to the fourth order, and damp stiff modes.
_SHIFT = 0.2204284102592123
_SERIES = np.linalg.solve(
    [[math.comb(power + n, n) * _SHIFT**n for power in range(4)] for n in range(4)], [1, 1, 1 / 2, 1 / 6]
)
_OCTAVE = 8  # steps, after which their size doubles
_MOST_GROWTH = 1.5
_SETS_AT_ONCE = 8  # so that their matrices stay in the cache


def time_nodes(box: Box) -> Vector:
    first = box["maturity"][0] / _OCTAVE
    octaves = max(math.ceil(math.log2(box["maturity"][1] / box["maturity"][0]) - 1e-9), 1)
    return first * np.append(_OCTAVE, np.outer(2.0 ** np.arange(octaves), np.arange(_OCTAVE + 1, 2 * _OCTAVE + 1)))


class _Systems(NamedTuple):
    """Reduced systems, with one parameter set along the first axis of each array."""

    matrices: Matrix  # (sets, mass and stiffness, tests, trials)
    moments: Matrix  # the mass matrix times the initial state
    ends: Matrix  # from the clocks to the lifts
    decay: Matrix  # of the clocks

    def take(self, rows: Vector) -> "_Systems":
        return _Systems(*(array[rows] for array in self))


@compiled
def _march(mass: Matrix, stiffness: Matrix, moments: Matrix, dt: float, count: int) -> Matrix:
    """The states at the first `count` of `time_nodes`, of shape (sets, times, unknowns)."""
    size = mass.shape[1]
    states = np.empty((len(mass), count, size))
    for case in range(len(mass)):
        inverse = np.linalg.inv(mass[case] + _SHIFT * dt * stiffness[case])
        resolvent = inverse @ mass[case]
        square = resolvent @ resolvent
        series = _SERIES[2] * resolvent + _SERIES[3] * square
        for i in range(size):
            series[i, i] += _SERIES[1]
        step, first = _SERIES[0] * resolvent + square @ series, inverse @ moments[case]
        state = _SERIES[0] * first + resolvent @ (series @ first)
        for n in range(2 - _OCTAVE, count):
            if n > 1 and n % _OCTAVE == 1:
                step = step @ step
            state = step @ state
            for i in range(size):
                states[case, max(n, 0), i] = state[i]
    return states


def _solve(systems: _Systems, times: Vector, rank: int) -> tuple[Matrix, Matrix]:
    """The coefficients of the modes and lifts at each time, and the residual. Unstable systems get fewer modes."""
    matrices, moments, ends, decay = systems
    modes, clocks = matrices.shape[3] - LIFTS, np.arange(rank, rank + CLOCKS)
    full = np.concatenate([matrices[..., :rank], matrices[..., -LIFTS:] @ ends[:, None]], axis=3)
    (mass, stiffness), start = full[:, :, : rank + CLOCKS].swapaxes(0, 1).copy(), moments[:, : rank + CLOCKS].copy()
    mass[:, rank:], stiffness[:, rank:], start[:, rank:] = 0.0, 0.0, 1.0
    mass[:, clocks, clocks], stiffness[:, clocks, clocks] = 1.0, decay
    try:
        states = _march(mass, stiffness, start, times[0] / _OCTAVE, len(times))
    except np.linalg.LinAlgError:  # a singular system counts as unstable
        states = np.full((len(mass), len(times), rank + CLOCKS), np.nan)
    found = np.zeros((*states.shape[:2], modes + LIFTS))
    found[..., :rank], found[..., -LIFTS:] = states[..., :rank], states[..., rank:] @ ends.swapaxes(1, 2)

    # The equation over each step, tested with the modes that were left out.
    held, lost = (full[:, :, rank : rank + matrices.shape[2] - modes] @ states.swapaxes(1, 2)[:, None]).swapaxes(0, 1)
    misses = (held[..., 1:] - held[..., :-1]) / (times[1:] - times[:-1]) + 0.5 * (lost[..., 1:] + lost[..., :-1])
    residuals = (times[1:] * np.sqrt((misses**2).sum(axis=1)))[:, np.maximum(np.arange(len(times)) - 1, 0)]

    # The later modes hold what decays first. If they gain on their start, the system is unstable.
    late, late_start = (states[..., rank // 2 : rank] ** 2).sum(axis=2), (start[:, rank // 2 : rank] ** 2).sum(axis=1)
    unstable = ~(late[:, -1] <= _MOST_GROWTH**2 * np.maximum(late[:, : _OCTAVE + 1].max(axis=1), late_start))
    if unstable.any():
        fewer = rank - max(rank // 8, 1)
        retried = _solve(systems.take(unstable), times, fewer) if 2 * fewer >= modes else (0.0, np.inf)
        found[unstable], residuals[unstable] = retried
    return found, residuals


def is_consistent(family: Family, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    indices = ("term", len(coefficients(*[0.0] * 6))), ("split_input", sizes["inputs"]), ("split_bit", sizes["cells"])
    return (
        (sizes["lifts"], sizes["clocks"]) == (LIFTS, CLOCKS)
        and LIFTS < sizes["trials"] < sizes["tests"]
        and all(((arrays[name] >= 0) & (arrays[name] < end)).all() for name, end in indices)
        and arrays["split_bit"].sum() < sizes["cells"]
        and min(sizes["variances"], sizes["coordinates"], sizes["times"]) > 1
    )


def _combine(weights: Matrix, arrays: Matrix) -> Matrix:
    return (weights.reshape(-1, len(arrays)) @ arrays.reshape(len(arrays), -1)).reshape(
        *weights.shape[:-1], *arrays.shape[1:]
    )


@np.errstate(over="ignore", invalid="ignore")  # an unstable system may overflow before it is found out
def evaluate(family: Family, box: Box, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    sets = parameter_sets(family, points)
    given, count = sets.parameters, len(sets.inputs)
    cells = (sets.inputs[:, arrays["split_input"]] > arrays["split_level"]) @ arrays["split_bit"]
    rate, dividend = given.get("rate", 0.0), given.get("dividend", 0.0)
    factors = coefficients(given["kappa"], given["theta"], given["sigma"], given["rho"], rate, dividend)
    distance = np.abs(np.log(given["barrier"])) if family.side else 1.0
    table = stack([*factors, 0.0, rate, dividend, distance], count)
    decay, distance = np.ascontiguousarray(table[:, -4:-1]), table[:, -1:]

    weights = np.empty((count, 2, len(arrays["term"])))
    weights[:, 0] = distance ** arrays["power"]
    weights[:, 1] = weights[:, 0] * table[:, arrays["term"]]
    weights[:, 0] *= arrays["term"] == len(factors) - 1  # the last term, the rate's, is the mass matrix
    powers = distance ** np.arange(arrays["initial"].shape[1])
    ends = arrays["ends"][cells]
    if family.side:
        ends[:, int(family.side > 0), -1] *= given["barrier"]
    in_v, times, terms = variance_weights(arrays["variances"], sets), arrays["times"], arrays["terms"]
    tables, residuals = np.empty((count, len(times), len(arrays["coordinates"]))), np.empty((count, len(times)))
    for alike in groups([cells], count):
        for rows in (alike[start : start + _SETS_AT_ONCE] for start in range(0, len(alike), _SETS_AT_ONCE)):
            cell = cells[rows[0]]
            moments, modes = powers[rows] @ arrays["initial"][cell], _combine(in_v[rows], arrays["modes"][cell])
            systems = _Systems(_combine(weights[rows], terms[cell]), moments, ends[rows], decay[rows])
            found, residuals[rows] = _solve(systems, times, terms.shape[3] - LIFTS)
            tables[rows] = found @ modes
    when = Times.of(points, sets, np.log(times), 5)
    (values,) = when.surfaces([tables], arrays["coordinates"], family.coordinate(points))
    if family.payoff is Call:  # the field leaves out a call's cash and stock
        maturity = points["maturity"]
        values += points["spot"] * np.exp(-points["dividend"] * maturity) - np.exp(-points["rate"] * maturity)
    return values, np.abs(when.curve(residuals))
