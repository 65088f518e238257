"""The spots and variances at which every solve is read: its snapshot.

Today's exercise boundary leaves a kink that moves with the parameters, which no few modes could follow. So the log of
the spot is stretched about the strike until the boundary stands still. Any smooth stretch gives right prices, and a
good one needs fewer solves.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fom.contracts import continuous_barriers
from fom.pde.grading import Focus, Grading
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled_brief
from fom.support.interpolation import U, contract, lagrange, resample
from rom.learning.kernels import monomials, powers_up_to

_WIDTH = 6  # nodes in each direction, as the full model reads its own grid
_LEAST_CELLS = 6  # so that a stencil fits
_MOST_PLACES = 120  # cells: with more, reading would cost more than solving
_MOST_VOLS = 24
# Cells are this share of the distance to a focus, or of the volatility. Both leave about 1e-6 of the strike.
_SPOT_STEP = 0.14
_VARIANCE_STEP = 0.1
_NARROW = 0.15  # in deviations: the focus on an exercise boundary or a barrier
_LEAST_SPAN = 1e-3  # in deviations: rows that share one spot still need a lattice with a width
_QUIET_VOL = 0.3  # of the typical volatility: below it the cells stop shrinking
_LEEWAY = 0.2  # by which the log of a stretch may pass those of its samples
_RIDGE = 1e-6  # settles the terms of a stretch that its samples leave open


@dataclass(frozen=True, eq=False)
class Stretch:
    """A quadratic in the parameters and the log of the volatility, for the log of the boundary's distance."""

    weights: Vector
    quiet_vol: float
    bounds: tuple[float, float]  # of the quadratic, which would run wild far from its samples
    edge: float  # the log of the spot at which the boundary then stands

    def __call__(self, points: Matrix, variances: Vector) -> Vector:
        return np.exp(np.clip(_terms(points, variances, self.quiet_vol) @ self.weights, *self.bounds))


def fit_stretch(points: Matrix, variances: Vector, edges: Vector) -> Stretch:
    """`edges` holds the log of the boundary's spot, for each of the rows of `points` and `variances`."""
    quiet_vol = _QUIET_VOL * math.sqrt(np.median(variances)) + np.finfo(float).eps
    edge = float(np.median(edges))
    terms = _terms(points, variances, quiet_vol)
    normal = terms.T @ terms + _RIDGE * len(terms) * np.eye(terms.shape[1])
    logs = np.log(edges / edge)
    bounds = logs.min() - _LEEWAY, logs.max() + _LEEWAY
    return Stretch(np.linalg.solve(normal, terms.T @ logs), quiet_vol, bounds, edge)


def _terms(points: Matrix, variances: Vector, quiet_vol: float) -> Matrix:
    together = np.column_stack([points, 0.5 * np.log1p(np.sqrt(variances) / quiet_vol)])
    return monomials(together, powers_up_to(together.shape[1], degree=2))


class Refinement(NamedTuple):
    """A factor on the number of a lattice's cells, in each direction."""

    in_vol: float = 1.0
    in_place: float = 1.0


class Stencils(NamedTuple):
    """How to read a snapshot at some rows, in the order of `contract`'s arguments."""

    first_variance: Vector
    in_variance: Matrix
    first_place: Vector
    in_place: Matrix

    def read(self, snapshot: Matrix) -> Vector:
        return contract(snapshot, *self)[U]

    def read_sum(self, modes: Matrix, coefficients: Matrix) -> Vector:
        """Of the `modes`, which run along the last axis, with a row of coefficients for each row."""
        return _read_sum(modes, coefficients, *self)


@compiled_brief
def _read_sum(
    modes: Matrix, coefficients: Matrix, first_v: Vector, in_v: Matrix, first_x: Vector, in_x: Matrix
) -> Vector:
    found = np.zeros(len(coefficients))
    at_row = np.zeros(modes.shape[2])
    for row in range(len(found)):
        for j in range(in_v.shape[2]):
            for i in range(in_x.shape[2]):
                weight = in_v[row, 0, j] * in_x[row, 0, i]
                node = modes[first_v[row] + j, first_x[row] + i]
                for mode in range(len(at_row)):
                    at_row[mode] += weight * node[mode]
        for mode in range(len(at_row)):
            found[row] += coefficients[row, mode] * at_row[mode]
            at_row[mode] = 0.0
    return found


@dataclass(frozen=True, eq=False)
class Lattice:
    """A snapshot has the shape (variances, places). A place is the log of the spot, over any stretch."""

    vols: Vector  # the roots of the variances
    places: Vector
    stretch: Stretch | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.vols), len(self.places)

    @cached_property
    def variances(self) -> Vector:
        """At each node of a flattened snapshot."""
        return np.repeat(self.vols**2, len(self.places))

    def spots(self, point: Vector) -> Vector:
        """The same, for the equation at `point`."""
        lengths = np.ones(len(self.vols))
        if self.stretch is not None:
            lengths = self.stretch(np.tile(point, (len(self.vols), 1)), self.vols**2)
        return np.exp(np.outer(lengths, self.places)).ravel()

    def stencils(self, places: Vector, variances: Vector) -> Stencils:
        return Stencils(*lagrange(self.vols, np.sqrt(variances), _WIDTH, 0), *lagrange(self.places, places, _WIDTH, 0))

    def nearest(self, places: Vector, variances: Vector) -> Vector:
        """The numbers of those nodes in a flattened snapshot."""
        in_vol = np.searchsorted(0.5 * (self.vols[1:] + self.vols[:-1]), np.sqrt(variances))
        in_place = np.searchsorted(0.5 * (self.places[1:] + self.places[:-1]), places)
        return np.ravel_multi_index((in_vol, in_place), self.shape)

    def reading_errors(self, snapshots: Matrix) -> tuple[Matrix, Matrix]:
        """What interpolation leaves about each node: in the volatility, and in the place."""
        in_vol = _reading_errors(snapshots.swapaxes(-1, -2), self.vols).swapaxes(-1, -2)
        return in_vol, _reading_errors(snapshots, self.places)


def _reading_errors(values: Matrix, nodes: Vector) -> Matrix:
    """Along the last axis: a quarter of what every other node would leave. That holds even beside a kink."""
    misses = np.abs(resample(values[..., ::2], nodes[::2], nodes[1::2], _WIDTH) - values[..., 1::2]) / 4
    beside = np.concatenate([misses[..., :1], misses, misses[..., -1:]], axis=-1)
    errors = np.empty(values.shape)
    errors[..., 1::2] = misses
    errors[..., ::2] = np.maximum(beside[..., :-1], beside[..., 1:])
    return errors


def places_of(stretch: Stretch | None, points: Matrix, spots: Vector, variances: Vector) -> Vector:
    return np.log(spots) if stretch is None else np.log(spots) / stretch(points, variances)


def lattice_over(
    typical: Problem, places: Vector, variances: Vector, stretch: Stretch | None, refinement: Refinement
) -> Lattice:
    """One that holds all these `places` and `variances`, with the scales of the `typical` equation at its one point."""
    variance, deviation = typical.smoothing()
    width = deviation * math.sqrt(typical.sharpness())
    option = typical.option
    foci = [Focus(math.log(kink.strike), width) for kink in option.payoff.legs().kinks[:1]] or [Focus(0.0, width)]
    levels = [] if option.barrier is None else [level for level in option.barrier.ends if 0 < level < math.inf]
    foci += [Focus(math.log(level), _NARROW * width) for level in levels]
    if stretch is not None:
        foci.append(Focus(stretch.edge, _NARROW * width))

    lower, upper = continuous_barriers(option)
    low = places.min()
    high = places.max()
    if high - low < _LEAST_SPAN * deviation:
        low = max(low - _LEAST_SPAN * deviation, 0.5 * (low + math.log(lower)) if lower > 0 else -math.inf)
        high = min(high + _LEAST_SPAN * deviation, 0.5 * (high + math.log(upper)))
    in_place = _nodes(Grading(tuple(foci)), low, high, _SPOT_STEP / refinement.in_place, _MOST_PLACES)

    vol = math.sqrt(variance)
    lowest = math.sqrt(variances.min())
    highest = max(math.sqrt(variances.max()), lowest + _LEAST_SPAN * vol)
    in_vol = _nodes(
        Grading((Focus(0.0, _QUIET_VOL * vol),)), lowest, highest, _VARIANCE_STEP / refinement.in_vol, _MOST_VOLS
    )
    return Lattice(in_vol, in_place, stretch)


def _nodes(grading: Grading, low: float, high: float, step: float, most: int) -> Vector:
    """An even number of cells, so that every other node is a lattice too."""
    cells = 2 * math.ceil((grading(high) - grading(low)) / (2 * step))
    return grading.nodes(low, high, min(max(cells, _LEAST_CELLS), most))
