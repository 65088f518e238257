"""The online step of POD-Galerkin: small dense matrices only."""

import math
from collections.abc import Mapping

import numpy as np

from fom.arrays import Matrix, Vector
from fom.compiled import compiled
from fom.contracts import Call
from fom.fem.contract import CLOCKS
from fom.fem.tensor import coefficients
from rom.parametric.box import Box, Points, stack
from rom.parametric.families import Family
from rom.parametric.window import Times, parameter_sets, variance_weights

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


def time_nodes(box: Box) -> Vector:
    first = box["maturity"][0] / _OCTAVE
    octaves = max(math.ceil(math.log2(box["maturity"][1] / box["maturity"][0]) - 1e-9), 1)
    return first * np.append(_OCTAVE, np.outer(2.0 ** np.arange(octaves), np.arange(_OCTAVE + 1, 2 * _OCTAVE + 1)))


@compiled
def _march(mass: Matrix, stiffness: Matrix, moments: Vector, dt: float, states: Matrix) -> None:
    """The states at `time_nodes`. `moments` is the mass matrix times the initial state."""
    size = len(mass)
    right = np.empty((size, size + 1))
    right[:, :size], right[:, size] = mass, moments
    solved = np.linalg.solve(mass + _SHIFT * dt * stiffness, right)
    resolvent, identity = solved[:, :size].copy(), np.eye(size)
    square = resolvent @ resolvent
    step = _SERIES[0] * resolvent + square @ (_SERIES[1] * identity + _SERIES[2] * resolvent + _SERIES[3] * square)
    power, state = solved[:, size].copy(), np.zeros(size)
    for weight in _SERIES:
        state += weight * power
        power = resolvent @ power
    for n in range(2 - _OCTAVE, len(states)):
        if n > 1 and n % _OCTAVE == 1:
            step = step @ step
        state = step @ state
        states[max(n, 0)] = state


@compiled
def _with_clocks(matrix: Matrix, rows: Vector, ends: Matrix, rank: int) -> Matrix:
    """These rows, for the first `rank` modes and the clocks that drive the lifts."""
    out = np.zeros((len(rows), rank + CLOCKS))
    for i, row in enumerate(rows):
        for j in range(rank):
            out[i, j] = matrix[row, j]
        for j in range(CLOCKS):
            out[i, rank + j] = matrix[row, -2] * ends[0, j] + matrix[row, -1] * ends[1, j]
    return out


@compiled
def _solve(
    terms: Matrix, weights: Matrix, moments: Vector, ends: Matrix, decay: Vector, times: Vector, residuals: Vector
) -> Matrix:
    """The coefficients of the modes and lifts at each time. An unstable system is cut to fewer modes."""
    tests, trials = terms.shape[1:]
    both = (weights @ terms.reshape(len(terms), -1)).reshape(2, tests, trials)
    out, rank = np.zeros((len(times), trials)), trials - LIFTS
    residuals[:] = np.inf
    while 2 * rank >= trials - LIFTS and rank > 0:
        rows = np.arange(rank + CLOCKS)
        mass, stiffness = _with_clocks(both[0], rows, ends, rank), _with_clocks(both[1], rows, ends, rank)
        start, states = moments[: rank + CLOCKS].copy(), np.empty((len(times), rank + CLOCKS))
        mass[rank:], stiffness[rank:], start[rank:] = 0.0, 0.0, 1.0
        for j in range(CLOCKS):
            mass[rank + j, rank + j], stiffness[rank + j, rank + j] = 1.0, decay[j]
        _march(mass, stiffness, start, times[0] / _OCTAVE, states)
        # The later modes hold what decays first. If they gain on their start, the system is unstable.
        late = np.sum(states[:, rank // 2 : rank] ** 2, axis=1)
        if late[-1] <= _MOST_GROWTH**2 * max(late[: _OCTAVE + 1].max(), np.sum(start[rank // 2 : rank] ** 2)):
            out[:, :rank] = states[:, :rank]
            out[:, -LIFTS:] = states[:, rank:].copy() @ ends.T
            # The equation, tested with the modes that were left out.
            rows = np.arange(rank, rank + tests - trials + LIFTS)
            held, lost = (
                states @ _with_clocks(both[0], rows, ends, rank).T,
                states @ _with_clocks(both[1], rows, ends, rank).T,
            )
            for n in range(1, len(times)):
                residual = (held[n] - held[n - 1]) / (times[n] - times[n - 1]) + 0.5 * (lost[n] + lost[n - 1])
                residuals[n] = times[n] * np.sqrt(np.sum(residual**2))
            residuals[0] = residuals[1]
            break
        rank -= max(rank // 8, 1)
    return out


@compiled
def _tables(
    cells: Vector,
    terms: Matrix,
    weights: Matrix,
    initial: Matrix,
    powers: Matrix,
    ends: Matrix,
    decay: Matrix,
    times: Vector,
    modes: Matrix,
    in_v: Matrix,
) -> tuple[Matrix, Matrix]:
    tables, residuals = np.empty((len(cells), len(times), modes.shape[3])), np.empty((len(cells), len(times)))
    for i, cell in enumerate(cells):
        found = _solve(terms[cell], weights[i], powers[i] @ initial[cell], ends[i], decay[i], times, residuals[i])
        tables[i] = found @ (in_v[i] @ modes[cell].reshape(modes.shape[1], -1)).reshape(modes.shape[2:])
    return tables, residuals


def is_consistent(family: Family, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    indices = ("term", len(coefficients(*[0.0] * 6))), ("split_input", sizes["inputs"]), ("split_bit", sizes["cells"])
    return (
        (sizes["lifts"], sizes["clocks"]) == (LIFTS, CLOCKS)
        and LIFTS < sizes["trials"] < sizes["tests"]
        and all(((arrays[name] >= 0) & (arrays[name] < end)).all() for name, end in indices)
        and arrays["split_bit"].sum() < sizes["cells"]
        and min(sizes["variances"], sizes["coordinates"], sizes["times"]) > 1
    )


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
    in_v, times = variance_weights(arrays["variances"], sets), arrays["times"]
    tables, residuals = _tables(
        cells, arrays["terms"], weights, arrays["initial"], powers, ends, decay, times, arrays["modes"], in_v
    )
    when = Times.of(points, sets, np.log(times), 5)
    (values,) = when.surfaces([tables], arrays["coordinates"], family.coordinate(points))
    if family.payoff is Call:  # the field leaves out a call's cash and stock
        maturity = points["maturity"]
        values += points["spot"] * np.exp(-points["dividend"] * maturity) - np.exp(-points["rate"] * maturity)
    return values, np.abs(when.curve(residuals))
