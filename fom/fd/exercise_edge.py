"""Today's exercise boundary in a field of prices: where it is, and how to read beside it.

There the price leaves the payoff as a square, so gamma jumps, and a polynomial through both sides rings.
"""

from typing import NamedTuple

import numpy as np

from fom.contracts import American, Call, Option
from fom.fd.grid import Grid
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled_brief
from fom.support.interpolation import U_V, U_VV, U_X, U_XV, U_XX, U, count_below

# The fit takes this many nodes on each side of a point, and its weights fade over about half of them.
_REACH_IN_SPOT = 6
_REACH_IN_VARIANCE = 4
_FADING = 2.0
_EVEN_SLANT = 2.5  # columns for each row, at which the window holds about as much of the boundary either way
_POWERS = [(in_spot, total - in_spot) for total in range(4) for in_spot in range(total + 1)]  # a cubic
_RIDGE = 1e-7  # of all the weight: settles the cubic terms where few nodes wait, and moves no others


class Floor(NamedTuple):
    """What exercise gives at each node in the spot. It is 0 where the price would not leave it smoothly."""

    values: Vector
    slopes: Vector


def floor_of(option: Option, spots: Vector) -> Floor | None:
    """None if the option has no such boundary: a digital is exercised at its strike, with a kink."""
    if not isinstance(option.exercise, American) or option.payoff.pays_cash:
        return None
    values = option.payoff(spots)
    values[[0, -1]] = 0.0  # an end may be a wall
    return Floor(values, option.payoff.slope(spots) + np.zeros(len(spots)))


@compiled_brief
def locate(
    field: Matrix, floor: Vector, spots: Vector, variances: Vector, at_spots: Vector, at_variances: Vector, reach: int
) -> tuple[Vector, Vector, Vector]:
    """For each point, its clearance, edge and slant.

    The clearance is infinite where no node within `reach` is exercised, minus infinite well inside, and otherwise 0.
    The edge is the nearest spot at which exercise begins or ends, or NaN.
    The slant is the number of columns by which that moves between the two rows around the point.
    """
    rows, columns = field.shape
    clearances = np.full(len(at_spots), np.inf)
    edges = np.full(len(at_spots), np.nan)
    slants = np.full(len(at_spots), 0.0)
    for point in range(len(at_spots)):
        left = min(max(count_below(spots, at_spots[point]) - 1, 0), columns - 2)
        below = min(max(count_below(variances, at_variances[point]) - 1, 0), rows - 2)
        is_inside = True
        for j in range(max(below + 1 - reach, 0), min(below + 1 + reach, rows)):
            for i in range(max(left + 1 - reach, 1), min(left + 1 + reach, columns - 1)):
                if floor[i] > 0 and field[j, i] <= floor[i]:
                    clearances[point] = 0.0
                elif 0 <= j - below <= 1 and -1 <= i - left <= 2:  # the grid's boundary can be a node too far out
                    is_inside = False
        if is_inside:
            clearances[point] = -np.inf

        lower = _nearest_edge(field, floor, below, left)
        upper = _nearest_edge(field, floor, below + 1, left)
        if lower and upper:
            share = (at_variances[point] - variances[below]) / (variances[below + 1] - variances[below])
            edges[point] = (1 - share) * spots[lower] + share * spots[upper]
            slants[point] = abs(upper - lower)
        elif lower or upper:
            edges[point] = spots[max(lower, upper)]
    return clearances, edges, slants


@compiled_brief
def _nearest_edge(field: Matrix, floor: Vector, row: int, column: int) -> int:
    """The nearest node of a row that is exercised while the next is not, or the reverse. 0 if there is none."""
    last = len(floor) - 3
    for distance in range(len(floor)):
        for i in (column - distance, column + distance):
            if 1 <= i <= last:
                here = floor[i] > 0 and field[row, i] <= floor[i]
                next_to = floor[i + 1] > 0 and field[row, i + 1] <= floor[i + 1]
                if here != next_to:
                    return i
    return 0


def read_from_waiting_side(
    field: Matrix, floor: Floor, grid: Grid, spots: Vector, variances: Vector, slants: Vector
) -> tuple[Matrix, Vector]:
    """The rows of `contract` at points beside the boundary, and how many cells they lie on its waiting side.

    A cubic is fitted to the gain over the payoff at the nodes that wait. It goes on smoothly across the boundary, which
    is where it is least. Unlike its root, its derivatives do not mind that the grid's gain is a little too low.
    Where the boundary `slants` across many columns from row to row, the fit skips columns, to see several rows.
    """
    strides = np.clip(np.round(slants / _EVEN_SLANT), 1, max(len(grid.spots) // (4 * _REACH_IN_SPOT), 1)).astype(int)
    columns, along_spot, spot_cell, in_spot = _window(grid.spots, spots, _REACH_IN_SPOT, strides)
    in_each_row = np.ones_like(strides)
    rows, along_variance, variance_cell, in_variance = _window(
        grid.variances, variances, _REACH_IN_VARIANCE, in_each_row
    )
    prices = field[rows[:, :, None], columns[:, None, :]]
    payoffs = floor.values[columns][:, None, :]
    is_exercised = (prices <= payoffs) & (payoffs > 0)
    nearness = in_variance[:, :, None] * in_spot[:, None, :]
    waiting = nearness * ~is_exercised
    exercised = nearness * is_exercised

    # The payoff's own line, continued from an exercised node, has no kink at the strike.
    anchor = columns[np.arange(len(spots)), exercised.sum(axis=1).argmax(axis=1)]
    slope = floor.slopes[anchor]
    line = floor.values[anchor, None] + slope[:, None] * (grid.spots[columns] - grid.spots[anchor, None])
    gains = prices - line[:, None, :]

    x = along_spot[:, None, :]
    v = along_variance[:, :, None]
    basis = np.stack([x**i * v**j for i, j in _POWERS], axis=-1).reshape(len(spots), -1, len(_POWERS))
    weighted = (basis * waiting.reshape(len(spots), -1, 1)).transpose(0, 2, 1)
    stiffness = np.diag([1.0 if i + j == 3 else _RIDGE for i, j in _POWERS])
    ridge = _RIDGE * nearness.sum(axis=(1, 2))[:, None, None] * stiffness
    solved = np.linalg.solve(weighted @ basis + ridge, weighted @ gains.reshape(len(spots), -1, 1))
    term = dict(zip(_POWERS, solved[:, :, 0].T))

    found = np.empty((U_VV + 1, len(spots)))
    found[U] = term[0, 0] + floor.values[anchor] + slope * (spots - grid.spots[anchor])
    found[U_X] = term[1, 0] / spot_cell + slope
    found[U_XX] = 2 * term[2, 0] / spot_cell**2
    found[U_V] = term[0, 1] / variance_cell
    found[U_XV] = term[1, 1] / (spot_cell * variance_cell)
    found[U_VV] = 2 * term[0, 2] / variance_cell**2

    # The way from the exercised nodes to those that wait crosses the boundary.
    towards_x, towards_v = (_mean(way, waiting) - _mean(way, exercised) for way in (x, v))
    rise = term[1, 0] * towards_x + term[0, 1] * towards_v
    bend = 2 * (term[2, 0] * towards_x**2 + term[1, 1] * towards_x * towards_v + term[0, 2] * towards_v**2)
    return found, rise * np.hypot(towards_x, towards_v) / np.maximum(bend, np.finfo(float).eps)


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


def exercise_boundary(option: Option, spots: Vector, field: Matrix) -> Vector:
    """For each variance, the edge of the exercise region of a call or put that is nearest the strike."""
    if isinstance(option.payoff, Call):
        spots, field = spots[::-1], field[:, ::-1]
    payoff = option.payoff(spots)
    exercised = ((field <= payoff) & (payoff > 0))[:, 1:-3]
    last = exercised.shape[1] - exercised[:, ::-1].argmax(axis=1)
    # The time value leaves 0 as a square, so its root is a line that places the edge within the cell.
    near, far = (np.sqrt(np.maximum(field[np.arange(len(field)), i] - payoff[i], 0)) for i in (last + 2, last + 3))
    edge = spots[last + 2] - near * (spots[last + 3] - spots[last + 2]) / np.maximum(far - near, 1e-100)
    low, high = np.minimum(spots[last - 1], spots[last + 1]), np.maximum(spots[last - 1], spots[last + 1])
    return np.where(exercised.any(axis=1), np.clip(edge, low, high), np.nan)
