"""The nodes on which a model keeps its fields, and reading prices off one table for each parameter set."""

import math
from typing import NamedTuple

import numpy as np

from fom.fem.tensor.mesh import geometric_nodes
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector, column, sort_into_groups
from fom.support.interpolation import contract, lagrange
from fom.systems.box import Box
from rom.options.trained.box import Points, size_of, stack, take
from rom.options.trained.families import Family

DEGREE = 5  # of the polynomial on each cell of the coordinate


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
    low, high = math.log(ends[0]) - 0.02, math.log(ends[1]) + 0.02
    return lobatto(np.array([low, high]), 3 + math.ceil(per_decade * (high - low) / math.log(10)))


def sharpest(family: Family, box: Box) -> tuple[float, float]:
    """The least variance that matters in the box, and the least distance over which a kink is smoothed."""
    found = []
    for corner in box.corners(("kappa", "theta")):
        lowest = {name: ends[0] for name, ends in box.items()}
        problem = Problem.at_one_point(*family.contract(lowest | corner | {"sigma": box["sigma"][1]}))
        found.append(np.multiply(problem.smoothing(), problem.sharpness()))
    typical, deviation = np.min(found, axis=0)
    return typical, deviation


def coordinate_edges(family: Family, box: Box, ends: tuple[float, float], width: float, step: float) -> Vector:
    """Cells that grow away from the strike and from any barrier, where they are about `width` in log spot."""
    sides = []
    for sign, end in zip((-1, 1), ends):
        widths = {0.0: width, sign * end: math.inf}
        if sign == family.side:
            unit = np.abs(np.log(box["barrier"])).max()
            widths = {0.0: width / unit, 1.0: 0.5 * width / unit}
        sides.append(sign * geometric_nodes(widths, step))
    return np.concatenate([sides[0][:0:-1], sides[1]])


def coordinate_nodes(family: Family, box: Box) -> Vector:
    return lobatto(
        coordinate_edges(family, box, family.coordinate_range(box), 2 * sharpest(family, box)[1], 0.7), DEGREE
    )


class Sets(NamedTuple):
    """The distinct parameter sets among some points, v0 included, and the set of each point."""

    parameters: Points
    inputs: Matrix  # a row for each set, of the family's inputs
    of_point: Vector


def parameter_sets(family: Family, points: Points) -> Sets:
    shared, size = {name: points[name] for name in (*family.inputs, "v0")}, size_of(points)
    order, starts = sort_into_groups(list(shared.values()), size)
    index = np.empty(size, dtype=np.int64)
    index[order] = np.repeat(np.arange(len(starts) - 1), starts[1:] - starts[:-1])
    distinct = take(shared, order[starts[:-1]])
    return Sets(distinct, stack([distinct[name] for name in family.inputs], len(starts) - 1), index)


def variance_weights(nodes: Vector, sets: Sets) -> Matrix:
    return lagrange(nodes, column(np.log(sets.parameters["v0"]), len(sets.inputs)), len(nodes), 0)[1][:, 0]


class Times(NamedTuple):
    """For each point, where its maturity lies among the rows of the stacked tables."""

    rows: Vector
    weights: Matrix

    @classmethod
    def of(cls, points: Points, sets: Sets, nodes: Vector, width: int) -> "Times":
        first, weights = lagrange(nodes, column(np.log(points["maturity"]), len(sets.of_point)), width, 0)
        return cls(sets.of_point * len(nodes) + first, weights)

    def curve(self, values: Matrix) -> Vector:
        """From one value for each set and time."""
        size = len(self.rows)
        return contract(values.reshape(-1, 1), *self, np.zeros(size, dtype=np.int64), np.ones((size, 1, 1)))[0]

    def surfaces(self, stacks: list[Matrix], nodes: Vector, coordinate: Vector) -> list[Vector]:
        """From each stack of tables, of shape (sets, times, nodes)."""
        where = lagrange(nodes, column(coordinate, len(self.rows)), DEGREE + 1, 0, True)
        return [contract(tables.reshape(-1, len(nodes)), *self, *where)[0] for tables in stacks]
