"""Regression of the early-exercise boundary, or front, over the parameters; and fields in front-fixing coordinates.

By smooth pasting, the time value vanishes to second order at the front x*, which is how a solve's front is found:

    price - exercise value ≈ c (x - x*)²
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.contracts import Call
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import resample
from fom.systems.box import Box
from rom.learning.least_squares import fit_weights, fitted_values
from rom.options.trained.box import Points
from rom.options.trained.families import Family
from rom.options.trained.field_grid import DEGREE, Nodes, lobatto
from rom.options.trained.kernel.front_fixing import Ends, to_log_spot
from rom.options.trained.kernel.online import Carry, baseline, exercise_value

# In log spot: how far beyond the box the exercise boundary is followed.
_MARGIN = 0.12
# A solve is stored this far beyond the box, so that some of the exercise region lies behind the furthest front.
_STORED_BEYOND = 2.5 * _MARGIN
# The furthest front is held this far inside what is stored, by a corner that is rounded over the second distance.
# A sharp corner would put a kink into the front as a function of the parameters.
_HELD_INSIDE = 1.5 * _MARGIN
_HOLDING_WIDTH = 0.04
# The coordinate stops at this share of the deepest stored log spot, where interpolation still has nodes on both sides.
_DEEP_SHARE = 0.85
# Equally spaced. More would place the kink at the boundary better, and take more disk for every solve.
_STORED_SPOTS = 160
# The baseline of the training fields must add no noise of its own.
_BASELINE_TOL = 1e-8
# The square root of the time value at the nearer of the two levels that place a front; the other is twice it.
# A lower level drowns in the grid's noise, and at a higher one the time value is not yet a square.
_ROOT_LEVEL = 0.007

# Cells of the coordinate. They crowd towards the boundary at 0 if it is followed; if not, the kink may lie anywhere
# before the strike at 1.
_FOLLOWING_CELLS = np.array([-1, -0.4, -0.12, 0, 0.35, 1, 1.3, 2])
_FIXED_CELLS = np.append(np.linspace(-1, 1, 13), [1.3, 2])
# A boundary that is not followed stands at this share of the deepest stored log spot.
_FIXED_FRONT_SHARE = 0.25

# The fitted front is stiff, so that it smooths the grid's noise: few centres, with several samples for
# each, and polynomials of low degree in the logs of v0 and the maturity.
_BOUNDARY_CENTRES = 96
_SAMPLES_A_CENTRE = 4
_DEGREE_IN_VARIANCE = 4
_DEGREE_IN_TIME = 3
# The kink's strength is about the earned yield less the forgone one times a spot on the boundary, of which this is
# typical. The least strength keeps the fitted front from wandering where there is no kink.
_TYPICAL_FRONT = 0.8
_LEAST_STRENGTH = 0.002


class AmericanSolve(NamedTuple):
    """What is kept of one full solve. On disk it is one array, which only the two methods know how to read."""

    remainder: Matrix  # (variances, times, log spots): the price less the baseline
    fronts: Matrix  # (variances, times)

    def packed(self) -> Matrix:
        return np.dstack([self.remainder, self.fronts])

    @classmethod
    def unpacked(cls, packed: Matrix) -> "AmericanSolve":
        return cls(remainder=packed[:, :, :-1], fronts=packed[:, :, -1])


@dataclass(frozen=True, eq=False)
class Boundary:
    """The fronts as a kernel regression over the features."""

    centres: Matrix  # (centres, features)
    weights: Matrix  # (centres, variances, times)


def log_spots(family: Family, box: Box) -> Vector:
    """Where a full solve is stored: from deep in the exercise region outwards."""
    low, high = family.coordinate_range(box)
    if family.payoff is Call:
        return np.linspace(high + _STORED_BEYOND, low, _STORED_SPOTS)
    return np.linspace(low - _STORED_BEYOND, high, _STORED_SPOTS)


def coordinates(following: bool) -> Vector:
    return lobatto(_FOLLOWING_CELLS if following else _FIXED_CELLS, DEGREE)


def coordinate_ends(log_spots: Vector) -> Ends:
    return Ends(deep=_DEEP_SHARE * log_spots[0], far=log_spots[-1])


def split_prices(family: Family, nodes: Nodes, points: Points, prices: Matrix) -> AmericanSolve:
    """From `prices` on the `nodes`, which `points` lists."""
    base = baseline(family, points, prices.size, _BASELINE_TOL).smooth_maximum
    time_values = prices - exercise_value(family, points["spot"]).reshape(prices.shape)
    fronts = np.apply_along_axis(lambda time_value: locate(nodes.coordinates, time_value), -1, time_values)
    return AmericanSolve(remainder=prices - base.reshape(prices.shape), fronts=fronts)


def locate(log_spots: Vector, time_value: Vector) -> float:
    """The time value leaves 0 as a square, so two of its levels place the front, clear of the grid's noise.

    As the rates fall the front runs away to infinity. It is held softly at a margin beyond the box.
    """
    deepest = log_spots[0]
    rising = np.minimum.accumulate(time_value[::-1])[::-1]
    roots = np.sqrt(np.maximum(rising, 0.0))
    near, far = np.interp([_ROOT_LEVEL, 2 * _ROOT_LEVEL], roots, np.abs(log_spots - deepest))
    distance = 2 * near - far  # where the line through the two levels meets 0
    held = _HELD_INSIDE + _HOLDING_WIDTH * np.logaddexp(0.0, (distance - _HELD_INSIDE) / _HOLDING_WIDTH)
    return deepest + _outwards(log_spots) * held


def _outwards(log_spots: Vector) -> float:
    """1 if the spot rises away from the exercise region, as for a put, and -1 if it falls."""
    return np.sign(log_spots[-1] - log_spots[0])


def fit_boundary(
    family: Family, nodes: Nodes, rows: Matrix, unit: Matrix, solves: Iterable[Matrix], following: bool
) -> Boundary:
    """A smooth fit to the exercise boundary, close to it where the kink there is strong.

    The true one jumps away as the rate passes the dividend, and the grid leaves noise in it. Coordinates that
    followed either would make the field rough. The kink is weak at that jump, so little is lost.
    `rows` holds the inputs of each of the `solves`, and `unit` their features.
    """
    shape = (len(nodes.variances), len(nodes.times))
    if following:
        in_variance = _smoother(nodes.variances, _DEGREE_IN_VARIANCE)
        in_time = _smoother(nodes.times, _DEGREE_IN_TIME)
        fronts = (in_variance @ AmericanSolve.unpacked(solve).fronts @ in_time for solve in solves)
    else:
        fronts = (np.full(shape, _FIXED_FRONT_SHARE * nodes.coordinates[0]) for _ in rows)

    inputs = dict(zip(family.inputs, rows.T))
    carry = Carry.of(family)
    strength = np.maximum(inputs[carry.earned] - _TYPICAL_FRONT * inputs[carry.forgone], 0.0) + _LEAST_STRENGTH
    centres = unit[: min(_BOUNDARY_CENTRES, len(unit) // _SAMPLES_A_CENTRE)]
    weights = fit_weights(unit, centres, (table.ravel() for table in fronts), importance=strength / strength.max())
    return Boundary(centres, weights.reshape(-1, *shape))


def _smoother(nodes: Vector, degree: int) -> Matrix:
    """The projection of values on the `nodes` onto polynomials."""
    powers = np.vander(nodes - nodes.mean(), degree + 1)
    return powers @ np.linalg.pinv(powers)


def followed_fields(
    solves: Iterable[Matrix], unit: Matrix, boundary: Boundary, log_spots: Vector, coordinates: Vector
) -> Iterator[Matrix]:
    """Each solve's remainder, moved from `log_spots` to the `coordinates` that follow the `boundary`."""
    ends = coordinate_ends(log_spots)
    outwards = _outwards(log_spots)  # interpolation needs rising nodes
    for solve, fronts in zip(solves, fitted_values(unit, boundary.centres, boundary.weights)):
        places = to_log_spot(coordinates, fronts[..., None], ends)
        lines = AmericanSolve.unpacked(solve).remainder.reshape(-1, len(log_spots))
        moved = [
            resample(line, outwards * log_spots, outwards * wanted)
            for line, wanted in zip(lines, places.reshape(-1, len(coordinates)))
        ]
        yield np.reshape(moved, places.shape)
