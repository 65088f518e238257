"""The compiled loops behind a `Line`. Its arrays are so small that numpy would spend its time between operations."""

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled


@compiled
def quadrature(nodes: Vector, fractions: Matrix, shares: Matrix, shapes: Matrix, power: float) -> tuple[Matrix, ...]:
    """The fields of a `Quadrature` for the weight y^power, from two rules on (0, 1): the first cell's, and the rest's.

    `shapes` has the axes (rule, derivative, function, point).
    """
    cells = len(nodes) - 1
    _, derivatives, functions, count = shapes.shape
    points = np.empty((cells, count))
    weights = np.empty((cells, count))
    basis = np.empty((derivatives, cells, functions, count))
    for cell in range(cells):
        rule = min(cell, 1)
        width = nodes[cell + 1] - nodes[cell]
        for q in range(count):
            points[cell, q] = nodes[cell] + width * fractions[rule, q]
            weights[cell, q] = width * shares[rule, q]
            if power != 0:
                weights[cell, q] *= points[cell, q] ** power
        for order in range(derivatives):
            scale = 1 / width**order
            for function in range(functions):
                for q in range(count):
                    basis[order, cell, function, q] = scale * shapes[rule, order, function, q]
    return points, weights, basis


@compiled
def form(basis: Matrix, test: int, trial: int, weights: Matrix) -> Matrix:
    """By cell, the weighted sums of the products of these derivatives of a test and a trial function."""
    _, cells, functions, count = basis.shape
    local = np.empty((cells, functions, functions))
    weighted = np.empty((functions, count))
    for cell in range(cells):
        for function in range(functions):
            for q in range(count):
                weighted[function, q] = basis[test, cell, function, q] * weights[cell, q]
        np.dot(weighted, basis[trial, cell].T, local[cell])
    return local


@compiled
def assemble(local: Matrix) -> Matrix:
    cells, functions, _ = local.shape
    degree = functions - 1
    whole = np.zeros((cells * degree + 1, cells * degree + 1))
    for cell in range(cells):
        for i in range(functions):
            for j in range(functions):
                whole[cell * degree + i, cell * degree + j] += local[cell, i, j]
    return whole


@compiled
def straight_line(nodes: Vector, degree: int, first: float, last: float) -> Vector:
    coefficients = np.zeros((len(nodes) - 1) * degree + 1)
    for i in range(len(nodes)):
        coefficients[i * degree] = first + (last - first) * ((nodes[i] - nodes[0]) / (nodes[-1] - nodes[0]))
    return coefficients


@compiled
def weights_at(nodes: Vector, shapes: Matrix, points: Vector) -> tuple[Vector, Matrix]:
    """`Line.weights`, for `shapes` with the axes (derivative, power, function)."""
    derivatives, powers, functions = shapes.shape
    first = np.empty(len(points), np.int64)
    weights = np.zeros((len(points), derivatives, functions))
    for p in range(len(points)):
        cell = 0
        while cell < len(nodes) - 2 and nodes[cell + 1] < points[p]:
            cell += 1
        first[p] = cell * (functions - 1)
        width = nodes[cell + 1] - nodes[cell]
        t = 2 * (points[p] - nodes[cell]) / width - 1
        for order in range(derivatives):
            factor = 1 / width**order
            for power in range(powers):
                for function in range(functions):
                    weights[p, order, function] += factor * shapes[order, power, function]
                factor *= t
    return first, weights
