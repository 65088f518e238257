"""Lagrange interpolation in tables of prices: one for each parameter set, by time and by coordinate."""

from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector, column, sort_into_groups
from fom.support.interpolation import contract, lagrange
from rom.options.trained.box import Points, size_of, stack, take
from rom.options.trained.families import Family
from rom.options.trained.field_grid import DEGREE


class Sets(NamedTuple):
    """The distinct parameter sets among some points, v0 included, and the set of each point."""

    parameters: Points
    inputs: Matrix  # a row for each set, of the family's inputs
    of_point: Vector


def parameter_sets(family: Family, points: Points) -> Sets:
    shared = {name: points[name] for name in (*family.inputs, "v0")}
    size = size_of(points)
    order, bounds = sort_into_groups(list(shared.values()), size)
    starts = bounds[:-1]
    of_point = np.empty(size, dtype=np.int64)
    of_point[order] = np.repeat(np.arange(len(starts)), np.diff(bounds))
    distinct = take(shared, order[starts])
    return Sets(distinct, stack([distinct[name] for name in family.inputs], len(starts)), of_point)


def variance_weights(nodes: Vector, sets: Sets) -> Matrix:
    """For each set, the weights of all the nodes that interpolate to its v0."""
    log_v0 = column(np.log(sets.parameters["v0"]), len(sets.inputs))
    _, weights = lagrange(nodes, log_v0, len(nodes), derivatives=0)
    return weights.reshape(-1, len(nodes))


class Times(NamedTuple):
    """For each point, where its maturity lies among the rows of the stacked tables."""

    rows: Vector
    weights: Matrix

    @classmethod
    def of(cls, points: Points, sets: Sets, nodes: Vector, width: int) -> "Times":
        log_maturity = column(np.log(points["maturity"]), len(sets.of_point))
        first, weights = lagrange(nodes, log_maturity, width, derivatives=0)
        return cls(sets.of_point * len(nodes) + first, weights)

    def curve(self, values: Matrix) -> Vector:
        """From one value for each set and time."""
        size = len(self.rows)
        only_column = np.zeros(size, dtype=np.int64)
        return self._read(values.reshape(-1, 1), only_column, np.ones((size, 1, 1)))

    def surfaces(self, stacks: list[Matrix], nodes: Vector, coordinate: Vector) -> list[Vector]:
        """From each stack of tables, of shape (sets, times, nodes)."""
        first, weights = lagrange(nodes, column(coordinate, len(self.rows)), DEGREE + 1, derivatives=0, cells=True)
        return [self._read(tables.reshape(-1, len(nodes)), first, weights) for tables in stacks]

    def _read(self, table: Matrix, first_columns: Vector, column_weights: Matrix) -> Vector:
        return contract(table, self.rows, self.weights, first_columns, column_weights)[0]  # the value, no derivative
