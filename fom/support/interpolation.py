"""Local polynomial interpolation on uneven grids, with derivatives."""

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled


@compiled
def lagrange(nodes: Vector, points: Vector, width: int, derivatives: int, cells: bool = False) -> tuple[Vector, Matrix]:
    """For each point, the first of the `width` nodes around it, and their weights.

    The weights have shape (points, derivatives + 1, width): for the value and for each derivative.
    With `cells`, each run of `width` nodes is a cell that shares its ends, and no stencil crosses two.
    """
    width = min(width, len(nodes))
    after = np.searchsorted(nodes, points)
    first = (after - 1) // (width - 1) * (width - 1) if cells else after - width // 2
    first = np.minimum(np.maximum(first, 0), len(nodes) - width)
    weights = np.empty((len(points), derivatives + 1, width))
    for p in range(len(points)):
        start = first[p]
        if p and points[p] == points[p - 1]:
            for order in range(derivatives + 1):
                for i in range(width):
                    weights[p, order, i] = weights[p - 1, order, i]
            continue
        for i in range(width):
            value, slope, curvature, scale = 1.0, 0.0, 0.0, 1.0
            for j in range(width):
                if j != i:
                    gap = points[p] - nodes[start + j]
                    value, slope, curvature = value * gap, slope * gap + value, curvature * gap + 2 * slope
                    scale *= nodes[start + i] - nodes[start + j]
            weights[p, 0, i] = value / scale
            if derivatives > 0:
                weights[p, 1, i] = slope / scale
            if derivatives > 1:
                weights[p, 2, i] = curvature / scale
    return first, weights


@compiled
def contract(field: Matrix, rows: Vector, in_v: Matrix, columns: Vector, in_x: Matrix) -> Matrix:
    """A field's value at each point, from weights in the form of `lagrange`.

    With weights for two derivatives: u, u_x, u_xx, u_v, u_xv and u_vv.
    """
    out = np.zeros((1 if in_x.shape[1] == 1 else 6, len(rows)))
    for p in range(len(rows)):
        for j in range(in_v.shape[2]):
            for order in range(in_x.shape[1]):
                along = 0.0
                for i in range(in_x.shape[2]):
                    along += in_x[p, order, i] * field[rows[p] + j, columns[p] + i]
                out[order, p] += in_v[p, 0, j] * along
                if len(out) > 1 and order < 2:
                    out[3 + order, p] += in_v[p, 1, j] * along
                if len(out) > 1 and order == 0:
                    out[5, p] += in_v[p, 2, j] * along
    return out


def resample(values: Matrix, nodes: Vector, points: Vector, width: int = 4) -> Matrix:
    """`values`, whose last axis lies on `nodes`, at `points`."""
    first, weights = lagrange(nodes, points, width, 0)
    return (values[..., first[:, None] + np.arange(weights.shape[2])] * weights[:, 0]).sum(axis=-1)
