"""The Chebyshev-Lobatto nodes on which a model keeps its fields: in v0, the maturity and the family's coordinate."""

import math
from typing import NamedTuple

import numpy as np

from fom.fem.tensor.mesh import geometric_nodes
from fom.pde.problem import Problem
from fom.support.arrays import Vector
from fom.systems.box import Box
from rom.options.trained.families import ABOVE, BELOW, Family

DEGREE = 5  # of the polynomial on each cell of the coordinate
_LOG_MARGIN = 0.02  # beyond a range of v0 or maturities: room for the differences that give the Greeks
_LEAST_DEGREE = 3  # along such a range, however short: a Greek may be a second derivative
_WIDTH_AT_BARRIER = 0.5  # of that at the strike, as the payoff may jump there
# The cells on which fields are stored. Smaller values read them more exactly, and make the online step slower.
_STORED_WIDTH = 2  # at the strike, in the least distance over which its kink is smoothed
_STORED_GROWTH = 0.7


class Nodes(NamedTuple):
    """Logs of v0 and of the maturity, and the coordinate, on which a full solve is stored."""

    variances: Vector
    times: Vector
    coordinates: Vector


def lobatto(edges: Vector, degree: int) -> Vector:
    """Chebyshev points on each cell, with neighbours sharing one."""
    inside = 0.5 - 0.5 * np.cos(np.pi * np.arange(degree) / degree)
    return np.append(edges[:-1, None] + np.diff(edges)[:, None] * inside, edges[-1])


def log_nodes(ends: tuple[float, float], per_decade: float) -> Vector:
    """Chebyshev points in the log of a variance or a maturity."""
    least, most = ends
    low = math.log(least) - _LOG_MARGIN
    high = math.log(most) + _LOG_MARGIN
    decades = (high - low) / math.log(10)
    return lobatto(np.array([low, high]), _LEAST_DEGREE + math.ceil(per_decade * decades))


class Sharpest(NamedTuple):
    variance: float  # the least that matters in the box
    deviation: float  # the least distance in log spot over which a kink is smoothed


def sharpest(family: Family, box: Box) -> Sharpest:
    calmest = {name: min(ends) for name, ends in box.items()} | {"sigma": max(box["sigma"])}
    found = []
    for corner in box.corners(("kappa", "theta")):
        problem = Problem.at_one_point(*family.contract(calmest | corner))
        variance, deviation = problem.smoothing()
        share = problem.sharpness()
        found.append(Sharpest(share * variance, share * deviation))
    return Sharpest(*np.min(found, axis=0))


def coordinate_edges(family: Family, box: Box, ends: tuple[float, float], width: float, step: float) -> Vector:
    """Cells that grow away from the strike and from any barrier, where they are about `width` in log spot."""

    def outwards(side: int, reach: float) -> Vector:
        if side != family.side:
            return geometric_nodes({0.0: width, reach: math.inf}, step)
        farthest_barrier = np.abs(np.log(box["barrier"])).max()
        at_strike = width / farthest_barrier
        return geometric_nodes({0.0: at_strike, 1.0: _WIDTH_AT_BARRIER * at_strike}, step)

    low, high = ends
    below = -np.flip(outwards(BELOW, -low))
    above = outwards(ABOVE, high)
    return np.concatenate([below[:-1], above])  # both hold the strike


def coordinate_nodes(family: Family, box: Box) -> Vector:
    width = _STORED_WIDTH * sharpest(family, box).deviation
    edges = coordinate_edges(family, box, family.coordinate_range(box), width, _STORED_GROWTH)
    return lobatto(edges, DEGREE)
