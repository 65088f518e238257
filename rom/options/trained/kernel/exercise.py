"""Learning the exercise boundary, and taking fields to the coordinate that follows it."""

import numpy as np

from fom.contracts import Call
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import resample
from rom.options.trained.kernel.online import held_clear
from rom.options.trained.spec import Spec
from rom.options.trained.window import DEGREE, Nodes, lobatto
from rom.regression import fit_weights
from rom.solves import Solves

_MARGIN = 0.12  # in log spot: how far beyond the box the exercise boundary is followed
_FOLLOWING_CELLS = np.array([-1, -0.4, -0.12, 0, 0.35, 1, 1.3, 2])
_FIXED_CELLS = np.append(np.linspace(-1, 1, 13), [1.3, 2])
_BOUNDARY_CENTRES = 96


def log_spots(spec: Spec) -> Vector:
    """Where a full solve is stored: from deep in the exercise region outwards."""
    low, high = spec.family.coordinate_range(spec.box)
    start, end = (high + 2.5 * _MARGIN, low) if spec.family.payoff is Call else (low - 2.5 * _MARGIN, high)
    return np.linspace(start, end, 160)


def coordinates(following: bool) -> Vector:
    return lobatto(_FOLLOWING_CELLS if following else _FIXED_CELLS, DEGREE)


def locate(x: Vector, gain: Vector) -> float:
    """The gain from waiting leaves 0 as a square, so two of its levels place the edge, clear of the grid's noise.

    As the rates fall the edge runs away to infinity. It is held softly at a margin beyond the box.
    """
    roots = np.sqrt(np.maximum(np.minimum.accumulate(gain[::-1])[::-1], 0.0))
    near, far = np.interp([0.007, 0.014], roots, np.abs(x - x[0]))
    held = 1.5 * _MARGIN + 0.04 * np.logaddexp(0.0, (2 * near - far - 1.5 * _MARGIN) / 0.04)
    return x[0] + np.sign(x[-1] - x[0]) * held


def fit_boundary(spec: Spec, nodes: Nodes, rows: Matrix, unit: Matrix, solves: Solves) -> tuple[Matrix, Matrix]:
    """Centres and weights of a smooth stand-in for the boundary, close to it where the kink there is strong.

    The true one jumps away as the rate passes the dividend, and the grid leaves noise in it. Coordinates that
    followed either would make the field rough. The kink is weak at that jump, so little is lost.
    """
    rate, dividend = (rows[:, spec.family.inputs.index(name)] for name in ("rate", "dividend"))
    if nodes.coordinates[0] > 0:
        rate, dividend = dividend, rate
    strength = np.maximum(rate - 0.8 * dividend, 0.0) + 0.002
    in_v, in_time = (_smoother(axis, degree) for axis, degree in zip(nodes[:2], (4, 3)))
    edges = ((in_v @ field[:, :, -1] @ in_time).ravel() for field in solves)
    if not spec.options["follow_boundary"]:
        edges = (np.full(len(in_v) * len(in_time), 0.25 * nodes.coordinates[0]) for _ in rows)
    centres = unit[: min(_BOUNDARY_CENTRES, len(unit) // 4)]
    weights = fit_weights(unit, centres, edges, strength / strength.max())
    return centres, weights.reshape(-1, len(in_v), len(in_time))


def _smoother(nodes: Vector, degree: int) -> Matrix:
    powers = np.vander(nodes - nodes.mean(), degree + 1)
    return powers @ np.linalg.pinv(powers)


def follow(x: Vector, field: Matrix, edges: Matrix, nodes: Vector, ends: Vector) -> Matrix:
    sign, edges = np.sign(x[-1] - x[0]), held_clear(edges, ends)[..., None]
    places = np.where(nodes > 1, (nodes - 1) * ends[1], edges - nodes * np.where(nodes < 0, ends[0] - edges, edges))
    lines = zip(field.reshape(-1, len(x)), places.reshape(-1, len(nodes)))
    return np.reshape([resample(line, sign * x, sign * at) for line, at in lines], places.shape)
