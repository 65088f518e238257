"""Piecewise Lagrange interpolation on uneven grids, with derivatives.

    u(x) = sum_i u_i l_i(x),    l_i(x) = prod_{j != i} (x - x_j) / (x_i - x_j),    over the few nodes x_i around x

`lagrange` gives the weights l_i along one axis, which then serve any number of fields. `contract` is the tensor
contraction of a field with the weights along both its axes. 200 points of a 48 x 128 field, with two
derivatives, take 0.04 ms against 0.8 by scipy's `RectBivariateSpline`.
"""

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled_brief

# The middle axis of the weights that `lagrange` gives.
_VALUE = 0
_FIRST = 1  # derivative
_SECOND = 2

# The rows that `contract` gives, for a field u(v, x).
U = 0
U_X = 1
U_XX = 2
U_V = 3
U_XV = 4
U_VV = 5


@compiled_brief
def count_below(nodes: Vector, point: float) -> int:
    """As `np.searchsorted`, which takes numba a second to compile."""
    low, high = 0, len(nodes)
    while low < high:
        middle = (low + high) // 2
        if nodes[middle] < point:
            low = middle + 1
        else:
            high = middle
    return low


@compiled_brief
def lagrange(nodes: Vector, points: Vector, width: int, derivatives: int, cells: bool = False) -> tuple[Vector, Matrix]:
    """For each point, the first of the `width` nodes around it, and their weights.

    The weights have shape (points, derivatives + 1, width): for the value and for each derivative, up to the second.
    With `cells`, each run of `width` nodes is a cell that shares its ends, and no stencil crosses two.
    """
    width = min(width, len(nodes))
    first = np.empty(len(points), dtype=np.int64)
    weights = np.empty((len(points), derivatives + 1, width))
    for p in range(len(points)):
        after = count_below(nodes, points[p])
        if cells:
            cell = (after - 1) // (width - 1)
            start = cell * (width - 1)
        else:
            start = after - width // 2
        start = min(max(start, 0), len(nodes) - width)
        first[p] = start
        if p > 0 and points[p] == points[p - 1]:
            for order in range(derivatives + 1):
                for i in range(width):
                    weights[p, order, i] = weights[p - 1, order, i]
            continue
        for i in range(width):
            value = 1.0
            slope = 0.0
            curvature = 0.0
            scale = 1.0
            for j in range(width):
                if j != i:
                    # The product rule. Each line needs the old value of the one below it.
                    gap = points[p] - nodes[start + j]
                    curvature = curvature * gap + 2 * slope
                    slope = slope * gap + value
                    value = value * gap
                    scale *= nodes[start + i] - nodes[start + j]
            weights[p, _VALUE, i] = value / scale
            if derivatives >= _FIRST:
                weights[p, _FIRST, i] = slope / scale
            if derivatives >= _SECOND:
                weights[p, _SECOND, i] = curvature / scale
    return first, weights


@compiled_brief
def contract(field: Matrix, rows: Vector, in_v: Matrix, columns: Vector, in_x: Matrix) -> Matrix:
    """A field's value at each point, as the row `U`. With weights for two derivatives, all the rows up to `U_VV`.

    `rows` and `in_v` are what `lagrange` gives along the field's first axis, and `columns` and `in_x` along its second.
    """
    with_derivatives = in_x.shape[1] > 1
    last_row = U_VV if with_derivatives else U
    out = np.zeros((last_row + 1, len(rows)))
    for p in range(len(rows)):
        for j in range(in_v.shape[2]):
            for order in range(in_x.shape[1]):
                along = 0.0
                for i in range(in_x.shape[2]):
                    along += in_x[p, order, i] * field[rows[p] + j, columns[p] + i]
                out[U + order, p] += in_v[p, _VALUE, j] * along  # U, U_X or U_XX
                if with_derivatives and order <= _FIRST:
                    out[U_V + order, p] += in_v[p, _FIRST, j] * along  # U_V or U_XV
                if with_derivatives and order == _VALUE:
                    out[U_VV, p] += in_v[p, _SECOND, j] * along
    return out


def resample(values: Matrix, nodes: Vector, points: Vector, width: int = 4) -> Matrix:
    """`values`, whose last axis lies on `nodes`, at `points`, by polynomials through `width` nodes."""
    first, weights = lagrange(nodes, points, width, 0)
    stencils = first[:, None] + np.arange(weights.shape[2])
    return (values[..., stencils] * weights[:, _VALUE]).sum(axis=-1)
