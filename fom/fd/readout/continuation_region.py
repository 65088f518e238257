"""Derivatives beside the free boundary, by weighted least squares over the continuation region.

There the price leaves the payoff as a square (smooth pasting), so gamma jumps, and a polynomial through both sides
rings.
"""

from typing import NamedTuple

import numpy as np

from fom.fd.core.grid import Grid
from fom.fd.readout.free_boundary import Floor
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import U_V, U_VV, U_X, U_XV, U_XX, U

# The fit takes this many nodes on each side of a point, and its weights fade over about half of them.
_REACH_IN_SPOT = 6
_REACH_IN_VARIANCE = 4
_FADING = 2.0
_EVEN_SLANT = 2.5  # columns for each row, at which the window holds about as much of the boundary either way
_DEGREE = 3
_POWERS = [(in_spot, total - in_spot) for total in range(_DEGREE + 1) for in_spot in range(total + 1)]
_RIDGE = 1e-7  # of all the weight: settles the cubic terms where few nodes continue, and moves no others


def read_from_continuation_region(
    field: Matrix, floor: Floor, region: Matrix, grid: Grid, spots: Vector, variances: Vector, slants: Vector
) -> tuple[Matrix, Vector]:
    """The rows of `contract` at points beside the boundary, and how many cells they lie inside the continuation region.

    A cubic is fitted to the time value in the continuation region. It goes on smoothly across the boundary, which
    is where it is least. Unlike its root, its derivatives do not mind that the grid's gain is a little too low.
    Where the boundary `slants` across many columns from row to row, the fit skips columns, to see several rows.
    `region` says which nodes are exercised.
    """
    longest_stride = max(len(grid.spots) // (4 * _REACH_IN_SPOT), 1)  # a window spans at most half the grid
    strides = np.clip(np.round(slants / _EVEN_SLANT), 1, longest_stride).astype(int)
    in_spot = _window(grid.spots, spots, _REACH_IN_SPOT, strides)
    in_variance = _window(grid.variances, variances, _REACH_IN_VARIANCE, np.ones_like(strides))
    columns = in_spot.nodes
    window = in_variance.nodes[:, :, None], columns[:, None, :]
    prices = field[window]
    is_exercised = region[window]
    nearness = in_variance.weights[:, :, None] * in_spot.weights[:, None, :]
    continuing = np.where(is_exercised, 0.0, nearness)
    exercised = np.where(is_exercised, nearness, 0.0)

    # The payoff's own line, continued from an exercised node, has no kink at the strike.
    anchor = columns[np.arange(len(spots)), exercised.sum(axis=1).argmax(axis=1)]
    slope = floor.slopes[anchor]
    line = floor.values[anchor, None] + slope[:, None] * (grid.spots[columns] - grid.spots[anchor, None])
    gains = prices - line[:, None, :]

    x = in_spot.offsets[:, None, :]
    v = in_variance.offsets[:, :, None]
    term = _fit_cubic(x, v, gains, continuing, nearness.sum(axis=(1, 2)))

    found = np.empty((U_VV + 1, len(spots)))
    found[U] = term[0, 0] + floor.values[anchor] + slope * (spots - grid.spots[anchor])
    found[U_X] = term[1, 0] / in_spot.cell + slope
    found[U_XX] = 2 * term[2, 0] / in_spot.cell**2
    found[U_V] = term[0, 1] / in_variance.cell
    found[U_XV] = term[1, 1] / (in_spot.cell * in_variance.cell)
    found[U_VV] = 2 * term[0, 2] / in_variance.cell**2

    # The way from the exercised nodes to the others crosses the boundary.
    towards_x, towards_v = (_mean(way, continuing) - _mean(way, exercised) for way in (x, v))
    rise = term[1, 0] * towards_x + term[0, 1] * towards_v
    bend = 2 * (term[2, 0] * towards_x**2 + term[1, 1] * towards_x * towards_v + term[0, 2] * towards_v**2)
    return found, rise * np.hypot(towards_x, towards_v) / np.maximum(bend, np.finfo(float).eps)


def _fit_cubic(
    x: Matrix, v: Matrix, gains: Matrix, weights: Matrix, all_weight: Vector
) -> dict[tuple[int, int], Vector]:
    """Weighted least squares for each point. The result holds the coefficients of x^i v^j under (i, j)."""
    points = len(gains)
    basis = np.stack([x**i * v**j for i, j in _POWERS], axis=-1).reshape(points, -1, len(_POWERS))
    weighted = (basis * weights.reshape(points, -1, 1)).transpose(0, 2, 1)
    stiffness = np.diag([1.0 if i + j == _DEGREE else _RIDGE for i, j in _POWERS])
    ridge = _RIDGE * all_weight[:, None, None] * stiffness
    solved = np.linalg.solve(weighted @ basis + ridge, weighted @ gains.reshape(points, -1, 1))
    return dict(zip(_POWERS, solved[:, :, 0].T))


class _Window(NamedTuple):
    nodes: Matrix  # (points, 2 reach)
    offsets: Matrix  # from the point, in its own cells
    cell: Vector
    weights: Matrix


def _window(nodes: Vector, points: Vector, reach: int, strides: Vector) -> _Window:
    after = np.clip(np.searchsorted(nodes, points), 1, len(nodes) - 1)
    width = min(2 * reach, len(nodes))
    first = np.clip(after - reach * strides, 0, len(nodes) - 1 - (width - 1) * strides)
    chosen = first[:, None] + np.arange(width) * strides[:, None]
    own_cell = nodes[after] - nodes[after - 1]
    place = after - (nodes[after] - points) / own_cell
    weights = np.exp(-np.square(_FADING * (chosen - place[:, None]) / (reach * strides[:, None])))
    cell = own_cell * strides
    return _Window(chosen, (nodes[chosen] - points[:, None]) / cell[:, None], cell, weights)


def _mean(values: Matrix, weights: Matrix) -> Vector:
    return (values * weights).sum(axis=(1, 2)) / np.maximum(weights.sum(axis=(1, 2)), np.finfo(float).tiny)
